"""A result in other forms."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from zakai_grids.arrays import Array

if TYPE_CHECKING:
    from zakai.results.result import Result


class Readings(NamedTuple):
    """The arguments that `run` was given beside the times, with one entry for each row."""

    y: Array
    t0: float
    inputs: Array | None


class Exports:
    """The methods of `Result` that turn it into tables, files and pages.

    Each takes `labels`: the rows' own dates or names, to show in place of `times`. The work is
    imported late, because files sit above results and their libraries are slow to import.
    """

    labels: Any = None
    """Of a loaded result: the labels that it was saved with, as a pandas Index."""
    _filter_text = ""
    """Of a loaded result: its filter's settings, as the file has them."""

    def to_pandas(self, labels: Any = None, quantiles: Any = ()) -> Any:
        """A DataFrame: each component's mean, sd and any `quantiles`, then `logliks` and such."""
        from zakai.io.store.tables import to_pandas

        return to_pandas(cast("Result", self), labels, quantiles)

    def to_xarray(self, labels: Any = None) -> Any:
        """A Dataset of the moments, the data and the other fields; the verdict is in `attrs`."""
        from zakai.io.store.tables import to_xarray

        return to_xarray(cast("Result", self), labels)

    def save(
        self,
        path: str | Path,
        labels: Any = None,
        *,
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        """Write it whole, posteriors and all, as a NetCDF file for `zakai.load`."""
        from zakai.io.store.results import save

        save(cast("Result", self), path, labels, progress)

    def report(
        self,
        path: str | Path,
        labels: Any = None,
        *,
        title: str | None = None,
        notes: Sequence[str] = (),
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        """Write one HTML page: the verdict, any `notes`, the posteriors, residuals and grids."""
        from zakai.io.report import write_report

        write_report(cast("Result", self), path, labels, title, notes, progress)

    def _repr_html_(self) -> str:
        from zakai.io.report import notebook_result

        return notebook_result(cast("Result", self))

    @cached_property
    def _readings(self: Any) -> Readings:
        series, steps = self._series, self._steps
        y = series.y[steps]
        if self.model.observation._integrated:  # the steps of a gap share its increment evenly
            y = y * np.diff(steps, prepend=-1)[:, None]
        inputs = None if series.inputs is None else series.inputs[steps]
        return Readings(y, float(series.starts[0]), inputs)
