"""What is kept of one component's predictive law."""

from typing import NamedTuple

import numpy as np

from zakai_grids.arrays import Array


class Summary(NamedTuple):
    """Its moments, and where the reading fell in it."""

    mean: float
    variance: float
    below: float = np.nan
    """P(Y < y)."""
    at: float = 0.0
    """P(Y = y)."""


def moments(values: Array, weights: Array) -> tuple[float, float]:
    """The mean and variance of weighted values."""
    mean = float(values @ weights)
    return mean, float((values - mean) ** 2 @ weights)
