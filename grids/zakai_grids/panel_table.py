"""A positive function of one variable, as a polynomial on each of a row of cells."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.cells import EPSILON, Cells, Ends, end_powers
from zakai_grids.rules import evaluate_series, tail

LOG_FLOOR = 1e4  # stands in for an infinite drop within a cell
_FITS_IN_VALUES, _CLEARLY_BETTER = 1e-4, 10
"""Empirical: logs keep the tails, so values are interpolated only if they fit this well and are
this many times the better."""
NO_FIT = 0.1  # a series with a larger tail says nothing between its nodes
_SPIKE_HEIGHT = 60.0
"""Assumed, in logs, of an unresolved spike. Empirical: more costs cells in the far tail, and less
may lose a singularity."""


class PanelTable:
    """Logs of a function at the nodes of adjoining `cells`; beyond them it is zero.

    A cell interpolates the logarithm, which keeps relative accuracy however far the function
    falls. Near a zero it interpolates the values instead, and where neither polynomial fits it
    joins the nodes by straight lines, which cannot invent a peak.
    """

    dim = 1

    def __init__(self, cells: Cells, logs: Array) -> None:
        self.cells, self.logs = cells, logs
        smooth = logs - cells.log_factor(cells.points)
        self.top: Array = smooth.max(axis=1)
        self.empty: Array = self.top == -np.inf
        self.relative: Array = smooth - np.where(self.empty, 0.0, self.top)[:, None]
        broken = self.relative == -np.inf
        self.relative[broken] = -LOG_FLOOR
        values = np.exp(self.relative)
        log_series, value_series = cells.coefficients(self.relative), cells.coefficients(values)
        log_error, self.value_error = tail(log_series), tail(value_series)
        self._in_values = (self.value_error < _FITS_IN_VALUES) & (
            _CLEARLY_BETTER * self.value_error < log_error
        )
        self._series = np.where(self._in_values[:, None], value_series, log_series)
        self.error: Array = np.where(self._in_values, self.value_error, log_error)
        """The relative error of interpolation in each cell."""
        self.log_cell_masses: Array = self.top + log((values * cells.weights).sum(axis=1))

    @staticmethod
    def sampled(logs: Callable[[Array], Array], like: Cells) -> "PanelTable":
        """The function exp(`logs`) on the intervals of `like`, with its own powers at the ends."""
        edges = np.append(like.low, like.high[-1])
        ends = Ends(edges[0], edges[-1])
        walls = Ends(*like.ends[:2])
        cells = Cells(
            like.low, like.high, like.n, ends.with_powers(*end_powers(logs, walls, edges))
        )
        return PanelTable(cells, logs(cells.points.ravel()).reshape(cells.points.shape))

    def subdivided(self, widest: Array | float) -> "PanelTable":
        """The same function, with each cell cut into equal parts no wider than `widest`."""
        old = self.cells
        parts = np.maximum(np.ceil(old.width / widest), 1).astype(int)
        if parts.max() == 1:
            return self
        rows = np.repeat(np.arange(len(old)), parts)
        place = np.arange(len(rows)) - (np.cumsum(parts) - parts)[rows]
        edges = np.append(old.low[rows] + old.width[rows] * place / parts[rows], old.high[-1])
        cells = Cells(edges[:-1], edges[1:], old.n, old.ends)
        return PanelTable(cells, self.log_within(cells.points, rows))

    @property
    def ends(self) -> Ends:
        return self.cells.ends

    @cached_property
    def edges(self) -> Array:
        return np.append(self.cells.low, self.cells.high[-1])

    @property
    def nbytes(self) -> int:
        return 5 * self.logs.nbytes

    @cached_property
    def log_mass(self) -> float:
        return float(log_sum(self.log_cell_masses))

    @cached_property
    def rounding(self) -> Array:
        """The noise that floating point puts in each cell's logs."""
        return rounding_noise(self.top, self.relative, self.cells.magnitude / self.cells.width)

    def nodes(self) -> tuple[Array, Array]:
        """A quadrature rule for the normalised function: points `(1, n)` and weights."""
        shares = np.exp(self.relative + (self.top - self.log_mass)[:, None]) * self.cells.weights
        return self.cells.points.reshape(1, -1), shares.ravel()

    def scaled(self, log_factor: float) -> "PanelTable":
        table = object.__new__(PanelTable)
        table.__dict__.update(self.__dict__)
        table.logs, table.top = self.logs + log_factor, self.top + log_factor
        table.log_cell_masses = self.log_cell_masses + log_factor
        table.__dict__.pop("log_mass", None)
        return table

    def log_at(self, x: Array) -> Array:
        """The log of the function at the points `x`, of any shape."""
        flat = x.reshape(-1)
        inside = (flat >= self.edges[0]) & (flat <= self.edges[-1])
        logs = np.where(np.isnan(flat), np.nan, -np.inf)
        logs[inside] = self.log_within(flat[inside, None], self.cells.find(flat[inside]))[:, 0]
        return logs.reshape(x.shape)

    def log_within(self, x: Array, rows: Array) -> Array:
        """The log of the function at points `x[i]` that lie in cell `rows[i]`."""
        t = self.cells.local(x, rows)
        logs = evaluate_series(self._series[rows], t)
        if (mine := self._in_values[rows]).any():
            logs[mine] = log(np.abs(logs[mine]))
        if (mine := self.error[rows] > NO_FIT).any():
            logs[mine] = self._join_nodes(x[mine], rows[mine])
        return logs + self.top[rows, None] + self.cells.log_factor(x, rows)

    def _join_nodes(self, x: Array, rows: Array) -> Array:
        points, first = self.cells.points.ravel(), rows[:, None] * self.cells.n
        right = np.clip(np.searchsorted(points, x), first + 1, first + self.cells.n - 1)
        gap = np.maximum(points[right] - points[right - 1], 1e-300)
        share = np.clip((x - points[right - 1]) / gap, 0, 1)
        before, after = self.relative.ravel()[right - 1], self.relative.ravel()[right]
        return np.where(
            (before == -LOG_FLOOR) & (after == -LOG_FLOOR),
            -np.inf,
            before + share * (after - before),
        )

    def peaks(self, resolved_only: bool = False) -> Array:
        """The nodes at which the function has a local maximum, however faint."""
        logs = self.logs[:, :-1].ravel()
        padded = np.pad(logs, 2, constant_values=-np.inf)
        is_peak = (logs > padded[1:-3]) & (logs >= padded[3:-1])
        is_peak &= (logs > padded[:-4]) & (logs >= padded[4:])
        if resolved_only:
            is_peak &= np.repeat(self.error < 1e-3, self.cells.n - 1)
        return self.cells.points[:, :-1].ravel()[is_peak]

    def span(self, depth: float) -> tuple[float, float]:
        """An interval that holds every node whose share of the mass is over e^-depth."""
        cells = self.cells
        shares = self.relative + (self.top + np.log(cells.width) - self.log_mass)[:, None]
        live = np.flatnonzero(shares.ravel() > -depth)
        points = np.concatenate([cells.low[:1], cells.points.ravel(), cells.high[-1:]])
        return float(points[live[0]]), float(points[live[-1] + 2])


def rounding_noise(top: Array, relative: Array, remoteness: Array) -> Array:
    """Noise in logs, from their size and from rounding of nodes `remoteness` widths from zero."""
    drop = -relative.min(axis=1)
    drop = np.where(drop == LOG_FLOOR, 1.0, np.minimum(drop, LOG_FLOOR))
    return 4 * EPSILON * (4 + np.abs(np.where(top > -np.inf, top, 0)) + drop * (1 + remoteness))


def hidden_height(relative: Array, log_error: Array) -> Array:
    """How far above its highest node each row of logs might rise between nodes."""
    rows, peak = np.arange(len(relative)), relative.argmax(axis=1)
    left, right = np.maximum(peak - 1, 0), np.minimum(peak + 1, relative.shape[1] - 1)
    drop = relative[rows, peak] - np.minimum(relative[rows, left], relative[rows, right])
    drop[drop == LOG_FLOOR] = 0.1  # an edge of the support hides no peak
    # An algebraic spike shows only a small drop, but is never a polynomial.
    return np.where((log_error > 0.01) & (drop > 0.2), np.maximum(drop, _SPIKE_HEIGHT), drop)
