"""How well a lattice resolves a function, axis by axis, and which of its nodes matter."""

from functools import lru_cache
from math import comb

import numpy as np
from scipy import ndimage

from zakai_grids.arrays import Array
from zakai_grids.batches import along
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, OPEN, PERIODIC, WALL_ORDER
from zakai_grids.goal import Goal
from zakai_grids.lattice_table import Interpolation, LatticeTable

SCOUTING = (20.0, 60.0, 150.0)
"""Depths below the rim, in logs, at which to look for separate faint modes."""
_MOST_CHANGE = 0.35, 1.5  # of a spacing, in one round
MOMENT_DIGITS = 3.5
"""Spare accuracy, in logs, for sums of a Gaussian. Empirical: it pays for moments, which converge
more slowly than the mass."""
_MOST_FAINT_MODES, _FAINT_MODE_DEPTH = 20, 10
"""Empirical: how many are kept, and how far down in logs. Each costs nodes at every later step."""
_ALIASING_GAIN, _ALIASING_POWER = 3.5, 0.7
"""Every other node errs by some e^-a. All of them then err by e^-4a for a Gaussian and e^-2a near a
pole, with spacing ∝ a^½ and ∝ a. Empirical: these lie between the two cases."""
_WALL_ERROR = 0.02
"""Empirical: the error of the end weights, over the eighth difference beside the wall."""
_REFINING_ORDER, _COARSENING_ORDER = 0.75, 1.1
"""The share of a stencil's order that is believed. Empirical: both lean towards more nodes, to save
a round."""
_VALUES_PREMIUM = 1.15
"""Empirical: values must allow this much more spacing on each axis to be preferred."""


def highest_order(dim: int, of_logs: bool) -> int:
    """A stencil has order^dim nodes. Logarithms have poles nearby, and gain less from order."""
    if dim <= 2:
        return 14 if of_logs else 22
    return {3: 10 if of_logs else 12, 4: 8}.get(dim, 4)


@lru_cache(maxsize=256)
def error_matrix(n: int, kind: int, order: int) -> Array:
    """From values along an axis to the error of interpolating beside each node."""
    matrix = np.zeros((n, n))
    for node in range(n):
        below = max(node, WALL_ORDER // 2) if kind & LOW_WALL else node
        above = max(n - 1 - node, WALL_ORDER // 2) if kind & HIGH_WALL else n - 1 - node
        half = (
            order // 2 if kind == PERIODIC else max(min(order // 2, below, above, (n - 1) // 2), 1)
        )
        first = node - half if kind == PERIODIC else min(max(node - half, 0), n - 1 - 2 * half)
        # Interpolating at a midpoint errs by this multiple of the highest difference. Empirical:
        # each node by which the stencil is off centre triples it.
        size = comb(2 * half, half) / 16**half * 3.0 ** abs(first + half - node) ** (half > 1)
        weights = [size * (-1) ** k * comb(2 * half, k) for k in range(2 * half + 1)]
        np.add.at(matrix[node], (first + np.arange(2 * half + 1)) % n, weights)
    return matrix


def log_curvatures(table: LatticeTable) -> list[Array]:
    """Minus the second difference of the logs along each axis; zero beside a zero."""
    lattice, logs = table.lattice, table.relative
    has_zeros = logs.min() == -np.inf
    finite = np.where(logs == -np.inf, 0.0, logs) if has_zeros else logs
    found = []
    for axis, (n, kind) in enumerate(zip(lattice.shape, lattice.kinds.tolist(), strict=True)):
        second = _second_difference(n, kind == PERIODIC)
        bend = np.maximum(along(second, finite, axis), 0)
        if has_zeros:
            bend[along(np.abs(second), (logs == -np.inf).astype(float), axis) > 0] = 0.0
        found.append(bend)
    return found


def peak_heights(table: LatticeTable, curvatures: list[Array]) -> Array:
    """How high the logs may rise beside each node: κ/8 for a parabola, and a third more."""
    return table.relative + sum(curvatures) / 6


@lru_cache(maxsize=64)
def _second_difference(n: int, periodic: bool) -> Array:
    matrix = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    if not periodic:
        matrix[0], matrix[-1] = matrix[1], matrix[-2]
    return matrix


def significant(heights: Array, rim: float, scout: bool) -> Array:
    """The nodes within `rim` of the top, and those round each separate mode not far below that."""
    marked = heights > -rim
    if not scout:
        return marked
    is_peak = ~marked & (heights > -rim - SCOUTING[-1])
    for axis in range(heights.ndim):
        is_peak &= (heights > np.roll(heights, 1, axis)) & (heights > np.roll(heights, -1, axis))
        is_peak[(slice(None),) * axis + ([0, -1],)] = False
    for depth in SCOUTING if is_peak.any() else ():
        labels = ndimage.label(heights > -rim - depth, np.ones((3,) * heights.ndim))[0]
        faint = np.setdiff1d(labels[is_peak], np.append(labels[marked], 0))
        for label in faint[:_MOST_FAINT_MODES]:
            mine = labels == label
            marked |= mine & (heights > heights[mine].max() - _FAINT_MODE_DEPTH)
    return marked


def quadrature_factors(table: LatticeTable, curvatures: list[Array], goal: Goal) -> Array:
    """By how much each spacing may change for sums over the nodes to meet the goal."""
    weights, factors = table.weights(), []
    live = weights > goal.accuracy * 1e-2 / weights.size**0.5
    shares = np.log(weights[live] / weights.max())
    budget = np.maximum(goal.digits + MOMENT_DIGITS + shares, 1.0)
    for axis, curvature in enumerate(curvatures):
        # The trapezoid rule misses a Gaussian of curvature κ by 2 exp(−2π²/κ).
        factor = np.pi * np.sqrt(2 / max(np.max(curvature[live] * budget), 1e-9))
        line = weights.sum(axis=tuple(a for a in range(table.dim) if a != axis))
        kind = table.lattice.kinds[axis]
        if kind == OPEN:  # a function that is not Gaussian does worse
            imbalance = abs(line[::2].sum() - line[1::2].sum()) / 2
            reached = -_ALIASING_GAIN * np.log(max(imbalance, 1e-30))
            factor = min(factor, (reached / (goal.digits + 3)) ** _ALIASING_POWER)
        elif kind != PERIODIC:  # the weights at a wall are of order 8
            line = np.exp(table.relative).sum(axis=tuple(a for a in range(table.dim) if a != axis))
            ends = [
                part
                for part, wall in ((line[:11], LOW_WALL), (line[-11:], HIGH_WALL))
                if kind & wall
            ]
            error = _WALL_ERROR * np.abs(np.diff(ends, 8)).max() / line.sum()
            factor = min(factor, max((goal.accuracy + 1e-14) / max(error, 1e-30), 1e-3) ** (1 / 7))
        factors.append(factor)
    return np.clip(factors, 0.02, 4.0)


def choose_interpolation(table: LatticeTable, goal: Goal, stubborn: bool = False) -> Array:
    """Give `table` its best interpolation, and return by how much each spacing may change."""
    lattice, values = table.lattice, np.exp(table.relative)
    stake = np.minimum(values * np.exp(min(goal.depth / 2, 600)), 1.0)
    allowed = (goal.accuracy + rounding(table)) * stake.sum()

    def factors(order: int, of_logs: bool) -> Array:
        samples, excess = table.residual if of_logs else values, []
        weights = stake if of_logs else stake / np.maximum(values, 1e-300)
        for axis, (n, kind) in enumerate(zip(lattice.shape, lattice.kinds.tolist(), strict=True)):
            errors = np.abs(along(error_matrix(n, kind, order), samples, axis))
            # Beside a cliff the polynomial overshoots, and the error is in the exponent.
            errors = np.expm1(np.minimum(errors, 200)) if of_logs else errors
            excess.append(max(np.vdot(errors, weights) / allowed, 1e-30))
        orders = order * np.where(np.greater(excess, 1), _REFINING_ORDER, _COARSENING_ORDER)
        return np.power(excess, -1 / orders)

    order = highest_order(table.dim, True)
    table.interpolation, best = Interpolation(order, True), factors(order, True)
    if best.min() > 1.5 and table.dim > 2:
        order = next((o for o in (2, 4, 6) if o < order and factors(o, True).min() > 1.2), order)
        table.interpolation = Interpolation(order, True)
    elif best.min() < 1:
        order = highest_order(table.dim, False)
        other = factors(order, False)
        # Logarithms keep the tails, so values must be clearly cheaper.
        gains = np.minimum(other, _MOST_CHANGE[1]) / np.minimum(best, _MOST_CHANGE[1])
        is_cheaper = gains.prod() > _VALUES_PREMIUM**table.dim
        # A logarithm that stays unresolved has a zero in it, which the values may not mind.
        if other.min() >= 1 or is_cheaper or (stubborn and np.all((other >= 1) | (best >= 1))):
            table.interpolation, best = Interpolation(order, False), other
    return np.clip(best, *_MOST_CHANGE)


def rounding(table: LatticeTable) -> float:
    """The noise that floating point leaves in the logs."""
    lattice = table.lattice
    remoteness = (np.abs(lattice.inverse) @ np.abs(lattice.centre)).max()
    return float(1e-15 * (10 + abs(table.top) + remoteness))
