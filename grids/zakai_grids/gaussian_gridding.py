"""Sums of one Gaussian between two sets of points, in memory that is linear in their number.

A Gaussian is the convolution of two with half its variance, and the trapezoid rule gives that
convolution to rounding. So the sources are spread onto a whitened lattice, and the targets gather
from it. Every term is positive, and the tails keep their relative accuracy.
"""

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.compiling import compiler
from zakai_grids.propagators import Pair

_NODES_PER_SD = 2.6
"""The product of the halves has half the sd, so the rule errs by exp(−2π² 1.3²), or 3e-15."""
_MARGIN = 2.5
"""In sd, beyond the midpoint of the longest move: five of that product's own."""


class Gridding:
    """The standard normal density of target − source, for moves of up to `reach`."""

    def __init__(self, targets: Array, reach: float) -> None:
        self._half = (reach / 2 + _MARGIN) * _NODES_PER_SD
        self._origin = targets.min(axis=1, keepdims=True) * _NODES_PER_SD - self._half
        self._targets = self._places(targets)
        self._shape = np.ceil(self._targets.max(axis=0) + self._half).astype(np.int64)
        self.size = float(np.prod(self._shape, dtype=float))
        """The nodes of the lattice."""
        self.window = float(np.prod(np.minimum(2 * self._half, self._shape)))
        """How many of them a point touches."""

    def _places(self, x: Array) -> Array:
        """Points `(d, n)` as rows of lattice indices. One that is undefined is out of reach."""
        places = np.nan_to_num(x * _NODES_PER_SD - self._origin, nan=-1e9)
        return np.ascontiguousarray(np.clip(places, -1e9, 1e9).T)

    def operator(self, sources: Array) -> Pair:
        places, scale = self._places(sources), (np.pi * _NODES_PER_SD) ** -len(sources)

        def carry(start: Array, end: Array, values: Array) -> Array:
            lattice, sums = np.zeros(int(self.size)), np.zeros(len(end))
            _exchange(start, values * scale, lattice, self._shape, self._half, True)
            _exchange(end, sums, lattice, self._shape, self._half, False)
            return sums

        return Pair.of_vectors(
            lambda values: carry(places, self._targets, values),
            lambda values: carry(self._targets, places, values),
        )


@compiler("contract", "reassoc")
def _exchange(
    places: Array, values: Array, lattice: Array, shape: Array, half: float, spreads: bool
) -> None:
    """Spread `values` onto the lattice, or else gather them from it, with weights exp(−gap²)."""
    last, rate = len(shape) - 1, 1 / _NODES_PER_SD**2
    first, count = np.empty(last + 1, np.int64), np.empty(last + 1, np.int64)
    weights, decay = np.empty((last + 1, int(2 * half) + 2)), np.exp(-2 * rate)
    for j in range(len(places)):
        if spreads and values[j] == 0:
            continue
        rows = 1
        for axis in range(last + 1):
            first[axis] = max(int(np.ceil(places[j, axis] - half)), 0)
            stop = min(int(np.floor(places[j, axis] + half)) + 1, shape[axis])
            count[axis] = max(stop - first[axis], 0)
            gap = first[axis] - places[j, axis]
            weight, ratio = np.exp(-rate * gap * gap), np.exp(-rate * (2 * gap + 1))
            for i in range(count[axis]):
                weights[axis, i] = weight
                weight, ratio = weight * ratio, ratio * decay
            rows *= count[axis] if axis < last else count[axis] > 0
        along = weights[last, : count[last]]
        for row in range(rows):
            at, stride, weight, rest = first[last], shape[last], 1.0, row
            for axis in range(last - 1, -1, -1):
                rest, i = (rest // count[axis], rest % count[axis]) if axis else (0, rest)
                at, weight = at + (first[axis] + i) * stride, weight * weights[axis, i]
                stride *= shape[axis]
            line = lattice[at : at + count[last]]
            if spreads:
                weight *= values[j]
                for i in range(len(line)):
                    line[i] += weight * along[i]
            else:
                total = 0.0
                for i in range(len(line)):
                    total += line[i] * along[i]
                values[j] += weight * total
