"""A strict reader: a cell that could mean two things is an error that names its line."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from zakai.errors import DataError
from zakai_grids.arrays import Array

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:.*)?")
_MISSING = {"", "na", "nan"}


@dataclass(frozen=True)
class Table:
    """The cells of a CSV file as text. `lines` holds each row's line number."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def index(self, name: str) -> int:
        """Where a column is. Letter case counts only if it tells two columns apart."""
        exact = [i for i, own in enumerate(self.header) if own == name]
        found = exact or [i for i, own in enumerate(self.header) if own.lower() == name.lower()]
        if len(found) != 1:
            raise DataError(
                f"{self.path} has {len(found) or 'no'} columns named {name!r}. "
                f"Its columns are {', '.join(map(repr, self.header))}."
            )
        return found[0]

    def text(self, name: str) -> list[str]:
        """A column as it was written."""
        column = self.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, names: Sequence[str]) -> Array:
        """Columns as floats, shape `(T, len(names))`. An empty cell, NA and NaN are missing."""
        values = np.full((len(self.rows), len(names)), np.nan)
        for j, name in enumerate(names):
            for k, cell in enumerate(self.text(name)):
                if cell.lower() in _MISSING:
                    continue
                if not _NUMBER.fullmatch(cell) or not np.isfinite(float(cell)):
                    cure = "Write numbers as 1234.5, and leave a missing one empty."
                    raise self._fault(k, name, f"{cell!r:.40} is not a finite number. {cure}")
                values[k, j] = float(cell)
        return values

    def times(self, name: str) -> Array:
        """A column of numbers, or of ISO dates as datetime64 (in UTC if they name a zone)."""
        cells = self.text(name)
        for k, cell in enumerate(cells):
            if cell.lower() in _MISSING:
                raise self._fault(k, name, "the time is missing. Give one, or drop the row.")
        values = self.numbers([name])[:, 0] if _NUMBER.fullmatch(cells[0]) else self._dates(name)
        if (early := values[1:] < values[:-1]).any():
            k = int(np.argmax(early)) + 1
            raise self._fault(k, name, f"{cells[k]} comes after {cells[k - 1]}. Sort by time.")
        return values

    def _dates(self, name: str) -> Array:
        moments: list[datetime] = []
        for k, cell in enumerate(self.text(name)):
            if (moment := parse_date(cell)) is None:
                fault = f"{cell!r:.40} is not a date. Write 2024-01-31 or 2024-01-31T13:00."
                raise self._fault(k, name, f"{fault} Or use numbers in every row.")
            if moments and (moment.tzinfo is None) != (moments[0].tzinfo is None):
                raise self._fault(k, name, "only some dates name a time zone. Give all, or none.")
            moments.append(moment)
        return np.array([as_datetime64(moment) for moment in moments])

    def _fault(self, row: int, name: str, fault: str) -> DataError:
        column = self.header[self.index(name)]
        return DataError(f"{self.path}, line {self.lines[row]}, column {column!r}: {fault}")


def parse_date(text: str) -> datetime | None:
    """An ISO date, with or without a time of day; None for anything else."""
    try:
        return datetime.fromisoformat(text) if _DATE.fullmatch(text) else None
    except ValueError:
        return None


def as_datetime64(moment: datetime) -> np.datetime64:
    """The same moment, in UTC if it names a zone."""
    plain = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return np.datetime64(plain, "us")


def read_csv(path: str | Path) -> Table:
    """Read a UTF-8 file with one header line and commas between cells."""
    path = Path(path)
    records = _records(path)
    while records and not records[-1][1]:
        records.pop()
    if len(records) < 2:
        raise DataError(f"{path} has no data. It needs a header line and at least one row.")
    header = records[0][1]
    if not any(header) or all(not c or _NUMBER.fullmatch(c) or parse_date(c) for c in header):
        raise DataError(f"{path}, line 1: expected the columns' names. Add a header line.")
    if len(header) == 1 and re.search("[;\t]", header[0]):
        raise DataError(f"{path}, line 1: cells are split by tabs or semicolons. Use commas.")
    # In a file of one column, a blank line is that column's empty cell.
    body = [(line, cells or [""]) for line, cells in records[1:] if cells or len(header) == 1]
    for line, cells in body:
        if len(cells) != len(header):
            raise DataError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}. "
                "Give every row one cell per column, with a point for decimals."
            )
    return Table(path, header, [cells for _, cells in body], [line for line, _ in body])


def _records(path: Path) -> list[tuple[int, list[str]]]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file, strict=True, skipinitialspace=True)
            try:
                return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
            except csv.Error as error:
                raise DataError(f"{path}, line {reader.line_num}: not CSV ({error}).") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from error
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
