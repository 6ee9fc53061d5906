"""How many clouds to keep, and whether they fit."""

import math
import os
from contextlib import suppress
from pathlib import Path

from zakai.errors import SettingsError

_KEEP_ALL_BYTES = 32 * 2**20
_WORKING_CLOUDS = 8


def stride(n: int, dim: int, steps: int) -> int:
    """Steps between checkpoints: every cloud of a small run, else about √steps of them."""
    return 1 if steps * _cloud_bytes(n, dim) <= _KEEP_ALL_BYTES else math.isqrt(steps) + 1


def require_room(n: int, dim: int, clouds: int) -> None:
    """Refuse a run that would keep more than the machine holds."""
    each, room = (clouds + _WORKING_CLOUDS) * _cloud_bytes(1, dim), _machine_bytes()
    if n * each > room:
        raise SettingsError(
            f"{n:,} particles need about {n * each / 2**30:,.1f} GiB of memory here, and there "
            f"are {room / 2**30:,.1f}. Take n below {room // each:,}."
        )


def _cloud_bytes(n: int, dim: int) -> int:
    return 8 * n * (dim + 3)


def _machine_bytes() -> int:
    room = 16 * 2**30  # where the system does not say
    with suppress(AttributeError, ValueError, OSError):
        room = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):  # a container may be allowed less
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return room
