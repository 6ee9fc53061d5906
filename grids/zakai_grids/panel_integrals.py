"""Many integrals ∫ kernel(target, x) table(x) dx at once, each to relative accuracy.

Every (target, cell) pair is split until it is resolved or negligible for its own target, so a
kernel may be far narrower than the cells, and a result may be e^-10000.
"""

from collections.abc import Callable

import numpy as np

from zakai_grids.arrays import Array, log
from zakai_grids.cells import Cells
from zakai_grids.panel_table import LOG_FLOOR, PanelTable, hidden_height, rounding_noise
from zakai_grids.rules import quadrature_error, tail

_MOST_ROUNDS = 60
_MOST_PAIRS_PER_TARGET = 400
_PAIRS_AT_ONCE = 20_000

LogKernel = Callable[[Array, Array], Array]
"""From target numbers `(p,)` and prepared points `(p, n)` to the log-kernel `(p, n)`."""
_GOLDEN_SECTION = 0.381966
"""No two cells that come from halving share the point this far along, so it identifies a cell."""
_NEGLIGIBLE = 25
"""A pair this far below the accuracy, in logs, is dropped. Empirical: a margin for the many pairs,
and for a total that is still overstated."""
_RESOLVED, _SPIKE_SHARE = 1e-3, 1e-4
"""Empirical: a pair with a larger error counts for only this share of its mass."""


def integrate(
    table: PanelTable,
    prepare: Callable[[Array], Array],
    log_kernel: LogKernel,
    count: int,
    accuracy: float,
    breaks: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """The logs of `count` integrals, and the relative error that each reached.

    `prepare` turns points into whatever the kernel needs of them, once for all targets.
    `breaks` lists (target, position) for the kernel's known kinks and peaks.
    """
    logs, errors = np.empty(count), np.empty(count)
    batch = max(1, _PAIRS_AT_ONCE // len(table.cells))
    with np.errstate(all="ignore"):
        for first in range(0, count, batch):
            stop = min(first + batch, count)
            pairs = _first_pairs(table, first, stop, breaks)
            sums = _Sums(table, prepare, log_kernel, accuracy, first, stop)
            for rounds_left in range(_MOST_ROUNDS, -1, -1):
                crowded = len(pairs[0]) > (_MOST_PAIRS_PER_TARGET + len(table.cells)) * (
                    stop - first
                )
                pairs = sums.add(*pairs, final=crowded or not rounds_left)
                if not len(pairs[0]):
                    break
            logs[first:stop] = sums.scale + log(sums.total)
            errors[first:stop] = sums.error / np.maximum(sums.total, 1e-300)
    return logs, errors


def _first_pairs(
    table: PanelTable, first: int, stop: int, breaks: tuple[Array, Array] | None
) -> tuple[Array, Array, Array]:
    """(target, low, high) for the table's cells, cut at each target's breaks."""
    edges = table.edges
    target, position = np.repeat(np.arange(first, stop), len(edges)), np.tile(edges, stop - first)
    if breaks is not None:
        mine = (breaks[0] >= first) & (breaks[0] < stop)
        mine &= (breaks[1] > edges[0]) & (breaks[1] < edges[-1])
        target = np.concatenate([target, breaks[0][mine]])
        position = np.concatenate([position, breaks[1][mine]])
        order = np.lexsort((position, target))
        target, position = target[order], position[order]
    real = (target[1:] == target[:-1]) & (position[1:] > position[:-1])
    return target[1:][real], position[:-1][real], position[1:][real]


class _Sums:
    """Running totals, each on the scale exp(`scale`) of its own target."""

    def __init__(
        self,
        table: PanelTable,
        prepare: Callable[[Array], Array],
        log_kernel: LogKernel,
        accuracy: float,
        first: int,
        stop: int,
    ) -> None:
        self.table, self.prepare, self.log_kernel = table, prepare, log_kernel
        self.accuracy, self.first = accuracy, first
        self.scale = np.full(stop - first, -1e300)
        self.total, self.error = np.zeros(stop - first), np.zeros(stop - first)

    def add(
        self, target: Array, low: Array, high: Array, final: bool
    ) -> tuple[Array, Array, Array]:
        """Add the pairs that are done, and return the halves of the others."""
        table = self.table
        _, sample, cell = np.unique(
            low + _GOLDEN_SECTION * (high - low), return_index=True, return_inverse=True
        )
        cells = Cells(low[sample], high[sample], table.cells.n, table.ends)
        home = table.cells.find(cells.low + cells.width / 2)
        values = table.log_within(cells.points, home) - cells.log_factor(cells.points)
        logs = self.log_kernel(target, self.prepare(cells.points)[cell]) + values[cell]
        top = logs.max(axis=1)
        alive = top > -np.inf
        if not alive.all():
            target, cell, logs, top = target[alive], cell[alive], logs[alive], top[alive]
        logs -= top[:, None]
        logs[logs == -np.inf] = -LOG_FLOOR
        log_error = tail(cells.coefficients(logs, cell))
        own, size = target - self.first, top + np.log(cells.width)[cell]
        self._rescale(own, size)
        potential = size + hidden_height(logs, log_error) - self.scale[own]
        keep = potential > np.log(self.accuracy) - _NEGLIGIBLE
        own, cell, logs, top = own[keep], cell[keep], logs[keep], top[keep]
        log_error, potential = log_error[keep], potential[keep]

        shape = np.exp(logs)
        mass = np.exp(top - self.scale[own]) * np.einsum("pn,pn->p", shape, cells.weights[cell])
        value_error = tail(cells.coefficients(shape, cell))
        error = quadrature_error(value_error, log_error)
        # An unresolved spike on a node overstates its mass, and must not excuse other pairs.
        believed = self.total + self._by_target(
            own, np.where(error < _RESOLVED, mass, _SPIKE_SHARE * mass)
        )
        noise = rounding_noise(top, logs, (cells.magnitude / cells.width)[cell])
        inherited = np.minimum(table.error[home][cell], 1e-2)
        stake = np.where(error < _RESOLVED, 3 * mass, np.exp(np.minimum(potential, 100)))
        done = (error * stake <= self.accuracy * believed[own]) | (error <= noise + inherited)
        done |= final | ~cells.can_split[cell]
        self.total += self._by_target(own[done], mass[done])
        self.error += self._by_target(own[done], (mass * error)[done])

        own, cell = own[~done] + self.first, cell[~done]
        low, high = cells.low[cell], cells.high[cell]
        middle = (low + high) / 2
        return np.tile(own, 2), np.concatenate([low, middle]), np.concatenate([middle, high])

    def _rescale(self, own: Array, size: Array) -> None:
        scale = self.scale.copy()
        np.maximum.at(scale, own, size)
        shrink = np.exp(self.scale - scale)
        self.scale, self.total, self.error = scale, self.total * shrink, self.error * shrink

    def _by_target(self, own: Array, values: Array) -> Array:
        return np.bincount(own, values, len(self.scale))
