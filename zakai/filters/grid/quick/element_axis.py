"""Spectral elements along one axis: the nodes, and a diffusion's generator on them."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import roots_jacobi

from zakai.filters.grid.quick.layout import Layout, Need, Rule, Span, Unsuitable
from zakai.model import Model
from zakai.schemes.adaptive.line_jumps import jump_generator
from zakai.schemes.adaptive.line_mesh import LineMesh
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array
from zakai_grids.goal import Goal
from zakai_grids.rules import tail

_LEAD = 3  # orders by which the answer leads its check: each gains a factor of three or so
_GRADING = 4
"""Where the noise vanishes at a wall, likelihoods are often singular too. The cell there has nodes
at this power of a Gauss rule's, which follows a feature at any distance from the wall."""
_NO_NOISE = 1e-6  # at a wall, as a share of the largest variance in its cell
_SQUARING = 1.7  # a Lobatto rule's error is about its error of interpolation to this power
_RESPACING = 0.75, 2.5  # the most that one look at the errors is trusted to tell


class ElementAxis:
    """Masses are held at `rule`'s nodes, which are the elements' own but for a singular wall."""

    def __init__(self, model: Model, span: Span, layout: Layout, is_check: bool) -> None:
        self.goal = Goal(np.exp(-layout.digits), 0.0)
        self.lines = [LineMesh(one, self.goal) for one in Coefficients(model, layout.step).layers]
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
        self._lay_nodes()

    def _lay_nodes(self) -> None:
        elements, cells = self.elements, self.elements.cells
        x, shares = np.empty(elements.size), cells.weights.copy()
        x[elements.index] = cells.points
        shares[self.singular_ends] = 0.0
        own = np.flatnonzero(weights := elements.gather(shares))
        projection = np.eye(elements.size)[:, own] * elements.live[own]
        recovery = projection.T * elements.gather(shares * self.conversion)
        x, weights = x[own], weights[own]
        for end in self.singular_ends:
            power = _GRADING * (1 + cells.ends[2:][end]) - 1
            power -= max(np.ceil(power), 0)
            t, gauss = roots_jacobi(2 * cells.n + 10, 0, power)
            t, width = (t + 1) / 2, cells.width[end]
            more = elements.edges[end] + (1 + 2 * end) * width * t**_GRADING
            if more[0] == elements.edges[end]:
                raise Unsuitable
            sizes = gauss * (2 * t) ** -power / 2 * _GRADING * t ** (_GRADING - 1) * width
            x, weights = np.append(x, more), np.append(weights, sizes)
            projection = np.hstack([projection, self._basis(more, False).T])
            recovery = np.vstack([recovery, self._basis(more, True) * sizes[:, None]])
        order = np.argsort(x)
        self.rule = Rule(x[order], weights[order])
        self.projection, self.recovery = projection[:, order], recovery[order]
        """From the masses at the nodes to those of the elements, and back."""
        self.is_plain = (
            not self.singular_ends and elements.live.all() and (np.diff(order) == 1).all()
        )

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
        """From masses at the nodes to the density at `x`; or from β there to β at `x`."""
        x = self.lines[0].coefficients.domain.wrap(x[None])[0]
        if adjoint:
            return self._basis(np.clip(x, *self.elements.edges[[0, -1]]), False) @ self.recovery.T
        return self._basis(x, True) @ self.projection

    def generator(self, drifts: Array, variances: Array, span: float) -> Array:
        """span × L*, from each regime's coefficients at the cells' points, times the span."""
        elements, blocks = self.elements, []
        for line, drift, variance in zip(self.lines, drifts, variances, strict=True):
            matrix = elements.generator(drift, variance).toarray()
            if jumps := line.coefficients.signal.jumps:
                domain, rate = line.coefficients.domain, line.jump_rate
                matrix += span * jump_generator(
                    elements, self.conversion, jumps.size, rate, domain, self.goal
                )
            blocks.append(matrix.T)
        if (switches := self.lines[0].coefficients.switches) is None:
            return np.ascontiguousarray(blocks[0])
        return block_diag(*blocks) + span * np.kron(switches.T, np.eye(elements.size))

    def at_nodes(self, values: Array) -> Array:
        """A coefficient at the cells' points, as one for each mass of every regime."""
        shares = self.elements.cells.weights * self.conversion
        return np.tile(self.elements.gather(values * shares), len(self.lines))

    def tails(self, values: Array) -> Array:
        """The error of interpolation in each cell, of values `(..., cells, points)`."""
        cells = self.elements.cells
        rows = np.broadcast_to(np.arange(len(cells)), values.shape[:-1]).ravel()
        return tail(cells.coefficients(values.reshape(-1, cells.n), rows)).reshape(
            values.shape[:-1]
        )

    def need(self, predicted: Array, gains: Array, posterior: Array) -> Need:
        """From masses `(steps, others, nodes)`, and the factors by which the data weigh them."""
        cells = self.elements.cells

        def errors(masses: Array) -> Array:
            densities = (masses @ self.projection.T)[..., self.elements.index] * self.conversion
            return self.tails(densities) * cells.width

        firsts = np.searchsorted(self.rule.x, cells.low)
        weighed = errors(predicted) * np.maximum.reduceat(gains, firsts, axis=-1)
        worst = np.fmax(weighed.sum(axis=1), errors(posterior).sum(axis=1) ** _SQUARING)
        excess = np.nan_to_num(worst, nan=1.0).max(axis=0) / self.goal.accuracy
        # Near the tolerance the error goes as about this power of a cell's width.
        factors = np.clip(excess ** (1 / (0.8 * cells.n)), *_RESPACING)
        x = cells.low[:, None] + cells.width[:, None] * [0.25, 0.5, 0.75]
        return Need(x.ravel(), np.repeat(factors * (cells.n - 1) / cells.width, 3))
