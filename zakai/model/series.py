"""Data, checked and laid out as the steps that a filter takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zakai.errors import DataError
from zakai.model.integrated import Counts
from zakai.model.observations import Observation
from zakai.model.signals import Signal
from zakai.model.step import Step
from zakai_grids.arrays import Array

MOST_HIDDEN_STEPS = 10_000_000


@dataclass(frozen=True)
class Series:
    """Consecutive steps, one per entry of each array.

    A gap of several steps of a map is filled with hidden steps, so every step moves the signal
    once or not at all. `shown` marks the steps that end at a row of the user's data.
    """

    starts: Array
    times: Array
    gaps: Array
    inputs: Array | None
    y: Array
    rows: Array
    shown: Array

    @staticmethod
    def of_row(row: list[Step]) -> "Series":
        """The steps of one row, of which the last is shown."""
        starts, times, gaps, inputs, readings, rows = zip(*row, strict=True)
        width = max(1 if y is None else len(y) for y in readings)
        return Series(
            np.array(starts),
            np.array(times),
            np.array(gaps),
            None if inputs[0] is None else np.array(inputs),
            np.array([np.full(width, np.nan) if y is None else y for y in readings]),
            np.array(rows),
            np.arange(len(row)) == len(row) - 1,
        )

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def seen(self) -> Array:
        """Which steps have any data."""
        return np.asarray(~np.isnan(self.y).all(axis=1))

    def step(self, k: int) -> Step:
        return Step(
            float(self.starts[k]),
            float(self.times[k]),
            float(self.gaps[k]),
            None if self.inputs is None else self.inputs[k],
            self.y[k] if self.seen[k] else None,
            int(self.rows[k]),
        )

    def part(self, first: int, stop: int | None = None) -> "Series":
        return self.take(slice(first, stop))

    def take(self, steps: slice | Array) -> "Series":
        """Some of the steps, which need not be consecutive."""
        parts: list[Any] = [a if a is None else a[steps] for a in self._arrays()]
        return Series(*parts)

    def followed_by(self, later: "Series") -> "Series":
        y = [s.y for s in (self, later)]
        width = max(part.shape[1] for part in y)  # a stream's empty rows have no known width
        y = [np.full((len(p), width), np.nan) if np.isnan(p).all() else p for p in y]
        if y[0].shape[1] != y[1].shape[1]:
            raise DataError(
                f"row {later.rows[0]} has {y[1].shape[1]} components; earlier rows had "
                f"{y[0].shape[1]}."
            )
        pairs = list(zip(self._arrays(), later._arrays(), strict=True))
        pairs[4] = (y[0], y[1])
        joined: list[Any] = [None if a is None or b is None else np.concatenate([a, b])
                             for a, b in pairs]  # fmt: skip
        return Series(*joined)

    def _arrays(self) -> list[Any]:
        return [self.starts, self.times, self.gaps, self.inputs, self.y, self.rows, self.shown]


def read_series(
    signal: Signal,
    observation: Observation,
    y: Any,
    times: Any = None,
    t0: float | None = None,
    inputs: Any = None,
    first_row: int = 0,
) -> Series:
    """Check the arguments of `run`, and apply its defaults."""
    data = _table(y, "y", first_row)
    if times is None:
        clock = np.arange(len(data), dtype=float) + observation._integrated
    else:
        clock = _times(times, len(data), first_row)
    origin = _origin(t0, 0.0 if observation._integrated else clock[0], clock[0])
    starts = np.concatenate([[origin], clock[:-1]])
    observation._check_data(data, clock - starts, first_row)
    controls = _inputs(inputs, len(data), "u" in signal._uses + observation._uses, first_row)
    rows = first_row + np.arange(len(data))
    shown = np.ones(len(data), dtype=bool)
    series = Series(starts, clock, clock - starts, controls, data, rows, shown)
    return _unit_steps(series, observation) if signal._discrete else series


def _floats(values: Any, name: str, first_row: int) -> Array:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    if hasattr(values, "isna"):  # pandas, whose own missing value is no float
        values = np.where(np.asarray(values.isna()), np.nan, np.asarray(values, dtype=object))
    try:
        if np.asarray(values).dtype.kind in "Mmc":
            raise TypeError
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(_first_fault(values, name, first_row)) from error


def _first_fault(values: Any, name: str, first_row: int) -> str:
    cure = "use NaN where a value is missing"
    if name == "times":
        cure = "turn dates into days, say, with (dates - dates[0]) / np.timedelta64(1, 'D')"
    for row, entry in enumerate(values if np.iterable(values) else []):
        try:
            if np.asarray(entry).dtype.kind in "Mmc":
                raise TypeError
            if np.array(entry, dtype=float).shape != np.shape(next(iter(values))):
                return f"row {first_row + row} of {name} differs in length from the first row."
        except (TypeError, ValueError):
            return f"{name} must be real numbers, and row {first_row + row} is {entry!r}: {cure}."
    return f"{name} must be an array of numbers; got {values!r:.80}."


def _table(values: Any, name: str, first_row: int) -> Array:
    table = _floats(values, name, first_row)
    if table.ndim not in (1, 2) or not table.size:
        raise DataError(f"{name} needs the shape (T,) or (T, m), not empty; got {table.shape}.")
    table = table.reshape(len(table), -1)
    infinite = np.flatnonzero(np.isinf(table).any(axis=1))
    if len(infinite):
        raise DataError(
            f"row {first_row + infinite[0]} of {name} is infinite. Use NaN for a missing value."
        )
    return table


def _times(times: Any, length: int, first_row: int) -> Array:
    clock = _floats(times, "times", first_row)
    if clock.shape != (length,):
        raise DataError(f"times needs one entry for each of {length} rows; got {clock.shape}.")
    unknown = np.flatnonzero(~np.isfinite(clock))
    if len(unknown):
        raise DataError(f"row {first_row + unknown[0]} has no finite time. Give one, or drop it.")
    early = np.flatnonzero(np.diff(clock) < 0) + 1
    if len(early):
        k = early[0]
        raise DataError(
            f"times are out of order: row {first_row + k} has {clock[k]:.12g}, after "
            f"{clock[k - 1]:.12g}. Sort the rows by time."
        )
    return clock


def _origin(t0: Any, default: float, first_time: float) -> float:
    try:
        origin = default if t0 is None else float(t0)
    except (TypeError, ValueError) as error:
        raise DataError(f"t0 must be a number; got {t0!r}.") from error
    if not -np.inf < origin <= first_time:
        raise DataError(
            f"The prior holds at t0 = {origin:.12g}, and the first row's time is "
            f"{first_time:.12g}. Give a finite t0 that is no later."
        )
    return origin


def _inputs(inputs: Any, length: int, needed: bool, first_row: int) -> Array | None:
    if inputs is None:
        if needed:
            raise DataError("The model's functions name u, so give inputs, one row per time.")
        return None
    table = _table(inputs, "inputs", first_row)
    if len(table) != length:
        raise DataError(f"inputs needs one row for each of {length} times; got {len(table)}.")
    unknown = np.flatnonzero(np.isnan(table).any(axis=1))
    if len(unknown):
        raise DataError(f"row {first_row + unknown[0]} of inputs is missing; inputs must be known.")
    return table


def _unit_steps(series: Series, observation: Observation) -> Series:
    """Fill each gap with the steps that a discrete-time signal takes across it."""
    whole = np.round(series.gaps)
    slack = 1e-9 + 4e-16 * np.abs(series.times)
    broken = np.flatnonzero(np.abs(series.gaps - whole) > slack)
    if len(broken):
        raise DataError(
            f"A Map or Transition takes one step per unit of time, but row {series.rows[broken[0]]}"
            f" comes after a gap of {series.gaps[broken[0]]:.12g}. Rescale times, leave them out "
            "for one step per row, or use a Diffusion."
        )
    widest = int(np.argmax(whole))
    if np.maximum(whole - 1, 0).sum() > MOST_HIDDEN_STEPS:
        raise DataError(
            f"The gaps in times add more than {MOST_HIDDEN_STEPS:,} steps of the map; the one "
            f"before row {series.rows[widest]} is {whole[widest]:.12g}. Rescale times, or set t0."
        )
    if isinstance(observation, Counts) and (long := (whole > 1) & series.seen).any():
        raise DataError(
            f"row {series.rows[np.argmax(long)]} holds a count over {whole[np.argmax(long)]:.0f} "
            "steps of a map. Give one row per step (NaN where unknown), set t0 one step before "
            "the first row, or use a Diffusion."
        )
    repeats = np.maximum(whole, 1).astype(int)
    index = np.repeat(np.arange(len(series)), repeats)
    steps_left = np.cumsum(repeats)[index] - 1 - np.arange(len(index))
    times, shown = series.times[index] - steps_left, steps_left == 0
    if observation._integrated:  # a straight path shares its increment evenly
        y = series.y[index] / repeats[index, None]
    else:
        y = np.where(shown[:, None], series.y[index], np.nan)
    inputs = None if series.inputs is None else series.inputs[index]
    starts = times - np.minimum(whole[index], 1)
    return Series(starts, times, whole[index], inputs, y, series.rows[index], shown)
