"""The array type, and arithmetic on logarithms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

NO_WEIGHT = 1e-20
"""A node with a smaller share of the mass can be left out: ten thousand such are one rounding."""


def log(values: Array | float) -> Array:
    """The logarithm, with -inf for anything that is not positive."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


def finite_max(logs: Array, axis: int | None = None) -> Array:
    """The maximum, kept as an axis of length one, and zero where it is not finite."""
    top = np.max(logs, axis=axis, keepdims=True)
    return np.where(np.isfinite(top), top, 0.0)


def log_sum(logs: Array, axis: int | None = None) -> Array:
    """log Σ exp(logs). On small arrays scipy's `logsumexp` costs ten times as much."""
    top = finite_max(logs, axis)
    return np.squeeze(log(np.exp(logs - top).sum(axis=axis, keepdims=True)) + top, axis)
