"""The variance of a bootstrap filter's means, from the model as a Markov chain on nodes.

    n Var(meanₜ)  →  Σₖ ∫ predictedₖ gₖ²,  over the rows k ≤ t at which particles are weighed,

where gₜ = likelihoodₜ (x − meanₜ) / evidenceₜ, and each earlier gₖ is the expectation of the next
one times likelihoodₖ / evidenceₖ. So gₖ is what the chain's backward pass makes of gₜ.
"""

import warnings

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError, ToleranceWarning
from zakai.filters.grid import GridFilter
from zakai.filters.grid.fixed import BackwardPass, PointChain
from zakai.model import Domain
from zakai.results import Result
from zakai.studies.validation.truth import Problem
from zakai_grids.arrays import Array

_NODES = {1: (60, 150, 400, 1000, 2500), 2: (16, 24, 36, 54), 3: (9, 12, 15)}
_AGREEMENT = 0.02
_FORGOTTEN = 1e-7  # a block that adds under this share of a row's variance ends its pass
_MEMORY = 20  # but not within so many steps, since a few readings may say nothing
_BLOCK = 16  # steps, which spreads the cost of starting a pass
_MATRIX_ENTRIES = 20_000_000  # held for one block
_TINY = 1e-300  # the unit of a state that is known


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
    model, series, filtered_laws = problem.model, filtered._series, [law for law, _ in laws]
    previous, change = None, np.inf
    for count in _NODES[problem.model.dim]:
        with np.errstate(all="ignore"):
            nodes = [box.nodes(count) for box in boxes]
            variance = _sweep(filtered, PointChain(model, series, filtered_laws, nodes))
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
        d = self._domain.dim
        if self._point:
            return self._centre.repeat(count**d, axis=1)
        places = (np.indices((count,) * d).reshape(d, -1) + 0.5) / count
        x = self._centre + self._root @ (self._low + (self._high - self._low) * places)
        return self._domain.wrap(x)


def _sweep(result: Result, chain: PointChain) -> Array:
    """Back through the series in blocks, each of which serves every row t that still feels it."""
    series, domain = result._series, result.model._domain
    assert result.logliks is not None
    log_evidence = np.zeros(len(series))
    log_evidence[series.shown] = np.diff(result.logliks, prepend=0.0)
    gains = np.where(series.seen[:, None], np.exp(chain.logs - log_evidence[:, None]), 1.0)
    variance, units = np.zeros((2, len(series), domain.dim))
    stride = int(np.clip(_MATRIX_ENTRIES / gains.shape[1] ** 2, 1, _BLOCK))
    # For each row t, β from the constant 1, and from 1 + the influence on each mean in its unit.
    functions: dict[int, Array] = {}
    for last in range(len(series) - 1, -1, -stride):
        first = max(last - stride, 0)
        forward = chain.forward(first, last)
        weights = forward.masses * gains[first : last + 1]
        for t in range(max(last - stride + 1, 0), last + 1):
            own = _influence(chain.nodes[t], forward.masses[t - first], domain)
            variance[t], units[t] = weights[t - first] @ own**2, np.abs(own).max(axis=0) + _TINY
            functions[t] = 1 + np.pad(own / units[t], ((0, 0), (1, 0))).T
        weights *= series.seen[first : last + 1, None]
        for t, ends in list(functions.items()):
            part = forward.cut(min(t, last) - first)
            betas = np.array([BackwardPass(part, end).betas for end in ends])
            gaps = betas[1:, :-1] - betas[0, :-1]
            terms = np.einsum("kn,ikn->i", weights[: len(part)], gaps**2) * units[t] ** 2
            variance[t] += terms
            functions[t] = betas[:, 0]
            is_telling = t >= first + _MEMORY and series.seen[first:last].any()
            if is_telling and not (terms > _FORGOTTEN * variance[t]).any():
                del functions[t]
    return variance


def _influence(x: Array, mass: Array, domain: Domain) -> Array:
    """How far a little mass at each node moves the mean, shape `(nodes, d)`."""
    gap = x - domain.moments(x, mass)[0][:, None]
    for axis, period in enumerate(domain.periods):
        if period:
            angle = 2 * np.pi * gap[axis] / period
            gap[axis] = period / (2 * np.pi) * np.sin(angle) / (np.cos(angle) @ mass)
    return gap.T
