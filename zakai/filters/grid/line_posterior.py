"""A posterior of one variable."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from zakai.filters.grid.posterior import Posterior, Tabulated
from zakai.model import Domain
from zakai_grids.arrays import Array
from zakai_grids.cells import Cells, Ends
from zakai_grids.cumulative import Cumulative
from zakai_grids.goal import Goal
from zakai_grids.panel_fit import LineFunction, fit_panels
from zakai_grids.panel_table import PanelTable
from zakai_grids.rules import tail

STORED = Goal(1e-11, 10.0)
"""For a table in a file: within the finest slack that is asked of one, and deep into the tails."""


class LinePosterior(Posterior):
    """Made from a table, or from a function, which is tabulated only if that proves necessary."""

    def __init__(
        self,
        density: PanelTable | LineFunction,
        mean: Array,
        cov: Array,
        domain: Domain,
        accuracy: float = 1e-10,
    ) -> None:
        super().__init__(mean, cov, domain)
        self._density, self._accuracy = density, accuracy

    @cached_property
    def _table(self) -> PanelTable:
        if isinstance(self._density, PanelTable):
            return self._density
        return fit_panels(self._density, Goal(self._accuracy, 0.0))

    @cached_property
    def _cumulative(self) -> Cumulative:
        return Cumulative(self._table)

    def tabulated(self) -> Tabulated:
        density = self._density
        if isinstance(density, LineFunction) and not np.any(density.evaluate(self.mean)[1]):
            # Its own table covers the bulk, but its density is exact far into the tails.
            whole = replace(density, ends=Ends(*self._support()[0].tolist()))
            return Tabulated(fit_panels(whole, STORED), self._domain, STORED.accuracy)
        return Tabulated(self._table, self._domain, self._accuracy)

    def _logpdf(self, x: Array) -> Array:
        logs = self._density.log_at(self._domain.wrap(x)[0])
        return np.where(self._domain.contains(x) | np.isnan(x[0]), logs, -np.inf)

    def _cdf(self, x: Array) -> Array:
        return self._cumulative.at(x)

    def _quantile(self, q: Array) -> Array:
        low, high = self._support()[0]
        return np.where(q == 0, low, np.where(q == 1, high, self._cumulative.inverse(q)))

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        return self._quantile(rng.random(n))[None]

    def _nodes(self) -> tuple[Array, Array]:
        x, weights = self._cumulative.table.nodes()
        return x[:, weights > 1e-30], weights[weights > 1e-30]

    def _frame(self) -> tuple[Array, Array]:
        low, median, high = self._quantile(np.array([0.16, 0.5, 0.84]))
        return np.array([median]), np.array([[(high - low) / 2]])

    def _landmarks(self) -> Array:
        return self._table.edges

    def expect(self, f: Callable[[Array], Any]) -> Any:
        """E f(X). Cells are halved where `f` is not resolved, so it may have kinks and jumps."""
        table = self._cumulative.table
        cells, total, size = table.cells.take(table.log_cell_masses > -100), 0.0, 0.0
        for rounds_left in range(45, -1, -1):
            logs = table.log_at(cells.points) - cells.log_factor(cells.points) - table.log_mass
            density = np.exp(logs)
            values = self._values(f, cells.points.reshape(1, -1))
            terms = (
                np.where(density > 0, values.reshape(*values.shape[:-1], *density.shape), 0)
                * density
            )
            flat = terms.reshape(-1, *density.shape)
            size = np.maximum(size, np.abs(flat * cells.weights).sum(axis=(1, 2)))
            errors = np.array([tail(np.abs(cells.coefficients(row))) for row in flat]) * cells.width
            done = (errors <= 1e-12 * np.reshape(size, (-1, 1))).all(axis=0) | ~cells.can_split
            done |= not rounds_left or len(cells) > 4000
            total = total + (terms * cells.weights)[..., done, :].sum(axis=(-2, -1))
            if done.all():
                break
            low, high = cells.low[~done], cells.high[~done]
            middle = (low + high) / 2
            cells = Cells(
                np.append(low, middle), np.append(middle, high), cells.n, Ends(*cells.ends)
            )
        return total

    @staticmethod
    def _values(f: Callable[[Array], Any], x: Array) -> Array:
        values = f(x)
        values = np.asarray(
            np.broadcast_arrays(*values) if isinstance(values, list | tuple) else values
        )
        values = np.broadcast_to(values, (*values.shape[:-1], x.shape[1]))
        return values[0] if values.shape == x.shape else values
