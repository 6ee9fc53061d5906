"""Predictions from a bare log-density: p(y) = E exp logpdf(y, X), summed or integrated over y.

Nothing says where y can lie, so a result is accepted only if its total is one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError
from zakai.model import Likelihood, Step
from zakai.results.predictive.quadrature import adapt, is_smooth, likely_nodes, panels
from zakai.results.predictive.summary import Summary, moments
from zakai_grids.arrays import Array

Density = Callable[[float], float]

_DRAWS = 20_000
_MOST_TERMS = 20_000
_SLACK = 1e-5
_SUPPORTS = [(-np.inf, np.inf), (0, np.inf), (0, 1), (-np.pi, np.pi), (0, 2 * np.pi)]
_REACH = np.array([-32.0, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32])
_GAUSS = np.polynomial.legendre.leggauss(8)


class LikelihoodRows:
    """Summaries of the rows `y` of a `Likelihood`."""

    def __init__(self, likelihood: Likelihood, y: Array, rng: np.random.Generator) -> None:
        self._likelihood, self._rng, self._width = likelihood, rng, y.shape[1]
        known = y[~np.isnan(y)] if not np.isnan(y).all() else np.array([0.5])
        self._typical = float(np.sort(known)[len(known) // 2])
        self._scale = float(np.median(np.abs(np.diff(known, append=0.0)))) or 1.0
        self._ways = [
            partial(self._integrated, low, high)
            for low, high in _SUPPORTS
            if low <= known.min() and known.max() <= high
        ]
        if not np.any(known % 1):
            self._ways.insert(0, partial(self._summed, 0 if known.min() >= 0 else -np.inf))
        self._is_discrete = False

    def __call__(self, law: Distribution, step: Step) -> list[Summary]:
        if self._width == 1 and self._ways:
            density = partial(self._density, *self._states(law), step)
            reading = np.nan if step.y is None else float(step.y[0])
            for way in self._ways:
                if summary := way(density, reading):
                    self._ways.remove(way)
                    self._ways.insert(0, way)
                    return [summary]
        if self._likelihood.sample is None:
            fault = "does not sum or integrate to one over y"
            raise ModelError(
                f"Predicted observations need the law of y, and at {step.describe()} the "
                f"likelihood {fault if self._width == 1 else 'has several components'}. Include "
                "its constants and make it -inf where y cannot be, or give it a sampler: "
                "Likelihood(logpdf, sample)."
            )
        self._ways = []  # failing again at every row would cost more than the draws
        draws = self._likelihood._draw(law._sample(_DRAWS, self._rng), step, self._rng)
        readings = np.full(self._width, np.nan) if step.y is None else step.y
        return [_ranked(row, y) for row, y in zip(draws, readings, strict=True)]

    def _states(self, law: Distribution) -> tuple[Array, Array]:
        if law.dim == 1 and is_smooth(law):  # the likelihood may be narrower than the law's nodes
            edges = panels(law)
            half = np.diff(edges)[:, None] / 2
            x = (edges[:-1, None] + half * (_GAUSS[0] + 1)).reshape(1, -1)
            weights = (half * _GAUSS[1]).ravel() * law.pdf(x)
            if abs(weights.sum() - 1) < 1e-6:
                return x[:, weights > 0], weights[weights > 0] / weights.sum()
        x, weights = likely_nodes(law)
        if len(weights) > _DRAWS:
            return law._sample(_DRAWS, self._rng), np.full(_DRAWS, 1 / _DRAWS)
        return x, weights

    def _density(self, x: Array, weights: Array, step: Step, y: float) -> float:
        try:
            values = self._likelihood._logpdf.scalars(step, np.array([y]), x)
        except ModelError:  # a table look-up, say, at a value that y cannot take
            return 0.0
        return float(np.fmax(np.exp(values), 0.0) @ weights)

    def _summed(self, least: float, density: Density, reading: float) -> Summary | None:
        start = self._typical if np.isnan(reading) else reading
        values, masses = _terms(density, start, least)
        if not (miss := abs(masses.sum() - 1)) < _SLACK:
            return None
        # A wide density also sums to one over the integers, but no better than over the halves.
        if not self._is_discrete:
            halves = _terms(density, start + 0.5, least)[1].sum()
            if abs(halves - 1) < 1e-10 + 10 * miss:
                return None
        self._is_discrete = True
        masses /= masses.sum()
        below = np.nan if np.isnan(reading) else masses[values < reading].sum()
        return Summary(*moments(values, masses), below, masses[values == reading].sum())

    def _integrated(
        self, low: float, high: float, density: Density, reading: float
    ) -> Summary | None:
        centre, scale = self._typical if np.isnan(reading) else reading, self._scale

        def integrand(s: Array) -> Array:  # y = centre + scale sinh(s) reaches any tail
            y = np.clip(centre + scale * np.sinh(s), low, high)
            return np.array([density(value) for value in y]) * scale * np.cosh(s)

        ends = np.arcsinh((np.array([low, high]) - centre) / scale)
        edges = np.unique(np.clip(_REACH, *ends))
        # The two sides of the reading are kept apart: s = 0 is a node of both.
        sides = [side for side in (edges[edges <= 0], edges[edges >= 0]) if len(side) > 1]
        rules = [adapt(integrand, side, 1e-6, 3000) for side in sides]
        s = np.concatenate([points for points, _, _ in rules])
        parts = [weights * values[0] for _, weights, values in rules]
        masses = np.concatenate(parts)
        if not abs(masses.sum() - 1) < _SLACK:
            return None
        mean, variance = moments(scale * np.sinh(s), masses / masses.sum())
        far = np.abs(s) > 24
        if (scale * np.sinh(s[far])) ** 2 @ masses[far] > 1e-3 * variance:
            variance = np.inf
        below = parts[0].sum() / masses.sum() if edges[0] < 0 else 0.0
        return Summary(centre + mean, variance, np.nan if np.isnan(reading) else below)


def _terms(density: Density, start: float, least: float) -> tuple[Array, Array]:
    """Values a whole number from `start` and their masses, taken from the heavier side first."""
    masses = {start: density(start)}
    low = high = start
    total = masses[start]
    while abs(total - 1) > 1e-12 and total < 2 and len(masses) < _MOST_TERMS:
        left = masses[low] if low - 1 >= least else -1.0
        if max(left, masses[high]) < 1e-16 and total > 0.5:
            break
        if left > masses[high] or (left == masses[high] and start - low <= high - start):
            low = value = low - 1
        else:
            high = value = high + 1
        masses[value] = density(value)
        total += masses[value]
    return np.array(list(masses)), np.array(list(masses.values()))


def _ranked(draws: Array, reading: float) -> Summary:
    """The reading's rank among the draws, which is uniform however few they are."""
    count = len(draws) + 1
    below = np.nan if np.isnan(reading) else np.sum(draws < reading) / count
    return Summary(draws.mean(), draws.var(), below, (np.sum(draws == reading) + 1) / count)
