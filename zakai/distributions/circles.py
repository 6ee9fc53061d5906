"""A posterior whose angles live on stated intervals."""

from collections.abc import Sequence

import numpy as np

from zakai.distributions.base import Distribution, invert_cdf
from zakai.distributions.wrapped import Wrapped
from zakai_grids.arrays import Array


class OnCircles(Wrapped):
    """`law` wound onto [low, low + period) on each axis that has a period.

    Draws and quantiles lie in that interval, and `cdf` counts from `low`.
    """

    def __init__(self, law: Distribution, periods: Sequence[float | None], low: Array) -> None:
        super().__init__(law, periods)
        self._low = low

    @property
    def mode(self) -> Array:
        return self._wind(self.law.mode[:, None])[:, 0]

    def _wind(self, x: Array) -> Array:
        x = x.copy()
        for axis in self._angles:
            x[axis] = self._low[axis] + (x[axis] - self._low[axis]) % self.periods[axis]
        return x

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._wind(self.law._sample(n, rng))

    def _nodes(self) -> tuple[Array, Array]:
        points, weights = self.law._nodes()
        return self._wind(points), weights

    def _marginal(self, axes: list[int]) -> Distribution:
        law, periods = self.law.marginal(axes), self.periods[axes]
        return OnCircles(law, periods.tolist(), self._low[axes]) if periods.any() else law

    def _cdf(self, x: Array) -> Array:
        low, period, turns = self._low[0], self.periods[0], self._turns[0] + 1
        nearest = np.floor((self._centre[0] - low) / period)
        starts = low + period * (nearest + np.arange(-turns, turns + 1))[:, None]
        before = self.law.cdf(np.nextafter(starts, -np.inf))
        ends = self.law.cdf(starts + np.clip(x - low, 0.0, period))
        return np.clip((ends - before).sum(axis=0), 0.0, 1.0) * (x >= low)

    def _quantile(self, q: Array) -> Array:
        low = np.full_like(q, self._low[0])
        return invert_cdf(self._cdf, q, low, low + self.periods[0])

    def _support(self) -> Array:
        bounds = self.law._support().copy()
        for axis in self._angles:
            bounds[axis] = self._low[axis], self._low[axis] + self.periods[axis]
        return bounds
