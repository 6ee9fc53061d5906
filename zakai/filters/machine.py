"""How much memory there is, so that a run too large for it can be refused beforehand."""

import os
from contextlib import suppress
from pathlib import Path


def machine_bytes() -> int:
    room = 16 * 2**30  # where the system does not say
    with suppress(AttributeError, ValueError, OSError):
        room = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):  # a container may be allowed less
        room = min(room, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return room
