"""The mesh on which a one-dimensional diffusion is solved.

Cells come from halving, so that the same mesh, and its matrices, recur from step to step. Their
width follows sigma, which grades them towards a wall where the noise vanishes.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array
from zakai_grids.cells import Cells, Ends
from zakai_grids.elements import Elements
from zakai_grids.features import Function, sharpest
from zakai_grids.goal import Goal
from zakai_grids.rules import tail

MOST_CELLS = 700
_SPLITS, _STRETCHES = (0.5, 0.46), (1.0, 1.09)
"""The first cut and the first size, for the answer and its check, so that they share no edges."""
_WIDEST_CELL, _CELL_DROP, _SPARE_DEPTH = 3.0, 16, 6
"""A cell is at most this many sd wide, and a Gaussian's logs fall by at most this much across it,
this far below the goal's depth. Empirical: wider cells take more rounds to refine."""
_MANY_RELAXATIONS = 1e3
"""In one step. With fewer, a barrier that may be crossed shows as mass at the end of a mesh."""
_PROBES = np.append(0, np.geomspace(1e-2, 1e6, 400))  # in widths of the mesh
_SLIVER = 0.2
"""Of a cell. An edge nearer to a break would only make the equation stiff."""


class LineMesh:
    def __init__(self, coefficients: Coefficients, goal: Goal) -> None:
        self.coefficients, self.goal, self.span = coefficients, goal, coefficients.step.span
        domain = coefficients.domain
        self.low, self.high = float(domain.low[0]), float(domain.high[0])
        self.period, self.absorbs = domain.periods[0], bool(domain.absorbing[0])
        # Empirical: a higher order stiffens the matrix, and saves rounds of refinement.
        self.n = int(np.clip(7 + goal.digits / 2.2, 11, 18)) - goal.staggered

    def drift(self, x: Array, fraction: float = 0.5) -> Array:
        values = self.coefficients.drift(x.reshape(1, -1), fraction).reshape(x.shape)
        return np.where(np.isfinite(values), values, 0.0)

    def variance(self, x: Array, fraction: float = 0.5) -> Array:
        values = (self.coefficients.sigma(x.reshape(1, -1), fraction)[0] ** 2).sum(axis=0)
        return (np.where(np.isfinite(values), values, 0.0) * np.ones(x.size)).reshape(x.shape)

    def jump_rate(self, x: Array, fraction: float = 0.5) -> Array:
        values = self.coefficients.jump_rate(x.reshape(1, -1), fraction).reshape(x.shape)
        return np.where(np.isfinite(values), values, 0.0)

    def reach(self, low: float, high: float, sds: float) -> tuple[float, float]:
        """How far the drift, and noise of `sds` standard deviations, can carry an interval."""
        x, hull, fraction = np.array([low, high]), [low, high], 0.0
        push = np.array([-sds, sds]) / np.sqrt(self.span)
        walls = (-np.inf, np.inf) if self.period else (self.low, self.high)

        def velocity(x: Array) -> Array:
            return self.drift(x, fraction) + push * np.sqrt(self.variance(x, fraction))

        part = 0.25
        for _ in range(200):
            part, speed = min(part, 1 - fraction), velocity(x)
            trial = np.clip(x + speed * part * self.span, *walls)
            slowed = (velocity(trial) - speed) * np.sign(speed) < -0.6 * np.abs(speed)
            if part > 1e-14 and (slowed & (np.abs(trial - x) > 1e-3 * (hull[1] - hull[0]))).any():
                part /= 2
                continue
            # Where the speed dies away on the way, so does the approach.
            x = np.where(slowed, x + 0.9 * (trial - x), trial)
            hull = [min(hull[0], x[0]), max(hull[1], x[1])]
            fraction, part = fraction + part, min(2 * part, 0.25)
            if fraction > 1 - 1e-9 or slowed.all():
                break
        if self.period:
            return hull[0], hull[1]
        width = hull[1] - hull[0]
        return (
            min(hull[0], self._basin_end(low, -width, self.low)),
            max(hull[1], self._basin_end(high, width, self.high)),
        )

    def _basin_end(self, start: float, outward: float, wall: float) -> float:
        """Where the drift holds the state back for all of a step that spans many relaxations.

        Any barrier before that may be crossed, at Kramers' rate. In a shorter step it is `start`.
        """
        x = np.clip(start + outward * _PROBES, min(start, wall), max(start, wall))
        drift, variance = self.drift(x), self.variance(x) + 1e-300
        heights = cumulative_trapezoid(-2 * drift / variance, x, initial=0)
        climbs = heights - np.minimum.accumulate(heights)
        relaxations = self.span * drift**2 / variance / (2 * np.maximum(climbs, 1))
        is_held = climbs > self.goal.digits + np.log(np.maximum(relaxations, 1))
        k = is_held.argmax()
        return float(x[k]) if is_held[k] and relaxations[k] > _MANY_RELAXATIONS else start

    def edges(self, low: float, high: float, centre: float, sd: float) -> Array:
        """Cells over [low, high] for a state that starts round `centre`."""
        spread = np.sqrt(self.variance(np.array([centre]))[0])
        sd = sd or spread * np.sqrt(self.span) * 1e-3 or 1e-6 * (high - low)
        slope = np.diff(self.drift(np.clip(centre + sd * np.array([-1.0, 1]), low, high)))[0]
        # The sd after the step, as for Ornstein–Uhlenbeck, rounded so that meshes recur.
        decay = min(slope / sd * self.span, -1e-9)
        final = np.sqrt(sd**2 * np.exp(decay) + spread**2 * self.span * np.expm1(decay) / decay)
        final = 2.0 ** (np.round(2 * np.log2(final)) / 2)
        width = final * min(
            _WIDEST_CELL, _CELL_DROP / np.sqrt(2 * (self.goal.depth + _SPARE_DEPTH))
        )
        while (edges := self._halved(low, high, width, spread)) is None:
            width *= 4
        return edges if len(edges) > 2 else np.linspace(edges[0], edges[-1], 3)

    def _halved(self, low: float, high: float, width: float, spread: float) -> Array | None:
        """Cells of `width` where sigma is `spread`; None if that takes too many."""
        left, right = self._roots(low, high)
        for _ in range(200):
            size, middle = right - left, (left + right) / 2
            local = np.sqrt(self.variance(middle)) / spread if spread else np.ones(len(left))
            wanted = width * np.where(local > 0, local, 1.0)
            needed = self._meets(left, right, low, high)
            kept = needed | bool(self.period)
            split = needed & (size > wanted) & (size > 1e-11 * np.abs(middle))
            if len(left) > MOST_CELLS / 2:
                return None
            if not split.any():
                break
            whole = kept & ~split
            left = np.concatenate([left[whole], left[split], middle[split]])
            right = np.concatenate([right[whole], middle[split], right[split]])
        return np.unique(
            np.concatenate([left, right])[
                np.tile(self._meets(left, right, low, high) | bool(self.period), 2)
            ]
        )

    def _roots(self, low: float, high: float) -> tuple[Array, Array]:
        if np.isfinite(self.high - self.low):
            cut = self.low + (self.high - self.low) * _SPLITS[self.goal.staggered]
            return np.array([self.low, cut]), np.array([cut, self.high])
        anchor = next((end for end in (self.low, self.high) if np.isfinite(end)), 0.0)
        size = 2.0 ** np.ceil(np.log2(high - low)) * _STRETCHES[self.goal.staggered]
        edges = anchor + size * (np.floor((low - anchor) / size) + np.arange(3))
        edges = np.unique(np.clip(edges, self.low, self.high))
        return edges[:-1], edges[1:]

    def _meets(self, left: Array, right: Array, low: float, high: float) -> Array:
        if self.period:
            turns = self.period * np.floor((high - left) / self.period)
            left, right = left + turns, right + turns
        return (right > low) & (left < high)

    def with_breaks(self, edges: Array) -> Array:
        """`edges`, with one on each kink or jump of the coefficients, and finer where they bend."""
        functions: list[Function] = [self.drift, self.variance]
        if self.coefficients.has_jumps:
            functions.append(self.jump_rate)
        if self.coefficients.weighted:
            functions.append(
                lambda x: self.coefficients.weights(x.reshape(1, -1))[0].reshape(x.shape)
            )
        fixed = {edges[0], edges[-1]}
        for function in functions:
            for _ in range(4):
                cells = Cells(edges[:-1], edges[1:], self.n + 8, Ends())
                values = np.nan_to_num(function(cells.points))
                allowed = (
                    self.goal.accuracy * np.abs(values).max(axis=1) + 1e-13 * np.abs(values).max()
                )
                rows = np.flatnonzero(tail(cells.coefficients(values)) > allowed)
                if not len(rows) or len(edges) > MOST_CELLS:
                    break
                found, singular = sharpest(function, cells.points[rows, 0], cells.points[rows, -1])
                place = (found - cells.low[rows]) / cells.width[rows]
                inner = singular & (np.abs(place - 0.5) < 0.5 - 1e-9)
                nearest = np.where(place < 0.5, cells.low[rows], cells.high[rows])
                crowded = nearest[inner & (np.minimum(place, 1 - place) < _SLIVER)]
                edges = np.setdiff1d(edges, [edge for edge in crowded if edge not in fixed])
                fixed |= set(found[inner])
                halves = cells.low[rows] + cells.width[rows] / 2
                edges = np.union1d(edges, np.where(inner, found, halves))
        return edges

    def elements(self, edges: Array) -> Elements:
        at_walls = edges[0] == self.low, edges[-1] == self.high
        absorb = at_walls[0] and self.absorbs, at_walls[1] and self.absorbs
        powers = [
            self._power(edges[-side], edges[1 - 3 * side])
            if there and not (self.period or self.absorbs)
            else 0.0
            for side, there in enumerate(at_walls)
        ]
        ends = Ends(edges[0], edges[-1]).with_powers(*powers)
        return Elements(edges, self.n, ends, bool(self.period) and all(at_walls), absorb)

    def _power(self, wall: float, inner: float) -> float:
        """Where the variance falls linearly to zero, the density goes as distance^(2b/a′ − 1)."""
        x = wall + (inner - wall) * 2.0**-12 * np.arange(5)
        variance = self.variance(x)
        slope = variance @ np.array([-25, 48, -36, 16, -3]) / (12 * (x[1] - x[0]))
        if not (variance[0] < 1e-9 * variance[1] and abs(slope * (x[1] - x[0])) > variance[1] / 2):
            return 0.0
        return round(float(2 * self.drift(x[:1])[0] / slope - 1), 11)
