"""A diffusion with no closed form: the exponential of its generator, on nodes that hold still.

Continuous data add a potential to the generator, and a count picks a coefficient of
exp(L* − λ + z λ) in z. Coefficients that change within a step take the commutator-free Magnus
method of order four. Exponentials are shared among steps wherever they can be:

    a few kinds of step               one matrix each
    only the gap varies               its eigenvectors, or a product over the gap's digits
    one or two numbers vary           a Chebyshev series in those numbers
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from zakai.filters.grid.chain import BackwardPass, ForwardPass, Move, Moves
from zakai.filters.grid.quick.coefficients import MAGNUS, Samples, misfits_in_time
from zakai.filters.grid.quick.diffusion_axis import DifferenceAxis, DiffusionAxis
from zakai.filters.grid.quick.element_axis import ElementAxis
from zakai.filters.grid.quick.layout import Layout, Need, Nodes, Span, Unsuitable
from zakai.filters.grid.quick.operator import Operator, Reader, alike, along_axes
from zakai.filters.grid.quick.separable import axis_models
from zakai.model import Counts, Model, Series
from zakai.schemes.adaptive.line_mesh import LineMesh
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array
from zakai_grids.banded import by_band
from zakai_grids.cache import Cache
from zakai_grids.goal import Goal
from zakai_grids.semigroup import (
    MOST_MATRICES,
    Blend,
    Factor,
    Flow,
    MatrixSeries,
    Modes,
    Product,
    TooVaried,
    exponential_less_one,
)

_FEW_GAPS = 6  # a Flow costs about as much as this many exponentials
_FEW_SAMPLES = 20  # and a series about this many
_SUMMED = 0.03  # of the accuracy, for a series: its errors add up over a thousand rows
_ROOMS = 1.5, 1.8  # for later samples; the pair's differ, or their series would err alike
_KEPT_ENTRIES = 8_000_000
_MOST_RUNGS = 64  # the cost of counts grows as the square of the number of partial counts
_SHORTER_STEPS = 1.8  # the answer's against its check's; at order four that gains ten times
_NEGLIGIBLE = 1e-24  # an entry of an exponential: far under its ringing
_MOST_MODES = 300  # beyond this, finding them costs more than they save
_QUIET = 1e-3  # of the accuracy: the modes' noise must stay under the rim
_STEEP = 3.0  # a cell's Péclet number, from which a true tail falls too fast for the nodes
_FEW_RETURNS = 10.0  # so many are allowed for by the depth at which any end lies
_TICK = 60.0
"""Times the fourth root of the accuracy, in the time that mass stays at a typical node. A density
that the nodes resolve changes some forty times more slowly than that."""


class AxisFlow:
    """The moves along one axis."""

    def __init__(self, model: Model, span: Span, layout: Layout, is_check: bool) -> None:
        self.model, goal = model, Goal(np.exp(-layout.digits), 0.0)
        lines = [LineMesh(layer, goal) for layer in Coefficients(model, layout.step).layers]
        kind = DifferenceAxis if DifferenceAxis.suits(lines, span, goal.accuracy) else ElementAxis
        self.axis: DiffusionAxis = kind(lines, span, layout, is_check)
        self._centre, self._step, self._is_check = layout.centre, layout.step, is_check
        self._is_alone = len(layout.spans) == 1
        self._longest = layout.substep
        self._accuracy = np.exp(-layout.digits) / (10 if is_check else 100)
        self._outer = [np.kron(np.eye(len(lines)), part) for part in self.axis.embedding or ()]
        self._kept = Cache(
            int(np.clip(_KEPT_ENTRIES / (len(lines) * len(self.axis.rule)) ** 2, 8, 400))
        )
        self._most_counted = 0
        self._series: dict[Hashable, MatrixSeries] = {}
        self._too_few: dict[Hashable, float] = {}
        """By family: no series is tried again with so few samples."""
        self._flow: Modes | Flow | None = None
        self.is_dear = False

    def moves(self, series: Series) -> list[Move]:
        """Of steps that all take some time."""
        model = self.model
        is_weighted = model.observation._integrated
        uses = model.signal._uses + (model.observation._uses if is_weighted else ())
        data = np.nan_to_num(series.y, nan=np.inf) if is_weighted else None
        firsts, kinds, keys = alike(series, uses, data)
        chosen, made = series.take(firsts), []
        if not (uses or is_weighted) and len(firsts) > _FEW_GAPS:
            made = self._by_gaps(chosen)
        elif "t" in uses:
            made = self._in_substeps(chosen)
        elif len(firsts) <= _FEW_GAPS and not is_weighted:
            made = [
                self._kept.get(key, partial(self._alone, chosen.part(k, k + 1)))
                for k, key in enumerate(keys)
            ]
        else:
            made = [self._move([factor]) for factor in self._factors(self._evenly(chosen))]
        return [made[kind] for kind in kinds.tolist()]

    def read(self, values: Array, series: Series, x: Array, adjoint: bool, name: Hashable) -> Array:
        build = partial(self.axis.reading, x, adjoint)
        matrix = self._kept.get(name, build) if name else build()
        return (values.reshape(-1, values.shape[-1]) @ matrix.T).reshape(*values.shape[:-1], -1)

    def _samples(self, series: Series) -> Samples:
        return Samples.of(self.model, self.axis, self._centre, series)

    def _evenly(self, series: Series) -> Samples:
        """Of steps moved to time zero, without the rounding that late times put in even gaps."""
        spans, usual = series.times - series.starts, self._step.span
        blur = 4 * np.spacing(np.maximum(np.abs(series.times), abs(self._step.t)))
        spans = np.where(np.abs(spans - usual) <= blur, usual, spans)
        return self._samples(replace(series, starts=np.zeros(len(spans)), times=spans))

    def _alone(self, step: Series) -> Move:
        samples = self._samples(step)
        move = self._move([self._exact(samples, samples.values[0], samples.counts[0])])
        return (
            by_band(move, _NEGLIGIBLE) if isinstance(move, np.ndarray) and self._is_alone else move
        )

    def _move(self, factors: list[Factor]) -> Move:
        if self._outer:
            if len(factors) == 1 and isinstance(factors[0], np.ndarray):
                return self._outer[1] @ factors[0] @ self._outer[0]
            factors = [self._outer[0], *factors, self._outer[1]]
        return factors[0] if len(factors) == 1 else Product(factors)

    def _by_gaps(self, series: Series) -> list[Move]:
        if self._flow is None:
            unit = replace(series.part(0, 1), starts=np.zeros(1), times=np.ones(1))
            samples = self._samples(unit)
            generator = samples.generator(samples.values[0])[0]
            self._flow = self._factored(generator)
        return [self._move(factors) for factors in self._flow.factors(series.times - series.starts)]

    def _factored(self, generator: Array) -> Modes | Flow:
        """By its modes, unless a strong drift makes them too alike."""
        stay = 1 / np.median(np.abs(np.diag(generator)))
        if len(generator) <= _MOST_MODES:
            exact = exponential_less_one(generator * stay) + np.eye(len(generator))
            with suppress(np.linalg.LinAlgError):
                if (modes := Modes(generator)).noise(stay, exact) < _QUIET * self._accuracy:
                    return modes
        # A power of two, so that nearby parameters round the gaps alike.
        return Flow(generator, 2 ** np.round(np.log2(_TICK * self._accuracy**0.25 * stay)))

    def substeps(self, series: Series) -> Array:
        counts = np.ceil((series.times - series.starts) / self._longest).clip(1)
        return (counts if self._is_check else np.ceil(counts * _SHORTER_STEPS)).astype(int)

    def _in_substeps(self, series: Series) -> list[Move]:
        if isinstance(self.model.observation, Counts):
            raise Unsuitable
        counts = self.substeps(series)
        samples = Samples.of(self.model, self.axis, self._centre, series, counts, MAGNUS)
        factors, stops = self._factors(samples), (2 * np.cumsum(counts)).tolist()
        return [
            self._move(factors[first:stop]) for first, stop in zip([0, *stops], stops, strict=False)
        ]

    def _factors(self, samples: Samples) -> list[Factor]:
        """The exponential of each sample, by a series for each family of them that has one."""
        found: dict[int, Factor] = {}
        alone = 0
        for key, members in samples.families():
            values, counts = samples.values[members], samples.counts[members[0]]
            series = self._series.get(key)
            weights = series.weights(values) if series else None
            if weights is None and len(members) > self._too_few.get(key, _FEW_SAMPLES):
                try:
                    function = partial(self._remainder, samples, values[0], counts)
                    accuracy, room = _SUMMED * self._accuracy, _ROOMS[self._is_check]
                    series = self._series[key] = MatrixSeries(function, values, accuracy, room)
                    weights = series.weights(values)
                except TooVaried:
                    is_last = len(members) >= MOST_MATRICES
                    self._too_few[key] = np.inf if is_last else 2 * len(members)
            if series and weights is not None:
                scales = samples.strang_factors(values - series.origin)
                blends = map(partial(Blend, series.terms), weights, scales)
                found.update(zip(members.tolist(), blends, strict=True))
            else:
                alone += len(members) * (not samples.are_alike)
                found.update(
                    (k, self._exact(samples, samples.values[k], counts)) for k in members.tolist()
                )
        self.is_dear = alone > len(found) / 2
        return [found[k] for k in range(len(found))]

    def _remainder(self, samples: Samples, origin: Array, counts: Array, values: Array) -> Array:
        """What the exponential has beyond a Strang splitting of the change in the potential."""
        matrix = self._exact(samples, values, counts, False)
        (scale,) = samples.strang_factors((values - origin)[None])
        return matrix if scale is None else matrix / np.outer(scale, scale)

    def _exact(self, samples: Samples, values: Array, counts: Array, is_kept: bool = True) -> Array:
        # One polynomial in z has every lower count too, so one serves for all of them.
        counted = np.flatnonzero(counts > 0)
        degrees = counts[counted]
        if len(counts) == len(counted) == 1:
            if (most := samples.counts.max()) > self._most_counted:
                self._most_counted = min(most + most // 2 + 1, max(_MOST_RUNGS - 1, counts[0]))
            degrees = np.array([self._most_counted]) if samples.are_alike else degrees
        if np.prod(degrees + 1) > _MOST_RUNGS:
            raise Unsuitable

        def build() -> Array:
            generator, rates = samples.generator(values)
            if not np.isfinite(generator).all():
                raise Unsuitable
            result = exponential_less_one(generator, [rates[i] for i in counted], degrees.tolist())
            result.reshape(-1, generator.size)[0, :: len(generator) + 1] += 1.0
            return result

        key = values.tobytes(), counted.tobytes(), degrees.tobytes()
        return (self._kept.get(key, build) if is_kept else build())[tuple(counts[counted])]


class Exponentials(Operator):
    keeps_tails = False

    def __init__(self, model: Model, layout: Layout, is_check: bool) -> None:
        super().__init__(model, layout)
        models = axis_models(model, model.signal, layout.centre)
        self._flows = [
            AxisFlow(*axis, layout, is_check) for axis in zip(models, layout.spans, strict=True)
        ]
        self.nodes = Nodes([flow.axis.rule for flow in self._flows])

    def _moves(self, series: Series) -> Moves:
        axes = [flow.moves(series) for flow in self._flows]
        steps = zip(*axes, strict=True)
        return [along_axes(moves, self.nodes.shape) for moves in steps].__getitem__

    def sources(self, forward: ForwardPass) -> Array:
        return forward.predicted

    def sinks(self, backward: BackwardPass) -> Array:
        return backward.betas[:-1]

    def reader(self, regime: int, axis: int) -> Reader:
        return self._flows[axis].read

    @property
    def is_dear(self) -> bool:
        return any(flow.is_dear for flow in self._flows)

    def repels(self, axis: int, side: int) -> bool:
        if not isinstance(along := self._flows[axis].axis, DifferenceAxis):
            return False
        end, inner = along.rule.x[[[-side], [1 - 3 * side]]]
        pushes = [2 * line.drift(end) * (inner - end) / line.variance(end) for line in along.lines]
        return bool(np.min(pushes) > _STEEP)

    def returns(self, axis: int, side: int, series: Series) -> Array | float:
        if not isinstance(along := self._flows[axis].axis, ElementAxis):
            return 1.0
        end, spans = along.rule.x[[-side]], series.times - series.starts
        inward = (1 - 2 * side) * self.layout.spans[axis].warp.density(end)
        speed = max(float((line.drift(end) * inward)[0]) for line in along.lines)
        return np.maximum(speed * spans / _FEW_RETURNS, 1.0)

    def need(self, forward: ForwardPass, rows: Array, series: Series, axis: int) -> Need:
        gains = forward.likelihoods[rows] / forward.evidence[rows, None]
        tables = forward.predicted[rows], gains, forward.masses[rows]
        return self._flows[axis].axis.need(*(self.nodes.along(table, axis) for table in tables))

    def roughness(self, masses: Array, series: Series, tried: Array) -> Array:
        errors = np.zeros(len(series))
        for axis, flow in enumerate(self._flows):
            marginals = self.nodes.marginal(masses, axis)
            errors = np.maximum(
                errors,
                misfits_in_time(flow.model, flow.axis, series, marginals, flow.substeps(series)),
            )
        return errors
