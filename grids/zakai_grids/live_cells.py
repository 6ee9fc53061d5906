"""A sum of very many equal Gaussians in the plane, held only on the cells that they reach.

Half the variance spreads each one over the nearby nodes of a lattice, and the other half reads
them back. Every term is positive, so the tails keep their relative accuracy.
"""

from functools import cached_property
from typing import Any

import numpy as np
import sparse

from zakai_grids.arrays import Array, log
from zakai_grids.batches import in_batches
from zakai_grids.compiling import compiler
from zakai_grids.goal import Goal
from zakai_grids.lattice import BATCH

_SIDE = 32  # of a tile
_FARTHEST = 2**30  # the number of the heaviest Gaussian's cell, so that none is negative
_compile = compiler("contract", "reassoc")


class LiveCells:
    """log Σⱼ exp(`logs`ⱼ) N(x; `centres`ⱼ, `root` `root`ᵀ), as a function of points."""

    _stored: tuple[Array, Array] | None = None

    def __init__(self, centres: Array, logs: Array, root: Array, goal: Goal) -> None:
        # The product of the two halves has the sd ½, and the trapezoid rule sums it.
        spacing = 0.5 / goal.nodes_per_sd(2.5)
        self._half = int(np.ceil(min(goal.reach + 0.5, 26) / (np.sqrt(2) * spacing)))
        self._profile = np.exp(-((spacing * np.arange(1 - self._half, self._half + 1)) ** 2))
        self._spacing, self._inverse = spacing, np.linalg.inv(root) / spacing
        self._anchor = centres[:, [np.argmax(logs)]] + root.sum(axis=1)[:, None] * (
            0.29 * spacing * goal.staggered
        )
        self._log_scale = logs.max() + 2 * np.log(spacing / np.pi) - np.linalg.slogdet(root)[1]
        places = self._places(centres)
        near = np.abs(places).max(axis=0) < _FARTHEST / 2
        places, weights = np.ascontiguousarray(places[:, near]), np.exp(logs[near] - logs.max())

        keys = np.unique(
            _key(*(np.floor(places).astype(np.int64) + _FARTHEST - self._half + 1) // _SIDE)
        )
        span = np.arange((2 * self._half + _SIDE - 2) // _SIDE + 1)
        keys = np.unique(keys[:, None] + _key(span[:, None], span).ravel())
        tiles = np.zeros((len(keys), _SIDE, _SIDE))
        for first in range(0, len(weights), BATCH):
            part = np.ascontiguousarray(places[:, first : first + BATCH])
            _visit(keys, tiles, part, spacing, self._profile, weights[first : first + BATCH], True)
        self._tiles = keys, tiles

    def __getstate__(self) -> dict[str, Any]:
        """Plain arrays, which a checkpoint can hold."""
        fields = {k: v for k, v in self.__dict__.items() if k not in ("_tiles", "masses")}
        return fields | {"_stored": (self.masses.coords, self.masses.data)}

    @cached_property
    def masses(self) -> sparse.COO:
        """The live cells alone, which is how they are kept."""
        if self._stored:
            return sparse.COO(*self._stored, shape=(2 * _FARTHEST,) * 2)
        keys, tiles = self._tiles
        tile, row, column = np.nonzero(tiles)
        cells = np.array(np.divmod(keys[tile], 2**32)) * _SIDE + [row, column]
        return sparse.COO(cells, tiles[tile, row, column], shape=(2 * _FARTHEST,) * 2)

    @cached_property
    def _tiles(self) -> tuple[Array, Array]:
        """The same in dense tiles, which are quicker to read."""
        corner, within = np.divmod(self.masses.coords.astype(np.int64), _SIDE)
        keys, tile = np.unique(_key(*corner), return_inverse=True)
        tiles = np.zeros((len(keys), _SIDE, _SIDE))
        tiles[tile, within[0], within[1]] = self.masses.data
        return keys, tiles

    def __call__(self, x: Array) -> Array:
        keys, tiles = self._tiles

        def work(first: int, stop: int) -> Array:
            places, sums = self._places(x[:, first:stop]), np.zeros(stop - first)
            places = np.where(np.abs(places) < 0.9 * _FARTHEST, places, 0.9 * _FARTHEST)
            _visit(keys, tiles, places, self._spacing, self._profile, sums, False)
            return log(sums) + self._log_scale

        return in_batches(work, x.shape[1], BATCH, threaded=True)

    def _places(self, x: Array) -> Array:
        return self._inverse @ (x - self._anchor)


def _key(row: Array, column: Array) -> Array:
    return row * 2**32 + column


@_compile
def _window(place: float, spacing: float, profile: Array, weights: Array) -> int:
    """Fill in exp(−(spacing × distance)²) at the nearest nodes, and return the first."""
    cell, half = int(np.floor(place)), len(profile) // 2
    rest = (place - cell) * spacing
    ratio = np.exp(2 * rest * spacing)
    power = np.exp(-rest * (rest + 2 * spacing * (half - 1)))
    for k in range(len(profile)):
        weights[k] = power * profile[k]
        power *= ratio
    return _FARTHEST + cell - half + 1


@_compile
def _visit(
    keys: Array,
    tiles: Array,
    places: Array,
    spacing: float,
    profile: Array,
    values: Array,
    is_spreading: bool,
) -> None:
    """Spread `values` from `places` over the tiles, or gather the tiles into them."""
    size = len(profile)
    down, across, flat = np.empty(size), np.empty(size), tiles.reshape(-1)
    for point in range(len(values)):
        top = _window(places[0, point], spacing, profile, down)
        left = _window(places[1, point], spacing, profile, across)
        total = 0.0
        for row in range(top // _SIDE, (top + size - 1) // _SIDE + 1):
            for column in range(left // _SIDE, (left + size - 1) // _SIDE + 1):
                key = row * 2**32 + column
                tile, last = 0, len(keys) - 1
                while tile < last:
                    middle = (tile + last) // 2
                    tile, last = (middle + 1, last) if keys[middle] < key else (tile, middle)
                if keys[tile] != key:
                    continue
                first = max(left, column * _SIDE)
                count = np.uint64(min(left + size, (column + 1) * _SIDE) - first)
                own = np.uint64(first - left)
                for i in range(max(top, row * _SIDE), min(top + size, (row + 1) * _SIDE)):
                    at = np.uint64((tile * _SIDE + i - row * _SIDE) * _SIDE + first % _SIDE)
                    if is_spreading:
                        weight = values[point] * down[i - top]
                        for j in range(count):
                            flat[at + j] += weight * across[own + j]
                    else:
                        line = 0.0
                        for j in range(count):
                            line += flat[at + j] * across[own + j]
                        total += line * down[i - top]
        if not is_spreading:
            values[point] = total
