"""The variance of a bootstrap filter's means, from the model as a Markov chain on nodes.

    n Var(meanₜ)  →  Σₖ ∫ predictedₖ gₖ²,  over the rows k ≤ t at which particles are weighed,

where gₜ = likelihoodₜ (x − meanₜ) / evidenceₜ, and each earlier gₖ is the expectation of the next
one times likelihoodₖ / evidenceₖ. One backward sweep carries the functions of every t at once.
"""

import warnings

import numpy as np
from scipy.special import softmax

from zakai.distributions import Distribution
from zakai.errors import ModelError, ToleranceWarning
from zakai.filters.grid import GridFilter
from zakai.filters.grid.transitions import Transitions
from zakai.filters.particle.backward import on_all_pairs, transition_density
from zakai.model import Domain, Step
from zakai.results import Result
from zakai.studies.validation.truth import Problem
from zakai_grids.arrays import Array

_NODES = {1: (60, 150, 400, 1000, 2500), 2: (16, 24, 36, 54), 3: (9, 12, 15)}
_AGREEMENT = 0.02
_FORGOTTEN = 1e-7


def variance_of_means(problem: Problem, tol: float) -> tuple[Array, Array]:
    """n Var(mean) and the posterior sd, each `(T, d)`, on ever more nodes until two agree."""
    if problem.model.dim not in _NODES:
        raise ModelError(
            f"The variance of the means is found in up to 3 dimensions, and this state has "
            f"{problem.model.dim}. That of the log-likelihood has no such limit."
        )
    filtered, smoothed = (problem.run(GridFilter(tol=tol), smooth) for smooth in (False, True))
    steps = range(len(filtered._series))
    laws = [(filtered._history.posterior(k), smoothed._history.posterior(k)) for k in steps]
    boxes: list[_Box] = []
    for k, pair in enumerate(laws):  # readings at one time share their nodes
        moved = not k or filtered._series.step(k).span
        boxes.append(_Box(*pair, problem.model._domain) if moved else boxes[-1])
    previous, change = None, np.inf
    for count in _NODES[problem.model.dim]:
        with np.errstate(all="ignore"):
            variance = _sweep(filtered, [box.nodes(count) for box in boxes])
            if previous is not None:
                change = np.max(np.abs(variance - previous) / (variance + 1e-300))
        if change <= _AGREEMENT:
            break
        previous = variance
    else:
        warnings.warn(
            f"The variance of the means still changed by {change:.0%} on the finest nodes. The "
            "signal's noise may be far narrower than the posterior; run ParticleFilter with "
            "several seeds instead.",
            ToleranceWarning,
            stacklevel=2,
        )
    return variance[filtered._series.shown], filtered.sd


class _Box:
    """A box, along the filtered law's own axes, that holds it and the smoothed law."""

    def __init__(self, filtered: Distribution, smoothed: Distribution, domain: Domain) -> None:
        self._domain, self._centre = domain, filtered.mean[:, None]
        self._point = not filtered.cov.any()
        if self._point:
            return
        bounded = (domain.walled | domain.periodic).any()
        self._root = np.diag(filtered.sd) if bounded else filtered._frame()[1]
        nodes = (law._nodes() for law in (filtered, smoothed))
        depth = 1e-12 if domain.dim == 1 else 1e-7
        live = np.hstack([x[:, weights > depth * weights.max()] for x, weights in nodes])
        z = np.linalg.pinv(self._root) @ domain.offset(live, self._centre)
        self._low, self._high = z.min(axis=1, keepdims=True), z.max(axis=1, keepdims=True)

    def nodes(self, count: int) -> Array:
        if self._point:
            return self._centre
        d = self._domain.dim
        places = (np.indices((count,) * d).reshape(d, -1) + 0.5) / count
        x = self._centre + self._root @ (self._low + (self._high - self._low) * places)
        return self._domain.wrap(x[:, self._domain.contains(x)])


def _sweep(result: Result, nodes: list[Array]) -> Array:
    """Nodes are evenly spaced, so densities serve as masses once they are normalised."""
    model, series, history = result.model, result._series, result._history
    domain, d = model._domain, model.dim
    variance = np.zeros((len(series), d))
    # For each target row, the functions g of its d means, and last that of the constant 1.
    targets, carried = np.zeros(0, dtype=int), np.zeros((nodes[-1].shape[1], 0, d + 1))
    for k in reversed(range(len(series))):
        x, step, law = nodes[k], series.step(k), history.filtered(k)
        mass = softmax(law._logpdf(x)) if x.shape[1] > 1 else np.ones(1)
        # The averages are exactly 0 and 1, and imposing that cancels most of the nodes' error.
        carried /= (mass @ carried[:, :, d])[:, None]
        carried[:, :, :d] -= np.tensordot(mass, carried[:, :, :d], 1) * carried[:, :, d:]
        gain = np.ones(len(mass))
        if step.y is not None and len(mass) > 1:
            gain = np.exp(law._logpdf(x) - history.predicted(k)._logpdf(x))
            gain = np.where(np.isfinite(gain), gain, 0.0)
            terms = np.tensordot(mass * gain, carried[:, :, :d] ** 2, 1)
            variance[targets] += terms
            alive = (terms > _FORGOTTEN * variance[targets]).any(axis=1) | (targets < k + 20)
            targets, carried = targets[alive], carried[:, alive]
        own = _influence(x, mass, domain)
        variance[k] = (mass * gain) @ own**2
        own = np.column_stack([own, np.ones(len(mass))])[:, None]
        targets = np.append(targets, k)
        carried = np.concatenate([carried, own], axis=1) * gain[:, None, None]
        if k and step.span:
            carried = np.tensordot(_kernel(result, step, law, x, nodes[k - 1]), carried, 1)
    return variance


def _influence(x: Array, mass: Array, domain: Domain) -> Array:
    """How far a little mass at each node moves the mean, shape `(nodes, d)`."""
    gap = x - domain.moments(x, mass)[0][:, None]
    for axis, period in enumerate(domain.periods):
        if period:
            angle = 2 * np.pi * gap[axis] / period
            gap[axis] = period / (2 * np.pi) * np.sin(angle) / (np.cos(angle) @ mass)
    return gap.T


def _kernel(result: Result, step: Step, law: Distribution, new: Array, old: Array) -> Array:
    """The transition density, old by new, up to a constant."""
    if density := transition_density(result.model, step):
        logs = on_all_pairs(density, new, old).T
    else:
        move = Transitions(result.model).over(step, law.mean, law.sd)
        logs = move(new, np.zeros(new.shape[1], int), old)[:, 0].T
    return np.exp(logs - logs.max())
