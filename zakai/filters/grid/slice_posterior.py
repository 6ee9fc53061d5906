"""A posterior of which some components are known exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zakai.distributions import Distribution, Point
from zakai_grids.arrays import Array


class SlicePosterior(Distribution):
    """`values` is NaN on the axes that `rest` is the law of. The density is that of `rest`."""

    def __init__(self, values: Array, rest: Distribution) -> None:
        self._values, self._rest, self.dim = values, rest, len(values)
        self._free = np.isnan(values)

    def __repr__(self) -> str:
        return f"Posterior(mean={self.mean}, sd={self.sd})"

    @property
    def mean(self) -> Array:
        return filled(self._values, self._rest.mean[:, None])[:, 0]

    @property
    def cov(self) -> Array:
        return padded(self._values, self._rest.cov)

    @property
    def mode(self) -> Array:
        return filled(self._values, self._rest.mode[:, None])[:, 0]

    @property
    def _has_density(self) -> bool:
        return False

    @property
    def _is_atomic(self) -> bool:  # type: ignore[override]
        return self._rest._is_atomic

    def expect(self, f: Callable[[Array], Any]) -> Any:
        return self._rest.expect(lambda free: f(filled(self._values, free)))

    def _logpdf(self, x: Array) -> Array:
        on_slice = (x[~self._free] == self._values[~self._free, None]).all(axis=0)
        return np.where(on_slice, self._rest._logpdf(x[self._free]), -np.inf)

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return filled(self._values, self._rest._sample(n, rng))

    def _nodes(self) -> tuple[Array, Array]:
        x, weights = self._rest._nodes()
        return filled(self._values, x), weights

    def _marginal(self, axes: list[int]) -> Distribution:
        places = [int(self._free[:axis].sum()) for axis in axes if self._free[axis]]
        if not places:
            return Point(self._values[axes])
        rest = self._rest.marginal(places)
        return rest if len(places) == len(axes) else SlicePosterior(self._values[axes], rest)


def filled(values: Array, rest: Array) -> Array:
    """Whole states `(d, n)`, with the rows of `rest` where `values` is NaN."""
    x = np.repeat(values[:, None], rest.shape[1], axis=1)
    x[np.isnan(values)] = rest
    return x


def padded(values: Array, cov: Array) -> Array:
    whole, free = np.zeros((len(values),) * 2), np.isnan(values)
    whole[np.ix_(free, free)] = cov
    return whole
