"""Spectral elements along one axis: the nodes, and a diffusion's generator on them."""

from copy import copy

import numpy as np
from scipy.special import roots_jacobi

from zakai.filters.grid.quick.diffusion_axis import RESPACING, DiffusionAxis
from zakai.filters.grid.quick.layout import Layout, Need, Rule, Span, Unsuitable
from zakai.schemes.adaptive.line_jumps import jump_generator
from zakai.schemes.adaptive.line_mesh import LineMesh
from zakai_grids.arrays import Array
from zakai_grids.rules import tail

_LEAD = 3  # orders by which the answer leads its check: each gains a factor of three or so
_GRADING = 4
"""Where the noise vanishes at a wall, likelihoods are often singular too. The cell there has nodes
at this power of a Gauss rule's, which follows a feature at any distance from the wall."""
_NO_NOISE = 1e-6  # at a wall, as a share of the largest variance in its cell
_VISITED = 0.02  # a cell's mass
_FORESIGHT = 1.5  # the most that places not yet visited may multiply the nodes by
_SQUARING = 1.7  # a Lobatto rule's error is about its error of interpolation to this power
_DRIFT_AT_WALL = 1e-9  # relative; a greater change would alter the density's power there


class ElementAxis(DiffusionAxis):
    """For walls, kinks and jumps. The nodes are the elements' own, but for a graded cell."""

    def __init__(self, lines: list[LineMesh], span: Span, layout: Layout, is_check: bool) -> None:
        super().__init__([copy(line) for line in lines])
        self.goal = lines[0].goal
        cells = max(int(np.ceil(span.size / self.lines[0].n)), 2)
        span = span if is_check else span.with_margin()
        edges = span.warp.position(span.indices[0] + span.size * np.linspace(0, 1, cells + 1))
        edges[[0, -1]] = span.low, span.high
        for line in self.lines:
            edges = line.with_breaks(edges)
            line.n += 1 + _LEAD * (not is_check)
        self.elements, *others = (line.elements(edges) for line in self.lines)
        if any(other.cells.ends != self.elements.cells.ends for other in others):
            raise Unsuitable
        variance = self.lines[0].variance(self.elements.cells.points)
        self.conversion = (
            self.elements.conversion(variance) * self.elements.live[self.elements.index]
        )
        self.singular_ends = [
            end
            for end, wall in ((0, self.lines[0].low), (-1, self.lines[0].high))
            if edges[end] == wall and variance[end, end] < _NO_NOISE * variance[end].max()
        ]
        self.points = self.elements.cells.points.ravel()
        shares = self.elements.cells.weights * self.conversion
        self.averaging = np.eye(self.elements.size)[self.elements.index.ravel()] * shares.reshape(
            -1, 1
        )
        self._lay_nodes(self.singular_ends if layout.grades_walls else [])

    def _lay_nodes(self, graded: list[int]) -> None:
        elements, cells = self.elements, self.elements.cells
        x, shares = np.empty(elements.size), cells.weights.copy()
        x[elements.index] = cells.points
        shares[graded] = 0.0
        own = np.flatnonzero(
            weights := elements.gather(shares / np.exp(cells.log_factor(cells.points)))
        )
        projection = np.eye(elements.size)[:, own] * elements.live[own]
        recovery = projection.T * elements.gather(shares * self.conversion)
        x, weights = x[own], weights[own]
        for end in graded:
            power = _GRADING * (1 + cells.ends[2:][end]) - 1
            power -= max(np.ceil(power), 0)
            t, gauss = roots_jacobi(2 * cells.n + 10, 0, power)
            t, width = (t + 1) / 2, cells.width[end]
            wall, distances = elements.edges[end], width * t**_GRADING
            more = wall + (1 + 2 * end) * np.maximum(distances, 4 * np.spacing(abs(wall)))
            sizes = gauss * (2 * t) ** -power / 2 * _GRADING * t ** (_GRADING - 1) * width
            # Rounding moves the nearest nodes, and so changes the density's singular factor there.
            sizes *= (distances / np.abs(more - wall)) ** cells.ends[2:][end]
            x, weights = np.append(x, more), np.append(weights, sizes)
            projection = np.hstack([projection, self._basis(more, False).T])
            recovery = np.vstack([recovery, self._basis(more, True) * sizes[:, None]])
        order = np.argsort(x)
        self.rule = Rule(x[order], weights[order])
        self._projection, self._recovery = projection[:, order], recovery[order]
        if graded or not elements.live.all() or (np.diff(order) != 1).any():
            self.embedding = self._projection, self._recovery

    def _basis(self, x: Array, of_density: bool) -> Array:
        """At `x`: the density of each of the elements' masses, or each of their polynomials."""
        elements = self.elements
        rows, basis = elements.interpolation(x)
        if of_density:
            basis *= self.conversion[rows] * np.exp(elements.cells.log_factor(x[:, None], rows))
        matrix = np.zeros((len(x), elements.size))
        matrix[np.arange(len(x))[:, None], elements.index[rows]] = basis
        return matrix * elements.live

    def reading(self, x: Array, adjoint: bool) -> Array:
        x = self.lines[0].coefficients.domain.wrap(x[None])[0]
        if adjoint:
            return self._basis(np.clip(x, *self.elements.edges[[0, -1]]), False) @ self._recovery.T
        return self._basis(x, True) @ self._projection

    def _one_regime(self, line: LineMesh, drift: Array, variance: Array, span: float) -> Array:
        elements, shape = self.elements, self.elements.index.shape
        matrix = elements.generator(drift.reshape(shape), variance.reshape(shape)).toarray()
        if jumps := line.coefficients.signal.jumps:
            if not np.isfinite(line.coefficients.jump_rate(self.points[None], 0.5)).all():
                raise Unsuitable  # the careful path judges whether that matters, and says so
            domain, rate = line.coefficients.domain, line.jump_rate
            matrix += span * jump_generator(
                elements, self.conversion, jumps.size, rate, domain, self.goal
            )
        return np.ascontiguousarray(matrix.T)

    def require_resolved(self, fields: Array) -> None:
        line, x = self.lines[0], self.points
        for end in self.singular_ends:
            inner = 1 + 3 * end
            laid = line.drift(x[[end]]) / line.variance(x[[inner]])
            if not np.allclose(
                fields[:, 0, end] / fields[:, len(self.lines), inner], laid, _DRIFT_AT_WALL, 0
            ):
                raise Unsuitable
        tails = self._tails(fields.reshape(*fields.shape[:2], *self.elements.index.shape))
        if (tails.max(axis=2) > 100 * self.goal.accuracy * np.abs(fields).max(axis=2)).any():
            raise Unsuitable

    def _tails(self, values: Array) -> Array:
        """The error of interpolation in each cell, of values `(..., cells, points)`."""
        cells = self.elements.cells
        rows = np.broadcast_to(np.arange(len(cells)), values.shape[:-1]).ravel()
        return tail(cells.coefficients(values.reshape(-1, cells.n), rows)).reshape(
            values.shape[:-1]
        )

    def need(self, predicted: Array, gains: Array, posterior: Array) -> Need:
        cells = self.elements.cells

        def errors(masses: Array) -> Array:
            densities = (masses @ self._projection.T)[..., self.elements.index] * self.conversion
            return self._tails(densities) * cells.width

        firsts = np.searchsorted(self.rule.x, cells.low)
        weighed = errors(predicted) * np.maximum.reduceat(gains, firsts, axis=-1)
        worst = np.fmax(weighed.sum(axis=1), errors(posterior).sum(axis=1) ** _SQUARING)
        excess = np.nan_to_num(worst, nan=1.0).max(axis=0) / self.goal.accuracy
        # Near the tolerance the error goes as about this power of a cell's width.
        factors = np.clip(excess ** (1 / (0.8 * cells.n)), *RESPACING)
        x = cells.low[:, None] + cells.width[:, None] * [0.25, 0.5, 0.75]
        seen = factors * (cells.n - 1) / cells.width
        # Where the state has yet to go, features will be as wide as the noise makes them.
        noise = np.sqrt(np.min([line.variance(x) for line in self.lines], axis=0))
        visited = (
            np.add.reduceat(np.abs(predicted).sum(axis=1), firsts, axis=1).max(axis=0) > _VISITED
        )
        foreseen = (
            np.median((seen * noise[:, 1])[visited]) / noise * (noise > _NO_NOISE * noise.max())
            if visited.any()
            else 0 * x
        )
        is_cheap = foreseen[:, 1] @ cells.width < _FORESIGHT * (seen @ cells.width)
        # A cell's need is that of its middle, and within it follows the noise.
        within = (
            seen[:, None] * np.clip(noise[:, 1:2] / noise, 0.5, 2)
            if noise.all()
            else seen[:, None] + 0 * x
        )
        return Need(x.ravel(), np.maximum(within, np.nan_to_num(foreseen) * is_cheap).ravel())
