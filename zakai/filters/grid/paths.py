"""Whole paths of the state: random ones by backward sampling, and the most probable one."""

from collections.abc import Callable

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.errors import ModelError
from zakai.filters.grid.ladder import AdaptiveEffort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.space import LogLikelihood
from zakai.filters.grid.stepwise import space_for
from zakai.model import Series, Step
from zakai.schemes.adaptive.path_weights import weighs_paths
from zakai_grids.arrays import Array

_SAMPLING_NODES = {1: 1500, 2: 90, 3: 30, 4: 16}
_SEARCH_NODES = {1: 300, 2: 30, 3: 11, 4: 7}
_PAIRS_AT_ONCE = 2_000_000
LogMatrix = Callable[[Array, Array], Array]


def sample_paths(solver: Solver, series: Series, n: int, rng: np.random.Generator) -> Array:
    """Each state is drawn from filtered(x) K(next | x), on nodes at a random offset.

    Averaged over the offset, that draw is exact up to the error of the trapezoid rule.
    """
    paths = np.empty((n, len(series), solver.model.dim))
    paths[:, -1] = solver.law(len(series) - 1, series, False)._sample(n, rng).T
    for k in range(len(series) - 2, -1, -1):
        step, later = series.step(k + 1), paths[:, k + 1].T
        smoothed = solver.law(k, series, True)
        if not step.span or not smoothed.cov.any():
            paths[:, k] = smoothed.mean if step.span else later.T
            continue
        with np.errstate(all="ignore"):
            log_matrix, filtered = _transition(solver, smoothed, step), solver.law(k, series, False)
            x = _nodes(solver, smoothed, _SAMPLING_NODES, rng)
            logs, batch = filtered._logpdf(x), max(1, _PAIRS_AT_ONCE // x.shape[1])
            for first in range(0, n, batch):
                weights = log_matrix(later[:, first : first + batch], x) + logs
                weights = np.exp(weights - weights.max(axis=1, keepdims=True))
                totals = np.cumsum(weights, axis=1)
                if not np.median(totals[:, -1]) > 1.6**solver.model.dim:
                    raise _too_narrow(step)
                chosen = (totals < totals[:, -1:] * rng.random((len(totals), 1))).sum(axis=1)
                paths[first : first + batch, k] = x[:, chosen].T
    return paths


def most_probable_path(solver: Solver, series: Series) -> Array:
    """Viterbi's algorithm on nodes over each smoothed posterior, then on ever smaller boxes."""
    laws = [solver.law(k, series, True) for k in range(len(series))]
    steps, d = [series.step(k) for k in range(len(series))], solver.model.dim
    with np.errstate(all="ignore"):
        moves = [
            _transition(solver, laws[k - 1], step) if k and step.span else None
            for k, step in enumerate(steps)
        ]
        first, rng = solver.law(0, series, False), np.random.default_rng(0)
        owners = np.maximum.accumulate([k * (move is not None) for k, move in enumerate(moves)])
        wide = {k: _nodes(solver, laws[k], _SEARCH_NODES, rng) for k in set(owners)}
        path = _viterbi(solver, first, steps, moves, [wide[k] for k in owners])
        side = 9 if d == 1 else 5 if d == 2 else 3
        stencil = np.indices((side,) * d).reshape(d, -1) / (side // 2) - 1
        roots, size = [laws[k]._frame()[1] for k in owners], 24 / _SEARCH_NODES.get(d, 4)
        for _ in range(400):
            boxes = [
                x[:, None] + size * root @ stencil for x, root in zip(path, roots, strict=True)
            ]
            better = _viterbi(solver, first, steps, moves, boxes)
            moved = max(
                np.abs(np.linalg.lstsq(r, b - p, rcond=None)[0]).max()
                for r, b, p in zip(roots, better, path, strict=True)
            )
            path, size = better, size / 2 if moved < 0.4 * size else size
            if size < 1e-7:
                break
    return solver.model._domain.wrap(path.T).T


def _viterbi(
    solver: Solver,
    first: Distribution,
    steps: list[Step],
    moves: list[LogMatrix | None],
    nodes: list[Array],
) -> Array:
    model = solver.model
    scores = first._logpdf(nodes[0]) if first._has_density else np.zeros(nodes[0].shape[1])
    sources = []
    for step, move, old, new in zip(steps[1:], moves[1:], nodes[:-1], nodes[1:], strict=True):
        if move is None:
            sources.append(np.arange(len(scores)))
        else:
            table = move(new, old) + scores
            sources.append(table.argmax(axis=1))
            scores = table.max(axis=1)
        if step.y is not None and not weighs_paths(model, step):
            scores = scores + LogLikelihood(model, step)(new)
        scores = np.where(model._domain.allows(new), scores - scores.max(), -np.inf)
    chosen = [int(scores.argmax())]
    for source in reversed(sources):
        chosen.append(source[chosen[-1]])
    return np.array([x[:, j] for x, j in zip(nodes, reversed(chosen), strict=True)])


def _nodes(
    solver: Solver, law: Distribution, counts: dict[int, int], rng: np.random.Generator
) -> Array:
    """Evenly spaced nodes, at a random offset, over all but 1e-8 or so of a law."""
    if not law.cov.any():
        return law.mean[:, None]
    x, weights = law._nodes()
    domain, root = solver.model._domain, Gaussian(law.mean, law.cov)._root
    live = x[:, weights > 1e-7 * weights.max()]
    if domain.periodic.any():
        root = np.diag(law.sd)[:, law.sd > 0]
    rank, whitened = root.shape[1], np.linalg.pinv(root) @ domain.offset(live, law.mean[:, None])
    low, high, count = whitened.min(axis=1), whitened.max(axis=1), counts.get(rank, 4)
    places = (np.indices((count,) * rank).reshape(rank, -1) + rng.random((rank, 1))) / count
    x = domain.wrap(law.mean[:, None] + root @ (low[:, None] + (high - low)[:, None] * places))
    return x[:, domain.contains(x)]


def _transition(solver: Solver, law: Distribution, step: Step) -> LogMatrix:
    goal = AdaptiveEffort(solver.tol, solver.max_nodes, 1, solver.model.dim).goals()[0]
    found = space_for(solver.model, goal).transition(law.mean, law.sd, step)
    if found is None or not found.has_density:
        raise ModelError(
            f"Paths need a transition density, and the step to {step.describe()} has none in "
            "closed form: it switches, is read exactly or has singular noise, or is a diffusion of "
            "several variables that is nonlinear, jumps or is continuously observed. Use "
            "KalmanFilter or ParticleFilter for paths."
        )
    return found.log_matrix


def _too_narrow(step: Step) -> ModelError:
    return ModelError(
        f"The signal's noise at {step.describe()} is too narrow beside the posterior for paths to "
        "be drawn on a grid. Use KalmanFilter or ParticleFilter for paths."
    )
