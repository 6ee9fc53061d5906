"""Filtering row by row."""

from abc import ABC, abstractmethod
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import DataError, SettingsError
from zakai.model import Model, Series, Step, read_series
from zakai.results import ErrorEstimate
from zakai_grids.arrays import Array

Start = list[list[tuple[float, Distribution] | None]]
"""A law by branch, and then by regime: each part's probability and law, or None if it has none."""


class Tracker(ABC):
    """A filter's running state. A call that raises leaves it as it was."""

    loglik: float
    error: ErrorEstimate | None = None
    converged: bool | None = None

    @abstractmethod
    def feed(self, row: Series) -> None:
        """Take the steps of one row."""

    @abstractmethod
    def posterior(self) -> Distribution:
        """The law after the last row, or the prior before any."""

    @abstractmethod
    def peek(self, row: Series) -> Distribution:
        """The law after the steps of an empty row, which are not kept."""

    @abstractmethod
    def smoothed(self, back: int) -> Distribution:
        """The law `back` rows before the last, given all the rows; 1 ≤ `back` ≤ the lag."""

    def snapshot(self) -> object:
        """All that changes from row to row, for a checkpoint."""
        return self

    def restored(self, snapshot: object) -> "Tracker":
        """This new tracker, brought to a `snapshot`."""
        assert isinstance(snapshot, Tracker)
        return snapshot

    def since(self, back: int) -> tuple[Start, list[Step]]:
        """The filtered law `back` rows before the last, and the steps after it."""
        raise SettingsError("This filter gives no law to restart from.")

    def start_by_regime(self, start: Start) -> None:
        """Before any row: replace the prior by one in which the state depends on the regime."""
        raise SettingsError("This filter cannot restart from a law for each regime.")


class Position(NamedTuple):
    """Where a stream stands, apart from its tracker. The names are those in a checkpoint."""

    lag: int
    rows: int
    width: int | None
    last_time: float
    time: float
    input: Array | None
    is_split: bool


class Stream:
    """A filter in progress, made by `filter.start`. Its memory does not grow with time."""

    _is_split = False
    """Whether a change of input has cut short the interval of the next increment."""

    def __init__(self, filter: Any, model: Model, tracker: Tracker, t0: float, lag: int) -> None:
        self._filter, self._model, self._tracker, self._lag = filter, model, tracker, lag
        self._rows = 0
        self._width: int | None = None  # known once a row has data
        self._last_time = self._time = _number(t0)
        self._input: Any = None
        self._first_reading: Step | None = None  # a checkpoint tries the model's functions on it

    def __repr__(self) -> str:
        return f"Stream({self._rows} rows, time={self._time!r}, loglik={self.loglik!r})"

    def _repr_html_(self) -> str:
        from zakai.io.report import notebook_stream

        return notebook_stream(self)

    @property
    def time(self) -> float:
        """The time at which `posterior` holds."""
        return self._time

    @property
    def posterior(self) -> Distribution:
        """The law of the state now."""
        if self._time == self._last_time:
            return self._tracker.posterior()
        return self._tracker.peek(self._row(np.nan, self._time, self._input))

    @property
    def loglik(self) -> float:
        """log p(the data so far)."""
        return float(self._tracker.loglik)

    @property
    def error(self) -> ErrorEstimate | None:
        """The largest errors of the rows so far, if the filter can estimate them."""
        return self._tracker.error

    @property
    def converged(self) -> bool | None:
        """Whether every row so far was within the tolerance, if the filter has one."""
        return self._tracker.converged

    def predict(self, t: float, u: Any = None) -> "Stream":
        """Move on to time `t`, under the input `u` if the model takes one."""
        self._move(t, u)
        self._row(np.nan, _number(t), u)  # refuse a bad time now, not at the next call
        self._time, self._input = _number(t), deepcopy(u)
        return self

    def update(self, y: Any, u: Any = None) -> "Stream":
        """Condition on a reading made now. Increments and counts cover the time since the last."""
        self._feed(y, self._time, self._input if u is None else u)
        return self

    def step(self, y: Any, t: float, u: Any = None) -> "Stream":
        """`predict(t)` and then `update(y)`."""
        self._move(t, u)
        self._feed(y, _number(t), u)
        return self

    def smoothed(self, back: int | None = None) -> Distribution:
        """The law of the state `back` rows before the last one (the lag, if not given)."""
        most = min(self._lag, max(self._rows - 1, 0))
        back = most if back is None else back
        if not isinstance(back, int | np.integer) or not 0 <= back <= most:
            raise SettingsError(
                f"This stream can look back {most} rows; got {back!r}. "
                "Start it with filter.start(model, lag=...) to keep more."
            )
        return self._tracker.smoothed(int(back)) if back else self._tracker.posterior()

    def save(self, path: str | Path) -> None:
        """Write a checkpoint, from which `zakai.load(path, model)` carries on."""
        from zakai.io.store.streams import save  # its libraries are slow to import

        save(self, path)

    def _at(self) -> Position:
        u = None if self._input is None else np.asarray(self._input, dtype=float)
        times = self._last_time, self._time
        return Position(self._lag, self._rows, self._width, *times, u, self._is_split)

    def _go_to(self, position: Position, first_reading: Step | None) -> None:
        self._lag, self._rows, self._width, self._last_time, self._time = position[:5]
        self._input, self._is_split, self._first_reading = *position[5:], first_reading

    def _move(self, t: float, u: Any) -> None:
        if _number(t) < self._time:
            raise DataError(
                f"times are out of order: row {self._rows} has {t:.12g}, and the stream is "
                f"already at {self._time:.12g}."
            )
        # Predictions are put off until a reading comes, unless the input changes on the way.
        if self._time > self._last_time and not np.array_equal(u, self._input):
            self._feed(np.nan, self._time, self._input)
            self._is_split = self._model.observation._integrated

    def _row(self, y: Any, t: float, u: Any) -> Series:
        model = self._model
        return read_series(
            model.signal,
            model.observation,
            [y],
            [t],
            self._last_time,
            None if u is None else [u],
            self._rows,
        )

    def _feed(self, y: Any, t: float, u: Any) -> None:
        row = self._row(np.nan if y is None else y, t, u)
        if self._is_split and row.seen.any():
            raise DataError(
                "The input changed since the last reading, and an increment or a count covers one "
                "input alone. Call update, with NaN if nothing was read, before each change."
            )
        width = row.y.shape[1] if row.seen.any() else self._width
        if self._width is None:
            self._model._try_out(row, prior_holds=not self._rows)
        elif width != self._width:
            raise DataError(
                f"row {self._rows} has {width} components; earlier rows had {self._width}. "
                "Use NaN for a component that is missing."
            )
        self._tracker.feed(row)
        if self._width is None and width is not None:
            self._first_reading = row.step(len(row) - 1)
        self._width = width
        self._rows += 1
        self._last_time, self._time, self._input = t, t, deepcopy(u)
        self._is_split = False


def _number(t: Any) -> float:
    try:
        if np.isfinite(time := float(t)):
            return time
    except (TypeError, ValueError):
        pass
    raise DataError(f"A time is a finite number; got {t!r}.")
