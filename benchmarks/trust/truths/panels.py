"""One-dimensional filters by composite Gauss–Legendre quadrature of a known kernel.

The sums have positive terms, so tails keep their relative accuracy down to underflow. Panels end
at the model's kinks; where a kink moves with the new state, its panel is split for that state.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from benchmarks.trust.records import Array, Solve, Truth
from benchmarks.trust.truths.sweep import Stage, sweep, tabled_truth, unmoved

_ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))


class Span(NamedTuple):
    """Panels no wider than `width`. An end that is a wall stays put under refinement."""

    low: float
    high: float
    width: float
    breaks: tuple[float, ...] = ()
    walls: tuple[bool, bool] = (False, False)

    def edges(self, refinement: float) -> Array:
        margin = (self.high - self.low) * (refinement - 1) / 4
        low = self.low if self.walls[0] else self.low - margin
        high = self.high if self.walls[1] else self.high + margin
        ends = np.unique([low, high, *(x for x in self.breaks if low < x < high)])
        pieces = [
            np.linspace(a, b, int(np.ceil((b - a) * refinement / self.width)), endpoint=False)
            for a, b in pairwise(ends)
        ]
        return np.concatenate([*pieces, [high]])


class Kernel(NamedTuple):
    """`pdf(new, old)`, and the old states at which it has a kink: one per panel at most."""

    pdf: Callable[[Array, Array], Array]
    kinks: Callable[[Array], Sequence[Array]] = lambda new: ()


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights on the panels between `edges`, which run along the last axis."""
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    nodes = edges[..., :-1, None] + half * (1 + _NODES)
    return nodes.reshape(shape), (half * _WEIGHTS).reshape(shape)


def by_panels(
    prior: Callable[[Array], Array] | float,
    spans: Span | Sequence[Span],
    kernels: Sequence[Kernel | None],
    log_likelihood: Callable[[Array, Array], Array],
    y: Array,
    period: float | None = None,
) -> Solve:
    """`prior` is a density on the first span, or a point. A row with no kernel takes no time."""
    rows = [spans] * len(y) if isinstance(spans, Span) else spans

    def solve(smooth: bool, refinement: float) -> Truth:
        @cache
        def matrix_of(kernel: Kernel, source: Span | None, target: Span) -> Array:
            new = gauss_rule(target.edges(refinement))[0]
            if source is None:
                return kernel.pdf(new[:, None], np.array([prior]))
            return _matrix(kernel, source.edges(refinement), new)

        stages, source = [], rows[0] if callable(prior) else None
        for span, kernel, reading in zip(rows, kernels, y, strict=True):
            nodes, weights = gauss_rule(span.edges(refinement))
            matrix = None if kernel is None else matrix_of(kernel, source, span)
            moves = (unmoved, unmoved) if matrix is None else (matrix.dot, matrix.T.dot)
            seen = 0.0 if np.isnan(reading).all() else log_likelihood(reading, nodes)
            stages.append(Stage(nodes[None], weights, *moves, seen))
            source = span
        start = prior(stages[0].points[0]) if callable(prior) else np.ones(1)
        return tabled_truth(*sweep(start, stages, smooth), period)

    return solve


def _matrix(kernel: Kernel, edges: Array, new: Array) -> Array:
    """From the density's values on the panels to the predicted density at `new`."""
    old, weights = gauss_rule(edges)
    matrix = kernel.pdf(new[:, None], old) * weights
    for kink in kernel.kinks(new):
        rows = np.flatnonzero((kink > edges[0]) & (kink < edges[-1]))
        panel = np.searchsorted(edges, kink[rows]) - 1
        low, high = edges[panel, None], edges[panel + 1, None]
        nodes, shares = gauss_rule(np.hstack([low, kink[rows, None], high]))
        basis = legendre.legvander(2 * (nodes - low) / (high - low) - 1, _ORDER - 1)
        moments = np.einsum("rn,rnj->rj", kernel.pdf(new[rows, None], nodes) * shares, basis)
        columns = panel[:, None] * _ORDER + np.arange(_ORDER)
        matrix[rows[:, None], columns] = moments @ _TO_COEFFICIENTS
    return matrix
