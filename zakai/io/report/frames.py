"""One pass over the posteriors, for all that the page shows of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from zakai.distributions import Distribution
from zakai.io.report.clock import Clock, beside
from zakai.io.store.grid_extent import grid_extent
from zakai.plot.fan import columns_of, spread_rows
from zakai.plot.panel import Column
from zakai.results import Result
from zakai_grids.arrays import Array

_MOST_ROWS = {1: 400, 2: 100, 3: 40}
"""By dimension, since a marginal costs more in each."""
_DRAWS = 500
_SCALE = 1000  # heights and draws are whole numbers up to this, which keeps the page small


class Frames:
    """Evenly spread `rows`, with each one's `columns` and `grids`."""

    def __init__(self, result: Result, progress: Callable[[int, int], None] | None) -> None:
        self._result, dim = result, len(result.names)
        self.rows = spread_rows(len(result.times), _MOST_ROWS[min(dim, 3)])
        self.columns: list[list[Column]] = []
        self._draws: list[Array] = []
        self._is_atomic: list[bool] = []
        grids = []
        for row in self.rows:
            law = result.posterior(row)
            self.columns.append(columns_of(result, row, law))
            self._draws.append(_plane_draws(law))
            self._is_atomic.append(law._is_atomic)
            grids.append(grid_extent(result, row))
            if progress:
                progress(len(grids), len(self.rows))
        self.grids = {row: grid for row, grid in zip(self.rows, grids, strict=True) if grid}

    def for_slider(self, clock: Clock, places: Array) -> list[dict[str, Any]]:
        """`places` says how far across a chart each row is."""
        return [
            {
                "row": row,
                "label": clock.label(row),
                "place": round(float(places[j]), 5),
                "laws": [self._law(j, i) for i in range(len(self._result.names))],
                "draws": self._scatter(j),
            }
            for j, row in enumerate(self.rows)
        ]

    def _law(self, j: int, i: int) -> dict[str, Any]:
        column, row = self.columns[j][i], self.rows[j]
        low, median, high = column.quantiles[[1, 3, 5]]
        cells = 40 if self._is_atomic[j] else 160
        edges = np.linspace(column.points[0], column.points[-1], cells + 1)
        masses = np.maximum(np.diff(np.interp(edges, column.points, column.cdf)), 0)
        sd, is_known = self._result.sd[row, i], column.quantiles[0] == column.quantiles[-1]
        numbers = {"mean": self._result.mean[row, i], "median": median, "low": low, "high": high}
        return {
            "text": {name: beside(value, (high - low) / 3) for name, value in numbers.items()}
            | {"sd": f"{sd:.4g}"},
            "span": edges[[0, -1]].tolist(),
            "interval": [float(low), float(high)],
            "period": self._result.model._domain.periods[i],
            "heights": None if is_known else _whole(masses / (masses.max() or 1)),
        }

    def _scatter(self, j: int) -> list[list[int]]:
        """Draws of the first two components, as shares of the spans of their densities."""
        return [
            _whole(np.clip((x - column.points[0]) / np.ptp(column.points), -1, 2))
            if column.quantiles[0] < column.quantiles[-1]
            else [_SCALE // 2] * len(x)
            for x, column in zip(self._draws[j], self.columns[j], strict=False)
        ]


def _plane_draws(law: Distribution) -> Array:
    return law.sample(_DRAWS, seed=0)[:2] if law.dim > 1 else np.zeros((0, 0))


def _whole(shares: Array) -> list[int]:
    return np.round(_SCALE * shares).astype(int).tolist()
