"""A diffusion's generator along one axis: what is asked of it, and its form on even nodes."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import maximum_filter1d

from zakai.filters.grid.quick.layout import Layout, Need, Rule, Span, Unsuitable
from zakai.schemes.adaptive.line_mesh import LineMesh
from zakai_grids import differences
from zakai_grids.arrays import Array
from zakai_grids.hidden_errors import SUBNODES, hidden_errors

RESPACING = 0.75, 2.5
"""The most by which one look at the errors is trusted to change the spacing."""
_FINER = 1.14  # the answer's nodes over its check's: at order 24 that gains over ten times
_ALIASING = 3  # a sum over even nodes errs by about its error of interpolation to this power
_EFFECTIVE_ORDER = 16  # of the differences, near the tolerance
_CUT_OFF = 8  # nodes, over which the end of the axis shows in the remainder
_DAMPING = 25.0  # eight times that of upwind differences; measured to be best from 10 to 30
_KINKED = 1e-3  # a twelfth difference of a coefficient, scaled as that of a zigzag, over its size


class DiffusionAxis(ABC):
    """`lines` has the coefficients of each regime."""

    rule: Rule
    points: Array
    """Where the coefficients are read."""
    averaging: Array
    """From a coefficient at the points to one for each unknown of the generator."""
    embedding: tuple[Array, Array] | None = None
    """From masses at the nodes to the unknowns, and back, unless those are the same."""

    def __init__(self, lines: list[LineMesh]) -> None:
        self.lines = lines

    @abstractmethod
    def _one_regime(self, line: LineMesh, drift: Array, variance: Array, span: float) -> Array: ...

    def generator(self, drifts: Array, variances: Array, span: float) -> Array:
        """span × L*, from each regime's coefficients times the span."""
        blocks = [
            self._one_regime(*regime, span)
            for regime in zip(self.lines, drifts, variances, strict=True)
        ]
        if (switches := self.lines[0].coefficients.switches) is None:
            return blocks[0]
        return block_diag(*blocks) + span * np.kron(switches.T, np.eye(len(blocks[0])))

    @abstractmethod
    def reading(self, x: Array, adjoint: bool) -> Array:
        """From masses at the nodes to the density at `x`; or from β there to β at `x`."""

    @abstractmethod
    def need(self, predicted: Array, gains: Array, posterior: Array) -> Need:
        """From masses `(steps, others, nodes)`, and the factors by which the data weigh them."""

    @abstractmethod
    def require_resolved(self, fields: Array) -> None:
        """The nodes were laid for one step, and others' coefficients may kink elsewhere."""


class DifferenceAxis(DiffusionAxis):
    """Centred differences of order 24 in the warped coordinate, for an axis that meets no wall."""

    def __init__(self, lines: list[LineMesh], span: Span, layout: Layout, is_check: bool) -> None:
        super().__init__(lines)
        self._span, self._accuracy = (
            span if is_check else span.with_margin(),
            np.exp(-layout.digits),
        )
        self._shift = 0.29 if is_check else 0.5
        self.rule = self._span.trapezoid(1.0 if is_check else _FINER, self._shift)
        self.points, self.averaging = self.rule.x, np.eye(len(self.rule))
        self._bend = self._span.warp.bend(self.points)
        self._dampings = [self._damping(line) for line in lines]

    @staticmethod
    def suits(lines: list[LineMesh], span: Span, accuracy: float) -> bool:
        """Whether the coefficients are smooth, and there are neither walls nor jumps."""
        is_walled = not span.is_circle and (
            span.low == span.warp.low or span.high == span.warp.high
        )
        if is_walled or lines[0].coefficients.has_jumps:
            return False
        x = span.round_the_seam().trapezoid(SUBNODES).x
        fields = np.array([field(x) for line in lines for field in (line.drift, line.variance)])
        fields = 2 + fields / np.maximum(np.abs(fields).max(axis=1, keepdims=True), 1e-300)
        return bool(hidden_errors(np.log(fields), SUBNODES).max() < max(accuracy / 100, 1e-11))

    def _one_regime(self, line: LineMesh, drift: Array, variance: Array, span: float) -> Array:
        first, second = differences.derivatives(len(self.rule), self._span.is_circle)
        matrix = second * (variance / self.rule.weights**2 / 2)
        matrix -= first * self._speed(drift, variance)
        return matrix - span * self._dampings[self.lines.index(line)]

    def _speed(self, drift: Array, variance: Array) -> Array:
        """In the index u, Itô's formula gives the drift b u′ + a u″ / 2, and the variance a u′²."""
        return (drift + variance * self._bend / 2) / self.rule.weights

    def _damping(self, line: LineMesh) -> Array:
        """β is cut off at the ends, and the zigzag that this makes would run in against the drift.

        The rate is a square, since the kink of |speed| would spoil the order.
        """
        speed = self._speed(line.drift(self.points), line.variance(self.points))
        rates = _DAMPING * speed**2 / max(np.abs(speed).max(), 1e-300) * (not self._span.is_circle)
        return differences.remainder(len(self.rule), False) * rates

    def reading(self, x: Array, adjoint: bool) -> Array:
        span, count = self._span, len(self.rule)
        x, per_index = (
            np.clip(
                self.lines[0].coefficients.domain.wrap(x[None])[0], span.warp.low, span.warp.high
            ),
            count / span.size,
        )
        places = np.nan_to_num(
            (span.warp.index(x) - span.indices[0]) * per_index - self._shift, nan=-1.0
        )
        if not span.is_circle:
            places = np.clip(places, 0, count - 1) if adjoint else np.clip(places, -1, count)
        matrix = differences.interpolation(count, places, span.is_circle)
        return (
            matrix if adjoint else matrix * np.nan_to_num(span.warp.density(x) * per_index)[:, None]
        )

    def need(self, predicted: Array, gains: Array, posterior: Array) -> Need:
        count, ends = len(self.rule), "wrap" if self._span.is_circle else "constant"
        remainder = differences.remainder(count, self._span.is_circle)
        # A place's error is spread over the few nodes that a density's peak covers.
        errors = np.fmax(
            (np.abs(predicted @ remainder) * gains).sum(axis=1),
            np.abs(posterior @ remainder).sum(axis=1) ** _ALIASING,
        )
        if not self._span.is_circle:  # there they show where a density is cut off, not resolved
            errors[:, :_CUT_OFF] = errors[:, -_CUT_OFF:] = 0.0
        excess = (
            4
            * maximum_filter1d(np.nan_to_num(errors, nan=1.0).max(axis=0), 7, mode=ends)
            / self._accuracy
        )
        return Need(
            self.points, np.clip(excess ** (1 / _EFFECTIVE_ORDER), *RESPACING) / self.rule.weights
        )

    def require_resolved(self, fields: Array) -> None:
        if (
            np.abs(np.diff(fields, 12)).max(axis=2, initial=0)
            > _KINKED * 2**12 * np.abs(fields).max(axis=2)
        ).any():
            raise Unsuitable
