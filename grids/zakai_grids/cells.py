"""Intervals of the line, each with a Lobatto rule."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.rules import Rule, lobatto

EPSILON = float(np.finfo(float).eps)


class Ends(NamedTuple):
    """The bounds of a function, near which it is a smooth one times distance^power."""

    low: float = -np.inf
    high: float = np.inf
    low_power: float = 0.0
    high_power: float = 0.0

    def with_powers(self, low_power: float, high_power: float) -> "Ends":
        """Add powers. Whole positive powers are polynomials, so they are dropped."""
        powers = (self.low_power + low_power, self.high_power + high_power)
        kept = [p - max(np.floor(p + 1e-9), 0.0) if p > -1 else 0.0 for p in powers]
        return Ends(self.low, self.high, *(float(p) if abs(p) > 1e-9 else 0.0 for p in kept))


class Cells:
    """The intervals [low, high], which may overlap, with `n` nodes in each.

    A cell that touches a singular end has the Gauss–Jacobi rule for that power.
    """

    def __init__(self, low: Array, high: Array, n: int, ends: Ends) -> None:
        self.low, self.high, self.n, self.ends = low, high, n, ends
        self.width = high - low
        self.rule = lobatto(n)
        self._singular: list[tuple[Array, Rule, float, float]] = []
        if ends.low_power:
            rows = np.flatnonzero(low == ends.low)
            self._singular.append((rows, lobatto(n, ends.low_power), ends.low, ends.low_power))
        if ends.high_power:
            rows = np.flatnonzero(high == ends.high)
            rule = lobatto(n, 0.0, ends.high_power)
            self._singular.append((rows, rule, ends.high, ends.high_power))

    def __len__(self) -> int:
        return len(self.low)

    def take(self, rows: Array | slice) -> "Cells":
        return Cells(self.low[rows], self.high[rows], self.n, self.ends)

    def rules(self) -> Iterator[tuple[Array | slice, Rule]]:
        """Rows with their rule; later entries override the first."""
        yield slice(None), self.rule
        for rows, rule, _, _ in self._singular:
            yield rows, rule

    @cached_property
    def is_regular(self) -> Array:
        regular = np.ones(len(self), dtype=bool)
        for rows, *_ in self._singular:
            regular[rows] = False
        return regular

    @cached_property
    def magnitude(self) -> Array:
        return np.maximum(np.abs(self.low), np.abs(self.high))

    @cached_property
    def can_split(self) -> Array:
        return self.width > 4000 * EPSILON * self.magnitude + 1e-290

    @cached_property
    def points(self) -> Array:
        """The nodes, `(cells, n)`. The outer two lie just inside, on their own side of a jump."""
        points = np.empty((len(self), self.n))
        for rows, rule in self.rules():
            points[rows] = self.low[rows, None] + self.width[rows, None] * rule.nodes
        nudge = np.minimum(2e-14 * self.width + 4 * EPSILON * self.magnitude, self.width / 1000)
        points[:, 0], points[:, -1] = self.low + nudge, self.high - nudge
        return points

    @cached_property
    def weights(self) -> Array:
        """Quadrature weights for a function that has been divided by its singular factor."""
        weights = np.empty((len(self), self.n))
        for rows, rule in self.rules():
            weights[rows] = self.width[rows, None] * rule.weights
        return weights

    def log_factor(self, x: Array, rows: Array | None = None) -> Array | float:
        """log (distance / width)^power at points `x[i]` in cell `rows[i]` (or in cell `i`)."""
        if not self._singular:
            return 0.0
        rows = np.arange(len(self)) if rows is None else rows
        factor = np.zeros(x.shape)
        for singular, _, end, power in self._singular:
            mine = np.isin(rows, singular)
            distance = np.abs(x[mine] - end) / self.width[rows[mine], None]
            factor[mine] = power * np.log(np.maximum(distance, 1e-300))
        return factor

    def coefficients(self, values: Array, rows: Array | None = None) -> Array:
        """The Chebyshev series through `values[i]`, given on cell `rows[i]` (or on cell `i`)."""
        series = values @ self.rule.analysis
        for singular, rule, _, _ in self._singular:
            mine = singular if rows is None else np.isin(rows, singular)
            series[mine] = values[mine] @ rule.analysis
        return series

    def local(self, x: Array, rows: Array) -> Array:
        """Points `x[i]` of cell `rows[i]`, on the scale [0, 1]."""
        return (x - self.low[rows, None]) / self.width[rows, None]

    def find(self, x: Array) -> Array:
        """The cell that holds each point, or the nearest. The cells must be in order."""
        return np.minimum(np.searchsorted(self.high, x), len(self) - 1)


def end_powers(logs: Callable[[Array], Array], ends: Ends, edges: Array) -> tuple[float, float]:
    """The power of the distance by which exp(`logs`) behaves at each bound that `edges` reach."""
    powers = [0.0, 0.0]
    for side, end, inner in ((0, ends.low, edges[1]), (1, ends.high, edges[-2])):
        if end != edges[-side]:
            continue
        for share in (2.0**-46, 2.0**-30):  # further off, if rounding spoils the nearest points
            nearest = max(abs(inner - end) * share, 16 * EPSILON * abs(end))
            x = end + np.sign(inner - end) * np.minimum(
                nearest * 128.0 ** np.arange(3), abs(inner - end)
            )
            slopes = np.diff(logs(x)) / np.diff(np.log(np.abs(x - end)))
            if abs(slopes[1] - slopes[0]) < 1e-5:
                # The smooth part tilts each slope in proportion to its distance from the bound.
                power = slopes[0] - (slopes[1] - slopes[0]) / 127
                half = np.round(2 * power) / 2
                powers[side] = float(half if abs(power - half) < 1e-6 else power)
                break
    return powers[0], powers[1]
