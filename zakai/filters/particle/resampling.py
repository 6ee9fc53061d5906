"""Choosing particles in proportion to their weights."""

import numpy as np

from zakai_grids.arrays import Array


def systematic(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` indices from one uniform draw; each is within one of its expected number of copies."""
    return select(weights, (rng.random() + np.arange(n)) / n)


def select(weights: Array, levels: Array) -> Array:
    """The indices at which the running sum of the weights passes `levels`, in [0, 1]."""
    running = np.cumsum(weights)
    # Rounding must not carry a level past the last particle that has any weight.
    targets = np.minimum(levels * running[-1], np.nextafter(running[-1], 0.0))
    return np.searchsorted(running, targets, side="right")
