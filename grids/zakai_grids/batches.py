"""Long loops in pieces: bounded memory, a prompt Ctrl-C, and threads where they pay."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from zakai_grids.arrays import Array


def thread_count() -> int:
    """`OMP_NUM_THREADS` if it is set, else the cores that this process may use."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdigit():
        return max(int(setting), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(
    work: Callable[[int, int], Array], count: int, size: int, threaded: bool = False
) -> Array:
    """`work(first, stop)` over `range(count)`, joined. Users' functions are never threaded."""
    if count <= size:
        return work(0, count)
    joined, firsts = np.empty(count), range(0, count, size)

    def fill(first: int) -> None:
        with np.errstate(all="ignore"):
            joined[first : first + size] = work(first, min(first + size, count))

    if threaded and (threads := thread_count()) > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, firsts))
    else:
        for first in firsts:
            fill(first)
    return joined


def along(matrix: Array, values: Array, axis: int) -> Array:
    """`matrix` applied along one axis of `values`."""
    axis %= values.ndim
    shape = (*values.shape[:axis], len(matrix), *values.shape[axis + 1 :])
    if axis == values.ndim - 1:
        return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(shape)
    stacked = values.reshape(int(np.prod(values.shape[:axis])), values.shape[axis], -1)
    return (matrix @ stacked).reshape(shape)
