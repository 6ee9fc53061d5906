"""The running integral of a panel table, and its inverse."""

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.cells import Cells
from zakai_grids.panel_table import PanelTable
from zakai_grids.rules import evaluate_series


class Cumulative:
    def __init__(self, table: PanelTable) -> None:
        for _ in range(6):  # the table resolves its logarithm; this needs the values resolved
            poor = table.value_error * np.exp(table.log_cell_masses - table.log_mass) > 1e-12
            poor &= table.cells.can_split & (table.value_error > 10 * table.error)
            if not poor.any():
                break
            table = table.subdivided(np.where(poor, table.cells.width / 3, np.inf))
        self.table = table.scaled(-table.log_mass)
        self._masses = np.exp(self.table.log_cell_masses)
        self._before = np.concatenate([[0.0], np.cumsum(self._masses)])
        cells = self.table.cells
        self._density = cells.coefficients(np.exp(self.table.relative + self.table.top[:, None]))
        self._integral = np.polynomial.chebyshev.chebint(self._density, lbnd=-1, axis=1)
        self._integral *= cells.width[:, None] / 2

    def at(self, x: Array) -> Array:
        """The share of the mass below each point."""
        edges = self.table.edges
        inside = np.clip(x, edges[0], edges[-1])
        rows = self.table.cells.find(inside)
        shares = np.clip(self._before[rows] + self._within(inside, rows), 0.0, 1.0)
        return np.where(x <= edges[0], 0.0, np.where(x >= edges[-1], 1.0, shares))

    def inverse(self, q: Array) -> Array:
        """The points with the shares `q` below them, by Newton's method within brackets."""
        cells = self.table.cells
        rows = np.clip(np.searchsorted(self._before, q) - 1, 0, len(cells) - 1)
        wanted, low, high = q - self._before[rows], cells.low[rows], cells.high[rows]
        x = low + (high - low) * np.clip(wanted / np.maximum(self._masses[rows], 1e-300), 0, 1)
        active = np.arange(len(q))
        for _ in range(80):
            here, mine = x[active], rows[active]
            excess = self._within(here, mine) - wanted[active]
            high[active], low[active] = np.where(
                excess > 0, [here, low[active]], [high[active], here]
            )
            density = evaluate_series(self._density[mine], cells.local(here[:, None], mine))
            density = (density * np.exp(cells.log_factor(here[:, None], mine)))[:, 0]
            with np.errstate(all="ignore"):
                newton = here - excess / density
            sound = (newton >= low[active]) & (newton <= high[active])
            x[active] = np.where(sound, newton, (low[active] + high[active]) / 2)
            settled = sound & (
                np.abs(excess) < 1e-8 * np.minimum(wanted[active], self._masses[mine])
            )
            active = active[~settled & (x[active] != here)]
            if not len(active):
                break
        return x

    def _within(self, x: Array, rows: Array) -> Array:
        """The mass between the start of cell `rows[i]` and `x[i]`."""
        cells = self.table.cells
        mass = evaluate_series(self._integral[rows], cells.local(x[:, None], rows))[:, 0]
        singular = np.flatnonzero(~cells.is_regular[rows])
        if len(singular):  # integrate from the singular end, with the rule for its power
            own = rows[singular]
            from_low = (cells.low[own] == cells.ends.low) & bool(cells.ends.low_power)
            low, high = np.where(
                from_low, [cells.low[own], x[singular]], [x[singular], cells.high[own]]
            )
            parts = Cells(low, high, cells.n, cells.ends)
            with np.errstate(all="ignore"):
                logs = self.table.log_within(parts.points, own) - parts.log_factor(parts.points)
                part = np.where(high > low, (np.exp(logs) * parts.weights).sum(axis=1), 0.0)
            mass[singular] = np.where(from_low, part, self._masses[own] - part)
        return mass
