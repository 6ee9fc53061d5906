"""Evenly spaced nodes in any dimension, moved, turned and scaled as a whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from math import prod

import numpy as np

from zakai_grids import compiled
from zakai_grids.arrays import Array
from zakai_grids.batches import in_batches
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, PERIODIC

BATCH = 1 << 15


@dataclass(frozen=True)
class Region:
    """Where a function lives: bounds on each axis, which are walls unless the axis is periodic."""

    low: Array
    high: Array
    periodic: Array

    @cached_property
    def is_free(self) -> bool:
        return not np.isfinite([self.low, self.high]).any()

    @cached_property
    def periods(self) -> Array:
        """Zero on an axis that has none."""
        return np.where(self.periodic, self.high - self.low, 0.0)

    def shortest(self, gaps: Array) -> Array:
        """Differences `(d, n)`, taken the short way round on each circle."""
        for axis in np.flatnonzero(self.periodic):
            gaps[axis] -= self.periods[axis] * np.round(gaps[axis] / self.periods[axis])
        return gaps

    def outside(self, x: Array) -> Array:
        beyond = (x < self.low[:, None]) | (x > self.high[:, None])
        return np.asarray(beyond[~self.periodic].any(axis=0))

    def is_met_by(self, low: Array, high: Array) -> bool:
        """Whether a box reaches a wall, or right round a circle."""
        return bool(
            np.where(
                self.periodic,
                high - low > 0.9 * self.periods,
                (low < self.low) | (high > self.high),
            ).any()
        )

    def part(self, axes: list[int]) -> "Region":
        return Region(self.low[axes], self.high[axes], self.periodic[axes])


class Lattice:
    """The nodes origin + basis @ index.

    If any axis wraps or ends at a wall, the basis is diagonal, and a wall lies half a step beyond
    the last node.
    """

    def __init__(
        self, origin: Array, basis: Array, shape: Array, kinds: Array | None = None
    ) -> None:
        self.origin, self.basis = origin, np.ascontiguousarray(basis)
        self.counts: Array = np.asarray(shape, dtype=np.int64)
        self.shape: tuple[int, ...] = tuple(self.counts.tolist())
        self.dim, self.size = len(self.shape), prod(self.shape)
        self.kinds: Array = np.zeros(self.dim, dtype=np.int64) if kinds is None else kinds
        self.is_open = kinds is None or not kinds.any()

    @staticmethod
    def spanning(
        centre: Array, basis: Array, low: Array, high: Array, staggered: bool = False
    ) -> "Lattice":
        """The nodes that cover centre + basis @ [low, high]."""
        counts = np.clip(np.ceil(high - low) + 1, 5, 2**40)
        start = (low + high - counts + 1) / 2 + 0.29 * staggered
        return Lattice(centre + basis @ start, basis, counts)

    @staticmethod
    def upright(
        low: Array, high: Array, spacing: Array, region: Region, staggered: bool
    ) -> "Lattice":
        """The nodes along the axes that cover a box, run up to walls and closed round circles."""
        closed = region.periodic & (high - low > 0.9 * region.periods)
        at_low = closed | (~region.periodic & (low - 2 * spacing < region.low))
        at_high = closed | (~region.periodic & (high + 2 * spacing > region.high))
        width = np.maximum(high - low, spacing)
        low, high = (
            np.where(
                at_low,
                region.low,
                np.minimum(low, np.where(at_high, region.high - width, low)) - spacing / 2,
            ),
            np.where(
                at_high,
                region.high,
                np.maximum(high, np.where(at_low, region.low + width, high)) + spacing / 2,
            ),
        )
        counts = np.clip(np.ceil((high - low) / spacing), np.where(at_low | at_high, 18, 5), 2**40)
        counts += (counts + staggered) % 2  # odd or even, so that the pair never share nodes
        spacing = (high - low) / counts
        kinds = np.where(closed, PERIODIC, LOW_WALL * at_low + HIGH_WALL * at_high)
        return Lattice(low + spacing / 2, np.diag(spacing), counts, kinds.astype(np.int64))

    def respaced(self, factors: Array | float, staggered: bool = False) -> "Lattice":
        """The same extent with each spacing times about `factors`."""
        counts = np.maximum(np.ceil(self.counts / factors), np.where(self.kinds > PERIODIC, 18, 5))
        ratio = self.counts / counts
        start = (ratio - 1) / 2 + 0.29 * ratio * staggered * (self.kinds <= PERIODIC)
        return Lattice(self.origin + self.basis @ start, self.basis * ratio, counts, self.kinds)

    def within(self, max_nodes: int) -> "Lattice":
        """This lattice, made coarser if it has too many nodes."""
        lattice = self
        for attempt in range(20):
            if lattice.size <= max_nodes:
                break
            lattice = lattice.respaced((lattice.size / max_nodes) ** (1 / self.dim) * 1.02**attempt)
        return lattice

    @cached_property
    def inverse(self) -> Array:
        rows = np.abs(self.basis).max(axis=1)  # components may differ in scale by any amount
        return np.linalg.inv(self.basis / rows[:, None]) / rows

    @cached_property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.basis)[1])

    @property
    def centre(self) -> Array:
        return self.origin + self.basis @ ((self.counts - 1) / 2)

    def points(self, first: int = 0, stop: int | None = None) -> Array:
        stop = self.size if stop is None else stop
        return compiled.coordinates(self.counts, self.basis, self.origin, first, stop)

    def points_at(self, numbers: Array) -> Array:
        return self.origin[:, None] + self.basis @ np.array(np.unravel_index(numbers, self.shape))

    def evaluate(self, function: Callable[[Array], Array]) -> Array:
        """A function of points `(d, n)` at every node."""
        flat = in_batches(
            lambda first, stop: function(self.points(first, stop)), self.size, 4 * BATCH
        )
        return flat.reshape(self.shape)

    def bell(self, centre: Array, whitening: Array) -> Array:
        """−½ |whitening (x − centre)|² at every node."""
        return compiled.bell(
            self.counts, whitening @ self.basis, whitening @ (self.origin - centre)
        )

    def extent(self, marked: Array, centre: Array, inverse: Array) -> tuple[Array, Array]:
        """The bounds of inverse @ (x − centre) over the `marked` nodes."""
        return compiled.extent(
            self.counts, marked.ravel(), inverse @ self.basis, inverse @ (self.origin - centre)
        )

    def weighted(self, values: Array) -> Array:
        """`values` times the quadrature weights, which are one except near a wall."""
        for axis in np.flatnonzero(self.kinds > PERIODIC) if not self.is_open else ():
            weights, edge = np.ones(self.shape[axis]), _wall_corrections()
            weights[: len(edge)] += edge * bool(self.kinds[axis] & LOW_WALL)
            weights[-len(edge) :] += edge[::-1] * bool(self.kinds[axis] & HIGH_WALL)
            values = values * weights.reshape((-1,) + (1,) * (self.dim - 1 - axis))
        return values


@cache
def _wall_corrections() -> Array:
    """What to add to the first weights of the midpoint rule for order 8, keeping them positive.

    By Euler–Maclaurin the rule misses x^(k−1) at the end by Bₖ(½) / k.
    """
    from scipy.special import bernoulli

    k = np.arange(1, 9)
    missed = (2.0 ** (1 - k) - 1) * bernoulli(8)[1:] / k
    powers = (np.arange(9) + 0.5) ** (k[:, None] - 1) / 8.0 ** (k[:, None] - 1)
    return np.linalg.lstsq(powers, missed / 8.0 ** (k - 1), rcond=None)[0]


def square_root(columns: Array, floor: Array | None = None) -> Array:
    """The lower-triangular R with R Rᵀ = columns columnsᵀ (+ floor²), without squaring anything."""
    if floor is not None:
        columns = np.hstack([columns, np.diag(floor)])
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T
