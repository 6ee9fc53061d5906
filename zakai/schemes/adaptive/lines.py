"""Several dimensions, any diffusion: the method of lines, on a grid that moves and adapts.

The equation of `MovingFrame` is stepped by an explicit Runge–Kutta method of order 8. After each
step an axis is lengthened if mass nears its end, and respaced if it is too coarse or too fine.
"""

from dataclasses import replace
from math import lgamma

import numpy as np
from scipy import special
from scipy.integrate import DOP853

from zakai.errors import ModelError, SettingsError
from zakai.schemes.adaptive.moving_frame import MovingFrame
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids import differences
from zakai_grids.arrays import Array, log
from zakai_grids.axes import Axis
from zakai_grids.batches import along
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, OPEN, PERIODIC
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_table import Interpolation, LatticeTable
from zakai_grids.resolution import choose_interpolation, significant
from zakai_grids.source import Factor

_MOST_COUNT = 1000  # its binomial coefficients still fit in floating point
_MOST_WALL_NODES = 72
_MOST_AXIS_NODES = 2000  # an axis has dense matrices
_MOST_WORK = 250  # evaluations of the equation in one step, times nodes, over max_nodes
_SAFETY, _EFFECTIVE_ORDER, _REFINEMENTS = 0.93, 14, (0.55, 0.88)
"""An error that goes as spacingᵖ is mended by the factor excess^(−1/p). Empirical: stencils of
order 24 show a lower p until they resolve the function, and the bounds keep a change worth its
restart."""
_OVERRESOLVED, _COARSENING = 1e-4, 1.25
"""Coarsening multiplies the error by at most 1.25²⁴ ≈ 200, which leaves it far inside the goal."""
_MARGIN, _MESSAGE_WIDENING, _EXTENSION = 1.08, 1.9, 0.1
"""Empirical: an axis over the extent of the density, the further factor for a message, and the
share added at a spill. Each trades nodes against restarts."""
_RAMPS_PER_REACH, _RAMP_OFFSET = 2.6, 2.2
"""A message fades as a normal cdf, some 0.8 sd wide, which is still 0.99 at the smoothed density's
rim."""
_STAGES = 12  # evaluations in a step of DOP853


class _MeetsBounds(Exception):
    """The moving grid has reached a wall, or right round a circle, on these axes."""


class _TooCoarse(Exception):
    """The step must be taken again, with this many nodes on the axes that have walls."""


class Lines:
    def __init__(self, coefficients: Coefficients, goal: Goal, region: Region) -> None:
        self.coefficients, self.goal, self.region = coefficients, goal, region
        self.most_nodes = max(goal.max_nodes // 8, 1000)
        self.capped = False
        if max(coefficients.counts, default=0) > _MOST_COUNT:
            raise SettingsError(
                f"{coefficients.step.describe()} holds a count over {_MOST_COUNT:,}, the limit for "
                "a Diffusion of several variables. Use shorter intervals, or a Poisson Likelihood."
            )

    def forward(self, table: LatticeTable) -> LatticeTable:
        if (result := self.forward_all(table.log_at, table)[0]) is None:
            raise EmptyError
        return result

    def forward_all(self, start: Factor, like: LatticeTable) -> list[LatticeTable | None]:
        """`start` gives a row of logs for each regime, and their sum is `like`."""
        self.coefficients.require_defined(*like.nodes(), self.goal.accuracy)
        tables = self._solve(start, like, widening=1.0, backward=False)
        for layer, table in zip(self.coefficients.layers, tables, strict=True):
            if table:
                layer.require_defined(*table.nodes(), 30 * self.goal.accuracy)
        return tables

    def backward(self, message: Factor, smoothed: LatticeTable) -> Factor:
        return self.backward_all(message, smoothed)[0]

    def backward_all(self, message: Factor, smoothed: LatticeTable) -> list[Factor]:
        """A message need not decay, so it is faded out beyond where the smoothed density lives."""
        lattice = smoothed.lattice
        low, high = self._bounds(smoothed, lattice.origin, lattice.inverse)
        ramp = (high - low) / (_RAMPS_PER_REACH * self.goal.reach)

        def windowed(x: Array) -> Array:
            positions = lattice.inverse @ (
                self.region.shortest(x - lattice.centre[:, None])
                + (lattice.centre - lattice.origin)[:, None]
            )
            logs = message(x)
            for i, kind in enumerate(lattice.kinds):
                for side, edge, wall in ((1, low[i], LOW_WALL), (-1, high[i], HIGH_WALL)):
                    if not kind & (wall | PERIODIC):
                        inside = side * (positions[i] - edge) / ramp[i]
                        logs = logs + special.log_ndtr(inside + _RAMP_OFFSET)
            return logs

        tables = self._solve(windowed, smoothed, widening=_MESSAGE_WIDENING, backward=True)
        return [table.log_at if table else _nothing for table in tables]

    def _bounds(self, table: LatticeTable, centre: Array, inverse: Array) -> tuple[Array, Array]:
        if table.exact_tails:
            own, root = table.frame
            sides = self.goal.reach * np.linalg.norm(inverse @ root, axis=1)
            return inverse @ (own - centre) - sides, inverse @ (own - centre) + sides
        marked = significant(table.relative, self.goal.rim, scout=table.interpolation.of_logs)
        low, high = table.lattice.extent(marked, centre, inverse)
        margin = np.linalg.norm(inverse @ table.lattice.basis, axis=1)
        return low - margin, high + margin

    def _solve(
        self, start: Factor, like: LatticeTable, widening: float, backward: bool
    ) -> list[LatticeTable | None]:
        bounded = like.lattice.kinds != OPEN
        self.capped, fewest = False, np.zeros(like.dim, dtype=int)
        while True:
            try:
                return self._integrate(
                    *self._first_grid(start, like, widening, bounded, fewest), backward
                )
            except _MeetsBounds as met:
                bounded = bounded | met.args[0]
            except _TooCoarse as coarse:
                fewest = np.maximum(fewest * 1.15, coarse.args[0]).astype(int)

    def _first_grid(
        self, start: Factor, like: LatticeTable, widening: float, bounded: Array, fewest: Array
    ) -> tuple[list[Axis], Array, Array, Array]:
        """Axes that resolve `start`, the frame's centre and basis, and the logs at the nodes."""
        region, (centre, basis) = self.region, like.frame
        if bounded.any() or self.coefficients.has_jumps:
            basis = np.diag(np.linalg.norm(basis, axis=1))
        low, high = self._bounds(like, centre, np.linalg.inv(basis))
        if self.coefficients.has_jumps:
            leaps = self.coefficients.jump_reach(*like.nodes(1e-9), self.goal.rim, self.goal)
            down, up = (leaps if widening == 1 else -leaps[::-1]) / np.diag(basis)
            low, high = low + down, high + up
        margin = (high - low) * (widening * _MARGIN - 1) / 2
        # A tail at z standard deviations must also change by little from one node to the next.
        spacing, axes = (
            min(differences.spacing_for(self._accuracy), 1.2 / np.sqrt(2 * self.goal.depth)),
            [],
        )
        for i, (first, last) in enumerate(zip(low - margin, high + margin, strict=True)):
            axis = Axis(first, last, int((last - first) / spacing) + 1)
            if bounded[i]:
                axis = _bounded(axis, self._walls(i, centre, basis), bool(region.periodic[i]))
            axes.append(replace(axis, n=max(axis.n, int(fewest[i]), 13 - self.goal.staggered)))
        better = axes
        for _ in range(14):
            axes = self._within_limit(better)
            self._require_room(axes, centre, basis)
            nodes = np.array(np.meshgrid(*(axis.nodes for axis in axes), indexing="ij"))
            logs = start(centre[:, None] + basis @ nodes.reshape(len(axes), -1)).reshape(
                -1, *nodes.shape[1:]
            )
            better = self._review(
                axes, np.exp(logs - logs.max()).sum(axis=0), centre, basis, is_under_way=False
            )
            if better == axes or self.capped:
                break
        return axes, centre, basis, logs

    @property
    def _accuracy(self) -> float:
        """Local errors must be smaller in a tail that is to be right relative to itself."""
        return max(self.goal.accuracy * float(np.exp(-self.goal.depth / 2)), 1e-15)

    def _integrate(
        self, axes: list[Axis], anchor: Array, basis: Array, logs: Array, backward: bool
    ) -> list[LatticeTable | None]:
        coefficients, goal, d = self.coefficients, self.goal, len(axes)
        log_scale, shift, fraction, work = float(logs.max()), np.zeros(d), 0.0, 0
        log_scale += 0.0 if backward else np.linalg.slogdet(basis)[1]
        rates = np.zeros(0)
        if coefficients.counts:
            frame = MovingFrame(coefficients, axes, anchor, rates, backward, goal)
            mass = np.exp(logs - logs.max()).sum(axis=0).ravel() * frame.weights
            rates = (
                np.nan_to_num(coefficients.weights(anchor[:, None] + basis @ frame.xi)[1])
                @ mass
                / mass.sum()
                + 1e-300
            )
            expected = rates * coefficients.step.span
            log_scale += sum(
                n * np.log(mean) - mean - lgamma(n + 1)
                for n, mean in zip(coefficients.counts, expected, strict=True)
            )
        values = np.zeros(tuple(n + 1 for n in coefficients.counts) + logs.shape)
        values[(0,) * len(coefficients.counts)] = np.exp(logs - logs.max())
        step = None
        while fraction < 1:
            frame = MovingFrame(coefficients, axes, anchor, rates, backward, goal)
            state = frame.pack(values, shift, basis, log_scale)
            floor = (
                np.abs(frame.density(values, fraction)).max() * max(np.exp(-goal.rim), 1e-100) / 30
            )
            floors = (
                floor
                / frame.rung_weights(0.0).reshape(frame.rungs + (1,) * (d + 1))
                * np.ones(frame.layered)
            )
            sizes = np.linalg.norm(basis, axis=1) * goal.accuracy / 30
            atol = np.concatenate(
                [floors.ravel(), sizes, np.repeat(sizes, d), [goal.accuracy / 30]]
            )
            stepper = DOP853(
                frame,
                fraction,
                state,
                1.0,
                rtol=max(goal.accuracy / 3, 3e-14),
                atol=atol,
                first_step=step,
            )
            better = axes
            while better == axes and stepper.status == "running":
                stepper.step()
                values, shift, basis, log_scale = frame.unpack(stepper.y)
                fraction, work = stepper.t, work + _STAGES * stepper.y.size
                self._require_room(axes, anchor + shift, basis)
                if not self.capped:
                    better = self._review(
                        axes,
                        frame.density(values, fraction).sum(axis=0) * frame.relevance,
                        anchor + shift,
                        basis,
                        is_under_way=fraction < 1,
                    )
                if work > _MOST_WORK * goal.max_nodes or stepper.status == "failed":
                    self.capped, work = True, 0
                    better = [axis.respaced(1.6) for axis in axes]
                    if better == axes:
                        raise ModelError(
                            f"At {coefficients.step.describe()} the diffusion is too stiff for a "
                            "grid. Add empty rows to shorten the step, or use ParticleFilter."
                        )
            wanted = [
                new.n
                * (old.has_wall and new.n > old.n and new.high - new.low == old.high - old.low)
                for old, new in zip(axes, better, strict=True)
            ]
            if fraction >= 1 and any(wanted):
                raise _TooCoarse(wanted)
            if fraction < 1:
                better = self._within_limit(better)
                for i, (old, new) in enumerate(zip(axes, better, strict=True)):
                    values = (
                        values if new == old else along(old.interpolation(new.nodes), values, i - d)
                    )
                axes, step = better, min((stepper.step_size or 1e-3) / 2, 1 - fraction)
        log_scale -= 0.0 if backward else np.linalg.slogdet(basis)[1]
        return [
            self._table(axes, layer, anchor + shift, basis, log_scale) if layer.any() else None
            for layer in values[(-1,) * len(coefficients.counts)]
        ]

    def _review(
        self, axes: list[Axis], values: Array, centre: Array, basis: Array, is_under_way: bool
    ) -> list[Axis]:
        """The axes, changed where they no longer suit `values`."""
        better, heights = [], np.abs(values)
        remoteness = (np.abs(np.linalg.inv(basis)) @ np.abs(centre)).max()
        rim = heights.max() * np.exp(-self.goal.rim) * 3
        for i, axis in enumerate(axes):
            edges = {end: heights.take([end, 1 + 3 * end], i).max() for end in axis.open_ends}
            # A function cut off at the rim looks rough there, which finer nodes would not mend.
            excess = axis.error(values, i) / (
                self._accuracy
                + 1e-15 * (axis.n + remoteness)
                + 3 * max(edges.values(), default=0) / heights.max()
            )
            if axis.has_wall and is_under_way:  # a layer at the wall dies away by itself
                excess = min(excess, 1.0)
            if excess > 1:
                factor = _SAFETY * excess ** (-1 / _EFFECTIVE_ORDER)
                axis = axis.respaced(float(np.clip(factor, *_REFINEMENTS)))
            elif (
                is_under_way
                and excess < _OVERRESOLVED
                and axis.n > 60 + 3 * self.goal.depth
                and not axis.has_wall
            ):
                axis = axis.respaced(_COARSENING)
            else:
                for end, edge in edges.items():
                    axis = axis.extended(end, _EXTENSION) if edge > rim else axis
            if axis.has_wall and axis != axes[i]:
                axis = _bounded(axis, self._walls(i, centre, basis), False)
            better.append(axis)
        return better

    def _walls(self, i: int, centre: Array, basis: Array) -> Array:
        return (np.array([self.region.low[i], self.region.high[i]]) - centre[i]) / basis[i, i]

    def _within_limit(self, axes: list[Axis]) -> list[Axis]:
        share = 1 - self.goal.staggered / 8  # on the same nodes, the pair's errors would cancel
        limited = [
            replace(axis, n=min(axis.n, int(share * _MOST_WALL_NODES))) if axis.has_wall else axis
            for axis in axes
        ]
        rungs = np.prod(np.add(self.coefficients.counts, 1.0))
        excess = np.prod([float(axis.n) for axis in limited]) * np.sqrt(rungs) / self.most_nodes
        limited = [replace(axis, n=min(axis.n, int(share * _MOST_AXIS_NODES))) for axis in limited]
        if excess > 1:
            limited = [axis.respaced(excess ** (1 / len(axes))) for axis in limited]
        self.capped |= limited != axes
        return limited

    def _require_room(self, axes: list[Axis], centre: Array, basis: Array) -> None:
        if self.region.is_free:
            return
        ends = np.array([[axis.low, axis.high] for axis in axes])
        middle, sides = (
            centre + basis @ ends.mean(axis=1),
            np.abs(basis) @ (np.diff(ends)[:, 0] / 2),
        )
        region = self.region
        met = np.where(
            region.periodic,
            2 * sides > region.periods,
            (middle - sides < region.low) | (middle + sides > region.high),
        )
        met &= np.array([axis.kind == OPEN for axis in axes])
        if met.any():
            raise _MeetsBounds(met)

    def _table(
        self, axes: list[Axis], values: Array, centre: Array, basis: Array, log_scale: float
    ) -> LatticeTable:
        """The values on a finer lattice, on which a shorter stencil interpolates as well."""
        order = {1: 20, 2: 20, 3: 12}.get(len(axes), 8)
        ratio = differences.spacing_for(self._accuracy, order) / differences.spacing_for(
            self._accuracy
        )
        ratio = max(ratio, (values.size / (2 * self.goal.max_nodes)) ** (1 / len(axes)))
        even = [
            Axis(axis.low, axis.high, int(np.ceil(axis.n / ratio * (6 if axis.has_wall else 1))))
            for axis in axes
        ]
        for i, (old, new) in enumerate(zip(axes, even, strict=True)):
            values = along(old.interpolation(new.nodes), values, i)
        origin = centre + basis @ np.array([axis.nodes[0] for axis in even])
        kinds = np.array([axis.kind for axis in axes], dtype=np.int64)
        lattice = Lattice(
            origin, basis * np.array([axis.spacing for axis in even]), np.array(values.shape), kinds
        )
        table = LatticeTable(lattice, log(np.abs(values)) + log_scale, self.region, self.goal.rim)
        table.interpolation, table.capped = Interpolation(order, False), self.capped
        if self.goal.depth > 20:  # so far out, only logarithms can be interpolated
            choose_interpolation(table, self.goal)
        return table


def _nothing(x: Array) -> Array:
    return np.full(x.shape[1], -np.inf)


def _bounded(axis: Axis, walls: Array, periodic: bool) -> Axis:
    """`axis` closed round its circle, or run up to the nearer wall and any other that it passes."""
    if periodic:
        return Axis(
            walls[0], walls[1], max(int((walls[1] - walls[0]) / axis.spacing) + 1, 16), PERIODIC
        )
    gaps = axis.low - walls[0], walls[1] - axis.high
    at_low, at_high = (gap < 0.1 * (axis.high - axis.low) or gap == min(gaps) for gap in gaps)
    low, high = walls[0] if at_low else axis.low, walls[1] if at_high else axis.high
    n = max(int((high - low) / axis.spacing + 0.5), 12)
    return Axis(low, high, n, LOW_WALL * bool(at_low) + HIGH_WALL * bool(at_high))
