"""One dimension, any diffusion: the Zakai equation q′ = L*q + Vq, by spectral elements.

The density is projected on a mesh, carried over the whole step by a matrix exponential, and the
mesh is refined or widened until the result is resolved. Convergence is exponential in space, with
walls, jumps in the coefficients and singular densities too. The adjoint is the transposed matrix.
"""

from collections.abc import Callable, Hashable
from functools import partial, reduce
from typing import TypeVar

import numpy as np
from scipy import sparse

from zakai.model.functions import dependence
from zakai.model.step import round_span
from zakai.schemes.adaptive.line_jumps import jump_generator
from zakai.schemes.adaptive.line_mesh import MOST_CELLS, LineMesh
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array, log
from zakai_grids.atom import Atom
from zakai_grids.cache import Cache
from zakai_grids.elements import Elements
from zakai_grids.exponential import dense_exponential, exponential_action, varying_action
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.panel_fit import LineFunction
from zakai_grids.panel_table import PanelTable
from zakai_grids.rules import tail
from zakai_grids.stencils import diagonal

_Value = TypeVar("_Value")
_MOST_ROUNDS = 14
_DENSE_SIZE = 420  # empirical: up to here a dense exponential pays for itself in a few steps
_FIRST_REACH, _WIDENING, _POINT_REACH = 0.6, 1.6, 1.8
"""Empirical, in the noise that a mesh allows for: the first share of the goal's reach, its growth
when mass spills, and its factor for a point, which has no tails of its own."""
_FLOOR_MARGIN = 30
"""Empirical: cells are kept this far under the floor, and spill only this far over it."""
_SD_PER_DEVIATION = 1.25  # a Gaussian's sd over its mean absolute deviation, √(π/2)


class Galerkin:
    has_density = True

    def __init__(self, coefficients: Coefficients, goal: Goal, cache: Cache) -> None:
        self.coefficients, self.goal, self.cache = coefficients, goal, cache
        self.step, self.mesh = coefficients.step, LineMesh(coefficients, goal)
        self.key = dependence(coefficients.uses, self.step)

    def forward(self, source: PanelTable | Atom) -> LineFunction:
        self.coefficients.require_defined(*source.nodes(), self.goal.accuracy)
        sds, edges = _FIRST_REACH * self.goal.reach, np.zeros(0)
        for attempt in range(_MOST_ROUNDS):
            edges = edges if len(edges) else self._first_edges(source, sds)
            elements, conversion = self._elements(edges)
            if isinstance(source, Atom):
                masses, scale = self._point_masses(elements, source.x)[:, 0], 0.0
            else:
                moments, scale = elements.moments(source, with_factor=False)
                masses = elements.gather(moments)
            masses, growth = self._evolve(
                elements, masses, transposed=True, weight=np.ones(elements.size)
            )
            values = masses[elements.index] * conversion
            if not np.isfinite(values).all() or not values.any():
                x = elements.cells.points.reshape(1, -1)
                self.coefficients.require_defined(x, np.ones(x.size), 0.0)
                raise EmptyError
            height = np.abs(values).max(axis=1)
            floor = (height * elements.cells.width).max() * np.exp(-self.goal.rim)
            error = tail(elements.cells.coefficients(values))
            poor = self._unresolved(error, height, elements.cells.width)
            if poor.any() and len(edges) < MOST_CELLS:
                edges = _refined(edges, poor, height * elements.cells.width > floor, attempt)
            elif self._spills(elements, values, floor):
                sds, edges = _WIDENING * sds, np.zeros(0)
            else:
                break
        # Under the floor only cells that are resolved in their own right mean anything.
        kept = np.flatnonzero(
            (height * elements.cells.width > floor / _FLOOR_MARGIN)
            | (error < 1e-3 * values.min(axis=1))
        )
        self.coefficients.require_defined(
            elements.cells.points.reshape(1, -1),
            (np.abs(values) * elements.cells.weights).ravel() / np.abs(masses).sum(),
            self.goal.accuracy,
        )
        return elements.function(values, scale + growth, slice(kept[0], kept[-1] + 1), True)

    def backward(self, message: PanelTable, source: PanelTable | Atom) -> LineFunction:
        edges = self._first_edges(source, self.goal.reach, message.edges[[0, -1]])
        for attempt in range(_MOST_ROUNDS):
            elements, conversion = self._elements(edges)
            cells = elements.cells
            moments, scale = elements.moments(message, with_factor=True)
            if isinstance(source, Atom):
                masses = self._point_masses(elements, source.x)[:, 0]
            else:
                masses = elements.gather(elements.moments(source, with_factor=False)[0])
            start = elements.gather(moments * conversion)
            beta, growth = self._evolve(elements, start, transposed=False, weight=np.abs(masses))
            values, stake = beta[elements.index], np.abs(masses)[elements.index].max(axis=1)
            height = np.abs(values).max(axis=1) * stake
            poor = self._unresolved(
                tail(cells.coefficients(values)) * stake, height, np.ones(len(cells))
            )
            # The message is cut off at its rim, which need not be resolved; its bulk must be.
            if not poor.any() or len(edges) >= MOST_CELLS:
                break
            edges = _refined(edges, poor, height > 0, attempt)
        return elements.function(values, scale + growth, slice(None), False)

    def log_matrix(self, new: Array, old: Array) -> Array:
        """log K(new[:, i] | old[:, j]), with the weight of the data on the paths."""
        low, high = self.mesh.reach(
            min(old.min(), new.min()), max(old.max(), new.max()), self.goal.reach / 2
        )
        edges = self.mesh.edges(low, high, float(np.median(old)), 0.0)
        elements, conversion = self._elements(self.mesh.with_breaks(edges))
        masses, growth = self._evolve(
            elements, np.eye(elements.size), True, np.ones((elements.size, 1))
        )
        masses = masses @ self._point_masses(elements, old[0])
        rows, basis = elements.interpolation(new[0])
        reading = np.zeros((new.shape[1], elements.size))
        np.add.at(
            reading, (np.arange(len(rows))[:, None], elements.index[rows]), basis * conversion[rows]
        )
        return log(reading @ masses) + growth + elements.cells.log_factor(new.T, rows)

    def _first_edges(
        self, source: PanelTable | Atom, sds: float, also: Array | None = None
    ) -> Array:
        x, weights = source.nodes()
        centre = float(x[0] @ weights)
        if self.mesh.period:
            centre = float(x[0, np.argmax(weights)])
        gap = self.coefficients.domain.offset(x, np.array([[centre]]))[0]
        low = high = centre
        if isinstance(source, PanelTable):
            low, high = source.span(self.goal.rim + 2)
            peaks = source.peaks(resolved_only=True)
            low, high = min([low, *peaks]), max([high, *peaks])
        else:
            sds *= _POINT_REACH
        if self.coefficients.has_jumps:
            leaps = self.coefficients.jump_reach(
                x, weights, max(sds**2 / 2, self.goal.rim), self.goal
            )
            ends = np.array([low, high]) + leaps[:, 0]
            if not self.mesh.period:  # a jump over a wall comes back by as much
                ends = np.append(ends, self.coefficients.domain.reflect(ends[None]))
                ends = np.clip(ends, self.mesh.low, self.mesh.high)
            low, high = ends.min(), ends.max()
        low, high = self.mesh.reach(low, high, sds)
        if also is not None and not self.mesh.period:
            low, high = min(low, also[0]), max(high, also[1])
        edges = self.mesh.edges(low, high, centre, _SD_PER_DEVIATION * float(np.abs(gap) @ weights))
        key = ("breaks", edges.tobytes(), self.key, self.coefficients.weighted)
        return self.cache.get(key, lambda: self.mesh.with_breaks(edges))

    def _elements(self, edges: Array) -> tuple[Elements, Array]:
        def build() -> tuple[Elements, Array]:
            elements = self.mesh.elements(edges)
            variance = self.mesh.variance(elements.cells.points, 1.0)
            return elements, elements.conversion(variance) * elements.live[elements.index]

        return self._cached("elements", edges, build)

    def _cached(self, what: Hashable, edges: Array, build: Callable[[], _Value]) -> _Value:
        return self.cache.get((what, edges.tobytes(), self.key), build)

    @staticmethod
    def _point_masses(elements: Elements, x: Array) -> Array:
        rows, basis = elements.interpolation(x)
        masses = np.zeros((elements.size, len(x)))
        np.add.at(masses, (elements.index[rows], np.arange(len(x))[:, None]), basis)
        return masses

    def _unresolved(self, error: Array, height: Array, width: Array) -> Array:
        floor = (height * width).max() * np.exp(-self.goal.depth) / width
        return error > 3 * self.goal.accuracy * np.maximum(height, floor) + 1e-12 * height

    def _spills(self, elements: Elements, values: Array, floor: float) -> bool:
        """Whether mass has reached an end of the mesh that is no end of the domain."""
        bounds = self.mesh.low, self.mesh.high
        return any(
            elements.edges[end] != bounds[end]
            and abs(values[end, end]) * elements.cells.width[end] > _FLOOR_MARGIN * floor
            for end in (0, -1)
        )

    def _generator(self, elements: Elements, fraction: float) -> sparse.csr_array:
        x = elements.cells.points
        variance = self.mesh.variance(x, fraction)
        matrix = elements.generator(self.mesh.drift(x, fraction), variance)
        if not (jumps := self.coefficients.signal.jumps):
            return matrix

        def build() -> sparse.csr_array:
            conversion, domain = elements.conversion(variance), self.coefficients.domain
            rate = partial(self.mesh.jump_rate, fraction=fraction)
            return sparse.csr_array(
                jump_generator(elements, conversion, jumps.size, rate, domain, self.goal)
            )

        moment = fraction if "t" in jumps._field.uses else None
        return matrix + self._cached(("jumps", moment), elements.edges, build)

    def _evolve(
        self, elements: Elements, v: Array, transposed: bool, weight: Array
    ) -> tuple[Array, float]:
        """exp(ΔA) v, or with Aᵀ, as values and a log scale. Errors count times `weight`."""
        coefficients, span, size = self.coefficients, self.step.span, elements.size
        varies = "t" in coefficients.uses
        v = (v.T * elements.live).T
        dense = _DENSE_SIZE * (3 if coefficients.has_jumps else 1)  # jumps fill the matrix anyway
        if not (varies or coefficients.weighted) and size <= dense:
            uses: list[bool] = self._cached(("uses", round_span(span)), elements.edges, list)
            uses[:] = [*uses[-1:], True]
            if len(uses) > 1 or v.ndim > 1:
                matrix = self._cached(
                    ("exponential", round_span(span)),
                    elements.edges,
                    lambda: dense_exponential(self._generator(elements, 0.5) * span),
                )
                return (matrix.T if transposed else matrix) @ v, 0.0

        variance = self.mesh.variance(elements.cells.points)
        stake = np.abs(v * weight).reshape(size, -1).sum(axis=1)
        shift = (
            self._weights(elements, variance, 0.5)[0] @ stake / max(stake.sum(), 1e-300)
            if coefficients.weighted
            else 0.0
        )

        def matrix_at(fraction: float) -> sparse.csr_array:
            fraction = fraction if transposed else 1 - fraction  # β runs backwards in time
            if varies:
                matrix = self._generator(elements, fraction)
            else:
                matrix = self._cached(
                    "generator", elements.edges, lambda: self._generator(elements, 0.5)
                )
            matrix = matrix.T if transposed else matrix
            if coefficients.weighted:
                potential, rates = self._weights(elements, variance, fraction)
                matrix = _ladder(
                    matrix + diagonal(potential - shift), rates, coefficients.counts, -shift * span
                )
            return sparse.csr_array(matrix * span)

        def discrepancy(coarse: Array, fine: Array) -> float:
            top = np.abs(fine[-size:] * weight)
            allowed = self.goal.accuracy * np.maximum(top, top.max() * np.exp(-self.goal.depth))
            return float(
                np.max(np.abs((coarse - fine)[-size:] * weight) / (allowed + 1e-13 * top + 1e-300))
            )

        rungs = int(np.prod(np.add(coefficients.counts, 1)))
        v = np.concatenate([v, np.zeros(((rungs - 1) * size, *v.shape[1:]))])
        if varies:
            pieces = self.cache.get(
                ("pieces", self.step.start, self.key),
                lambda: coefficients.smooth_pieces(elements.cells.points[None, :, 3]),
            )
            for low, high in pieces if transposed else [(1 - b, 1 - a) for a, b in pieces[::-1]]:
                v = varying_action(
                    matrix_at, low, high, v, discrepancy, 1 if self.goal.staggered else 3
                )
        else:
            v = exponential_action(matrix_at(0.5), v, discrepancy, rungs)
        unscaled = sum(
            np.log(_rung_scales(count, -shift * span)).sum() for count in coefficients.counts
        )
        return v[-size:], float(shift * span - unscaled)

    def _weights(
        self, elements: Elements, variance: Array, fraction: float
    ) -> tuple[Array, list[Array]]:
        potential, rates = self.coefficients.weights(elements.cells.points.reshape(1, -1), fraction)
        at_nodes = [
            elements.average(
                np.clip(np.nan_to_num(row), -1e12, 1e12).reshape(variance.shape), variance
            )
            for row in (potential, *rates)
        ]
        return at_nodes[0], at_nodes[1:]


def _rung_scales(count: int, expected: float) -> Array:
    """Factors that keep every rung near one, where its probability would underflow."""
    return np.arange(1, count + 1) / max(expected, 1e-3)


def _ladder(
    matrix: sparse.sparray, rates: list[Array], counts: tuple[int, ...], expected: float
) -> sparse.sparray:
    """One copy of `matrix` per partial count, each fed by those with one event fewer."""
    if not any(counts):
        return matrix
    identities = [sparse.identity(count + 1) for count in counts]
    total = reduce(sparse.kron, [*identities, matrix])
    for channel, (count, rate) in enumerate(zip(counts, rates, strict=True)):
        if count:
            feed = sparse.diags(_rung_scales(count, expected), -1)
            factors = [*identities[:channel], feed, *identities[channel + 1 :], diagonal(rate)]
            total = total + reduce(sparse.kron, factors)
    return total


def _refined(edges: Array, poor: Array, live: Array, attempt: int) -> Array:
    """Halve the poor cells; now and then all, since the cause may lie on the way to them."""
    split = poor | live if attempt % 4 == 3 else poor
    return np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[split])
