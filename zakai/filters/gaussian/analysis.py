"""Regressions over an ensemble, whose members are columns."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from zakai.filters.kalman.algebra import Channel, root_of
from zakai.filters.kalman.normal import Normal, Reading, nearest_turn, observe
from zakai.model import Step
from zakai_grids.arrays import Array


class Readings(NamedTuple):
    """The real reading, each member's without noise, its draw of the noise, and the noise's cov."""

    y: Array
    values: Array
    errors: Array
    cov: Array
    periods: Array | None


def anomalies(x: Array, periods: Array | None) -> tuple[Array, Array]:
    """The members' mean and their gaps from it. Angles unwind about their mean direction."""
    anchor = x[:, :1].copy()
    for axis, period in enumerate([] if periods is None else periods):
        if period:
            turns = np.exp(2j * np.pi * (x[axis] - anchor[axis]) / period)
            anchor[axis] += period * np.angle(turns.sum()) / (2 * np.pi)
    gaps = nearest_turn(x - anchor, periods)
    shift = gaps.mean(axis=1)
    gaps -= shift[:, None]
    gaps[np.abs(gaps).max(axis=1) < 1e-15 * np.abs(anchor[:, 0])] = 0.0  # rounding is no spread
    return anchor[:, 0] + shift, gaps


def analyse(readings: Readings, step: Step) -> tuple[Callable[[Array], Array], float, float]:
    """The map from anomalies to their shifts, the log-evidence, and the innovation's size in sd."""
    y, values, errors, cov, periods = readings
    centre, gaps = anomalies(values, periods)
    scaled = gaps / (values.shape[1] - 1)
    forecast = Normal(centre, root_of(scaled @ gaps.T))
    sensor = Channel(np.eye(len(y)), np.zeros(len(y)), root_of(cov))
    after, inverse, innovation = observe(forecast, Reading(sensor, y, periods), step)
    white = inverse.whitening
    misses = white @ (innovation[:, None] - gaps - (errors - errors.mean(axis=1, keepdims=True)))
    loadings = (white @ scaled).T
    return lambda x: x @ loadings @ misses, after.loglik, math.hypot(*white @ innovation)


def regress(before: Array, after: Array, smoothed: Array, periods: Array | None) -> Array:
    """How far `before` shifts, by its regression on `after`, when `after` becomes `smoothed`."""
    centre, gaps = anomalies(after, periods)
    later, later_gaps = anomalies(smoothed, periods)
    shifts = nearest_turn(later - centre, periods)[:, None] + later_gaps - gaps
    scale = np.abs(gaps).max(axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    gain = np.linalg.lstsq((gaps / scale).T, anomalies(before, periods)[1].T, rcond=1e-10)[0].T
    return np.asarray(gain @ (shifts / scale))
