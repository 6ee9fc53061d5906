"""Finished runs on disk.

The file is JSON, one value a line: a header with the format's version and the study's fingerprint,
then one line for each run. Lines are only ever appended, so a crash can spoil the last one at most.

The fingerprint sees a function at a few points at most, and that of version 1 can no longer be
worked out. So a file is trusted only once some of its runs have been repeated, to the same results.
"""

import base64
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from zakai import __version__
from zakai.errors import SettingsError
from zakai.studies.fingerprint import fingerprint, loosest_tol

FORMAT = "zakai runs"
VERSION = 2
_ARRAY_KINDS = "biufcU"
_UNREPEATABLE = {"cpu", "seconds", "storage", "warning", "doubt"}
"""The keys of a result that tell of the machine or of zakai's wording, and not of the study."""
_ROUNDING = 1e-9  # what another machine's arithmetic may leave, over a long series
_TOLERANCES = 5.0  # two versions are each within tol, and a squared error doubles their gap
_DEFAULT_TOL = 1e-6
_ANOTHER = "belongs to another study: the model, data, filters or settings differ"

Repeat = Callable[[list[int]], Iterable[tuple[int, Any]]]
"""Runs the tasks at these positions, and gives each position with its result."""


class Checkpoint:
    """`finished` holds what the file had when it was opened, by the task's position."""

    def __init__(
        self, path: str | os.PathLike[str], study: object, tasks: list[Any], repeat: Repeat
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise SettingsError(f"checkpoint is the path of a file; got {path!r}.")
        self.path = Path(path)
        self.finished: dict[int, Any] = {}
        self._header = {"format": FORMAT, "version": VERSION, "zakai": __version__}
        self._header["study"] = fingerprint(study, tasks)
        with self._usable():
            sound_bytes = self._read() if self.path.exists() else 0
        if not self.finished.keys() <= set(range(len(tasks))):
            raise self._refusal(_ANOTHER)
        self._confirm(repeat, max(loosest_tol(study), _DEFAULT_TOL))
        with self._usable():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("ab")
            self._file.truncate(sound_bytes)
        if not sound_bytes:
            self._write(self._header)

    @contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SettingsError(f"The checkpoint {self.path} cannot be used: {error}.") from error

    def __enter__(self) -> "Checkpoint":
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def add(self, position: int, result: Any) -> None:
        self._write({"run": position, "result": _encoded(result)})

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()

    def _read(self) -> int:
        """Load the finished runs, and return the length of the file's complete lines."""
        with self.path.open("rb") as file:
            first = file.readline(1000)
            if not first:
                return 0
            self._take_header(first)
            length = len(first)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                length += len(line)
                try:
                    entry = json.loads(line)
                    self.finished[int(entry["run"])] = _decoded(entry["result"])
                except (ValueError, KeyError, TypeError):
                    continue  # a spoilt run is simply run again
        return length

    def _take_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise self._refusal("is not a zakai checkpoint")
        if (version := header.get("version")) not in (1, VERSION):
            raise self._refusal(f"has format version {version}, and this zakai reads {VERSION}")
        if version == VERSION and header.get("study") != self._header["study"]:
            raise self._refusal(_ANOTHER)
        self._header = header

    def _confirm(self, repeat: Repeat, tol: float) -> None:
        """Repeat the first run that gave each kind of figure, so that every filter is tried."""
        stored, seen = {}, set[tuple[object, ...]]()
        for position in sorted(self.finished):
            figures = dict(_figures(self.finished[position]))
            if figures.keys() - seen:
                stored[position] = figures
                seen |= figures.keys()
        slack = 0.0 if self._header.get("zakai") == __version__ else _TOLERANCES * tol
        for position, result in repeat(list(stored)):
            then, now = stored[position], dict(_figures(result))
            if now.keys() != then.keys() or not all(_agree(now[k], then[k], slack) for k in now):
                raise self._refusal(
                    f"{_ANOTHER}, or a run draws numbers that its seed does not fix"
                )

    def _refusal(self, cause: str) -> SettingsError:
        return SettingsError(
            f"{self.path} {cause}. It is untouched. Name another file, or delete it to start again."
        )


def _figures(value: Any, *place: object) -> Iterator[tuple[tuple[object, ...], Any]]:
    """The numbers, texts and arrays within a result, each with its place there."""
    if not isinstance(value, dict | list | tuple) or not value:
        yield place, value
        return
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        if key not in _UNREPEATABLE:
            yield from _figures(part, *place, key)


def _agree(now: Any, then: Any, slack: float) -> bool:
    """`slack` is for the runs of another version. Errors near zero need it to be absolute too."""
    now, then = np.asarray(now), np.asarray(then)
    if now.shape != then.shape or not {now.dtype.kind, then.dtype.kind} <= set("fc"):
        return bool(np.array_equal(now, then))
    size = np.abs(then[np.isfinite(then)]).max(initial=0.0)
    with np.errstate(all="ignore"):
        return np.allclose(now, then, 0, _ROUNDING * size + slack * max(size, 1), equal_nan=True)


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _ARRAY_KINDS:
        shape = value.shape if isinstance(value, np.ndarray) else None
        return {"array": [value.dtype.str, shape, base64.b64encode(value.tobytes()).decode()]}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list):
        return [_encoded(item) for item in value]
    if type(value) is tuple:
        return {"tuple": [_encoded(item) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    raise SettingsError(
        "A checkpoint holds numbers, strings, None, arrays, and lists, tuples and dicts of these; "
        f"a run returned a {type(value).__name__}. Return the fields that you need from it."
    )


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "tuple" in value:
        return tuple(_decoded(value["tuple"]))
    if "dict" in value:
        return dict(_decoded(value["dict"]))
    dtype, shape, text = value["array"]
    flat = np.frombuffer(base64.b64decode(text), dtype=dtype)
    return flat[0] if shape is None else flat.reshape(shape).copy()
