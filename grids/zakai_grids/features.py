"""Finding the kinks, jumps and level crossings of a function of one variable."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.cells import EPSILON

Function = Callable[[Array], Array]
"""From a flat array of points to as many values."""

_PROBES = np.linspace(0, 1, 33)


def sharpest(function: Function, low: Array, high: Array) -> tuple[Array, Array]:
    """The least smooth point of each interval, and whether it is a true kink or jump."""
    start, width = low.copy(), high - low
    active = np.arange(len(low))
    for _ in range(18):
        x = start[active, None] + width[active, None] * _PROBES
        values = np.nan_to_num(function(x.ravel()), nan=-1e300, posinf=1e300, neginf=-1e300)
        values = values.reshape(x.shape)
        bends = np.abs(np.diff(values, 4))
        worst = bends.argmax(axis=1)
        rows = np.arange(len(active))
        slope = np.abs(values[:, -1] - values[:, 0]) / width[active]
        noise = 64 * EPSILON * (np.abs(values[rows, worst]) + 1e-2 * slope * np.abs(x[:, 0]))
        visible = bends[rows, worst] > noise
        start[active[visible]] = x[rows, worst][visible]
        width[active[visible]] /= 8
        active = active[visible & (width[active] > 2 * EPSILON * np.abs(x[:, 0]))]
        if not len(active):
            break
    found = start + width / 2
    room = np.minimum(found - low, high - found)  # a steep, smooth end is no kink
    return found, (width < 1e-5 * room) | (width < 1e3 * EPSILON * np.abs(found))


def with_extremes(function: Function, x: Array) -> Array:
    """The ordered points `x`, and each maximum and minimum of `function` that they bracket."""
    slopes = np.sign(np.diff(function(x)))
    turns = np.flatnonzero(slopes[1:] * slopes[:-1] < 0)
    low, width, rows = x[turns], x[turns + 2] - x[turns], np.arange(len(turns))
    for _ in range(8 if len(turns) else 0):
        points = low[:, None] + width[:, None] * _PROBES
        best = np.argmax(
            function(points.ravel()).reshape(points.shape) * slopes[turns, None], axis=1
        )
        low, width = points[rows, best] - width / 32, width / 16
    return np.union1d(x, low + width / 2)


def crossings(function: Function, x: Array, values: Array, levels: Array) -> tuple[Array, Array]:
    """Where `function`, sampled as `values` at the ordered `x`, meets each of `levels`.

    Returns the index of the level and the position, for every crossing that the samples bracket.
    """
    known = np.isfinite(values)
    x, values = x[known], values[known]
    turns = np.flatnonzero(np.diff(np.diff(values) > 0)) + 1
    which, left = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for first, last in pairwise([0, *turns.tolist(), len(x) - 1] if len(x) > 1 else []):
        sign = 1.0 if values[last] > values[first] else -1.0
        place = np.searchsorted(sign * values[first : last + 1], sign * levels)
        inside = np.flatnonzero((place > 0) & (place <= last - first))
        which.append(inside)
        left.append(first + place[inside] - 1)
    index, before = np.concatenate(which), np.concatenate(left)
    if not len(index):
        return index, np.zeros(0)
    bracket = x[before], x[before + 1], values[before], values[before + 1]
    return index, _solve(function, levels[index], *bracket)


def _solve(function: Function, level: Array, a: Array, b: Array, fa: Array, fb: Array) -> Array:
    """The Illinois method on many brackets at once."""
    fa, fb = fa - level, fb - level
    for _ in range(40):
        c = np.where(fb != fa, b - fb * (b - a) / (fb - fa), b)
        c = np.clip(np.where(np.isfinite(c), c, b), np.minimum(a, b), np.maximum(a, b))
        fc = function(c) - level
        settled = (np.abs(c - b) <= 2 * EPSILON * np.abs(c)) | (
            np.abs(fc) <= EPSILON * np.abs(level)
        )
        flipped = (fc > 0) != (fb > 0)
        a, fa = np.where(flipped, b, a), np.where(flipped, fb, fa / 2)
        b, fb = c, fc
        if settled.all():
            break
    return b
