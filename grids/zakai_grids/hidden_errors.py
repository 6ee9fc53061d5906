"""How much a kink, a jump or a spike between the nodes may spoil a sum over them."""

from math import comb

import numpy as np
from scipy.ndimage import correlate1d

from zakai_grids.arrays import Array

SUBNODES = 16
"""Samples to a node. A function that the nodes resolve then has differences under 1e-9."""
_ORDER = 12
_DIFFERENCE = np.array([(-1.0) ** k * comb(_ORDER, k) for k in range(_ORDER + 1)])
_PER_KINK = 12 * comb(_ORDER - 2, _ORDER // 2 - 1) / 2
"""A change of slope J gives a difference of 126 J δ or more; the nodes err by J h / 12."""
_NARROW = 4.0  # the bend of a peak whose sd is half a node


def hidden_errors(logs: Array, subnodes: float) -> Array:
    """For rows of finely spaced samples: the error that each place may put in a sum."""
    logs = np.fmax(logs, -700.0)
    values, half = np.exp(logs), _ORDER // 2
    errors = np.abs(correlate1d(values, _DIFFERENCE)) * (subnodes / _PER_KINK)
    errors[:, :half] = errors[:, -half:] = 0.0
    rises = np.diff(logs)
    rows, places = np.nonzero((rises[:, :-1] > 0) & (rises[:, 1:] <= 0))
    is_narrow = (rises[rows, places] - rises[rows, places + 1]) * subnodes**2 > _NARROW
    # A kink at a summit bends as much, but what follows it does not.
    beyond = np.minimum(places + 3, rises.shape[1] - 1)
    is_narrow &= (rises[rows, places + 1] - rises[rows, beyond]) * subnodes**2 > _NARROW / 4
    spikes = rows[is_narrow], places[is_narrow] + 1
    errors[spikes] = np.maximum(errors[spikes], values[spikes])
    return errors
