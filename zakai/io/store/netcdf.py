"""The container: a NetCDF-4 file with a format version, and a checksum after its last byte."""

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zakai import __version__
from zakai.errors import DataError, SettingsError, ZakaiError
from zakai.filters.machine import machine_bytes
from zakai.io.atomic import replacing

RESULT, STREAM = "zakai result", "zakai stream"
VERSIONS = {RESULT: 1, STREAM: 2}
PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SEAL = b"zakai crc32 "


class Draft(io.FileIO):
    """A file whose writes never fail, because HDF5 can crash the process after one that does.

    What could not be written is held in memory until `check` raises the error.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, rest = self.tell(), memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error
        if self._error:
            self._held.append((start, bytes(data)))
            self.seek(start + size)
        return size

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._held:
            low, high = max(at, start), min(at + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - at : high - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return size or 0

    def check(self) -> None:
        if self._error:
            raise self._error


@contextmanager
def writing(path: str | Path, kind: str) -> Iterator[tuple[Any, Draft]]:
    """An open `h5netcdf.File`, which replaces `path` only if all goes well."""
    import h5netcdf

    with replacing(path) as name:
        with Draft(name) as draft:
            with h5netcdf.File(draft, "w") as file:
                file.attrs["format"], file.attrs["format_version"] = kind, VERSIONS[kind]
                file.attrs["zakai_version"] = __version__
                yield file, draft
            draft.check()
        with name.open("r+b") as raw:
            raw.write(_seal(raw, name.stat().st_size))


@contextmanager
def reading(path: str | Path) -> Iterator[Any]:
    """An open `h5netcdf.File` of a version that we know. A fault in the block means damage."""
    import h5netcdf

    if not isinstance(path, str | os.PathLike):
        raise SettingsError(f"path is the name of a file; got a {type(path).__name__}.")
    name = Path(path).expanduser()
    _check_bytes(name)
    with blamed_on(path), h5netcdf.File(str(name), "r", decode_vlen_strings=True) as file:
        if not (latest := VERSIONS.get(str(file.attrs.get("format")))):
            raise _foreign(path)
        version = int(file.attrs["format_version"])
        if version > latest:
            raise DataError(
                f"{path} has format version {version}, written by zakai "
                f"{file.attrs.get('zakai_version')}, and this zakai reads up to version {latest}. "
                "Upgrade zakai."
            )
        if version < 1:
            raise ValueError(f"its format version is {version}")
        _check_size(file, path)
        yield file


@contextmanager
def blamed_on(path: str | Path) -> Iterator[None]:
    """Report whatever goes wrong in making sense of a file's contents as damage to it."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ZakaiError) and str(path) in str(error):
            raise
        raise _damaged(path, f"{type(error).__name__}: {error}") from error


def _seal(raw: Any, size: int) -> bytes:
    """The checksum of the first `size` bytes, as it is written after them."""
    raw.seek(0)
    checksum = 0
    for start in range(0, size, 2**22):
        checksum = zlib.crc32(raw.read(min(2**22, size - start)), checksum)
    return _SEAL + b"%08x" % checksum


def _check_bytes(path: Path) -> None:
    """Before HDF5 sees the file. Another tool that edits it drops the seal, which is no fault."""
    try:
        with path.open("rb") as raw:
            if raw.read(len(_SIGNATURE)) != _SIGNATURE:
                raise _foreign(path)
            size = raw.seek(max(path.stat().st_size - len(_SEAL) - 8, 0))
            written = raw.read()
            if written.startswith(_SEAL) and written != _seal(raw, size):
                raise _damaged(path, "its checksum does not match")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error


def _check_size(file: Any, path: str | Path) -> None:
    numbers = 0.0
    for group in [file, *file.groups.values()]:
        for variable in group.variables.values():
            size = float(getattr(variable.dtype, "itemsize", 8))
            for length in variable.shape:
                size *= length
            numbers += size
    if numbers > machine_bytes():
        raise DataError(
            f"{path} unpacks to {numbers / 2**30:,.0f} GiB, more than this machine's memory. "
            "xarray.open_dataset reads its moments alone."
        )


def _foreign(path: str | Path) -> DataError:
    return DataError(
        f"{path} is not a file that result.save or stream.save wrote, or its start is damaged."
    )


def _damaged(path: str | Path, symptom: str) -> DataError:
    return DataError(
        f"{path} is damaged or incomplete ({symptom:.200}). Copy it again, or repeat the run."
    )
