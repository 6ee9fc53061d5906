"""Spectral elements for the operator b ∂ + ½ a ∂² on an interval.

A test function is a continuous piecewise polynomial, held by its values at the shared Lobatto
nodes. A measure is held by its masses at the same nodes, and moves by the transposed matrix.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from zakai_grids.arrays import Array, log
from zakai_grids.cells import Cells, Ends
from zakai_grids.panel_fit import LineFunction
from zakai_grids.panel_table import PanelTable
from zakai_grids.rules import evaluate_series, tail


class Elements:
    """A mesh of cells between `edges`. Its ends reflect, unless they are joined or `absorb`."""

    def __init__(
        self, edges: Array, n: int, ends: Ends, periodic: bool, absorb: tuple[bool, bool]
    ) -> None:
        self.edges = edges
        self.cells = Cells(edges[:-1], edges[1:], n, ends)
        self.size = len(self.cells) * (n - 1) + (not periodic)
        self.index = (np.arange(len(self.cells))[:, None] * (n - 1) + np.arange(n)) % self.size
        self.live = np.ones(self.size)
        self.live[[end for end, absorbs in zip((0, -1), absorb, strict=True) if absorbs]] = 0.0

    @cached_property
    def _factor(self) -> Array:
        return np.exp(self.cells.log_factor(self.cells.points)) * np.ones(self.index.shape)

    def conversion(self, variance: Array) -> Array:
        """From a node's mass to the density there in each cell, less its singular factor.

        Where the variance a jumps at an edge, a times the density stays continuous.
        """
        ease = 1 / np.maximum(variance, 1e-100 * variance.max() + 1e-200) / self._factor
        return ease / self.gather(self.cells.weights * ease)[self.index]

    def gather(self, values: Array) -> Array:
        """Sum values given cell by cell onto the shared nodes."""
        return np.bincount(self.index.ravel(), values.ravel(), self.size)

    def average(self, values: Array, variance: Array) -> Array:
        """A coefficient given cell by cell, at the shared nodes."""
        return self.gather(values * self.cells.weights * self.conversion(variance))

    def generator(self, drift: Array, variance: Array) -> sparse.csr_array:
        """b ∂ + ½ a ∂², from the coefficients at the cells' nodes."""
        cells = self.cells
        first = np.empty((len(cells), cells.n, cells.n))
        for rows, rule in cells.rules():
            first[rows] = rule.derivative / cells.width[rows, None, None]
        blocks = drift[..., None] * first + variance[..., None] / 2 * (first @ first)
        blocks *= cells.weights[..., None]
        # A kink in a test function acts as a point source; a wall counts as a kink to zero slope.
        flux = variance * self._factor / 2
        flux[cells.low == cells.ends.low, 0] *= not cells.ends.low_power
        flux[cells.high == cells.ends.high, -1] *= not cells.ends.high_power
        blocks[:, 0] += flux[:, :1] * first[:, 0]
        blocks[:, -1] -= flux[:, -1:] * first[:, -1]
        live = self.live[self.index]
        blocks *= (self.conversion(variance) * live)[..., None] * live[:, None, :]
        rows = np.broadcast_to(self.index[:, :, None], blocks.shape).ravel()
        columns = np.broadcast_to(self.index[:, None, :], blocks.shape).ravel()
        return sparse.csr_array((blocks.ravel(), (rows, columns)), shape=(self.size,) * 2)

    def basis(self, x: Array, rows: Array) -> Array:
        """The Lagrange polynomials of cell `rows[i]` at the points `x[i]`, along a last axis."""
        t = self.cells.local(x, rows)
        values = self.cells.rule.basis(t)
        for singular, rule in list(self.cells.rules())[1:]:
            mine = np.isin(rows, np.arange(len(self.cells))[singular])
            values[mine] = rule.basis(t[mine])
        return values

    def interpolation(self, x: Array) -> tuple[Array, Array]:
        """The cell of each point, and its Lagrange polynomials there; zero off the mesh."""
        rows = self.cells.find(x)
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        return rows, self.basis(x[:, None], rows)[:, 0] * inside[:, None]

    def moments(self, table: PanelTable, with_factor: bool) -> tuple[Array, float]:
        """∫ table × each cell's Lagrange polynomials, as values `(cells, n)` and a log scale."""
        low, high = max(self.edges[0], table.edges[0]), min(self.edges[-1], table.edges[-1])
        edges = np.unique(np.clip(np.concatenate([self.edges, table.edges]), low, high))
        ends = table.ends
        if with_factor:
            mesh = self.cells.ends
            ends = ends.with_powers(
                mesh.low_power * (mesh.low == ends.low), mesh.high_power * (mesh.high == ends.high)
            )
        for end, inner, power in ((low, 1, ends.low_power), (high, -2, ends.high_power)):
            if power and len(edges) > 2:  # no plain cell may lie close to a singular end
                graded = end + (edges[inner] - end) * 3.0 ** np.arange(1, 40)
                edges = np.union1d(edges, graded[(graded > low) & (graded < high)])
        parts = Cells(edges[:-1], edges[1:], table.cells.n + 8, ends)
        middles = parts.low + parts.width / 2
        rows = self.cells.find(middles)
        logs = table.log_within(parts.points, table.cells.find(middles))
        logs -= parts.log_factor(parts.points)
        if with_factor:
            logs += self.cells.log_factor(parts.points, rows)
        scale = float(np.max(logs + np.log(parts.width)[:, None], initial=-1e300))
        masses = np.exp(logs - scale) * parts.weights
        moments = np.zeros(self.index.shape)
        np.add.at(moments, rows, np.einsum("pq,pqn->pn", masses, self.basis(parts.points, rows)))
        return moments, scale

    def function(
        self, values: Array, log_scale: float, kept: slice, with_factor: bool
    ) -> LineFunction:
        """The piecewise polynomial through `values` `(cells, n)`, on the cells `kept`."""
        cells = self.cells.take(kept)
        series = cells.coefficients(values[kept])
        error = tail(series)

        def evaluate(x: Array) -> tuple[Array, Array]:
            rows = cells.find(x)
            t = np.clip(cells.local(x[:, None], rows), 0, 1)
            found = np.abs(evaluate_series(series[rows], t))[:, 0]
            logs = log(found) + log_scale
            if with_factor:
                logs += np.ravel(cells.log_factor(x[:, None], rows))
            inside = (x >= cells.low[0]) & (x <= cells.high[-1])
            return np.where(inside, logs, -np.inf), np.minimum(error[rows] / found, 1.0)

        low, high = cells.low[0], cells.high[-1]
        ends = Ends(low, high)
        if with_factor:
            own = cells.ends
            ends = ends.with_powers(
                own.low_power * (low == own.low), own.high_power * (high == own.high)
            )
        return LineFunction(evaluate, np.append(cells.low, high), ends, knows_powers=True)
