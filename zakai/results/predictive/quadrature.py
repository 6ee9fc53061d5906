"""One-dimensional integrals whose integrands may jump."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from zakai.distributions import Distribution
from zakai_grids.arrays import Array


def _clenshaw_curtis(size: int) -> tuple[Array, Array]:
    nodes, even = -np.cos(np.linspace(0, np.pi, size)), np.arange(0, size, 2)
    integrals = np.zeros(size)
    integrals[even] = 2 / (1 - even**2.0)
    return (nodes + 1) / 2, np.linalg.solve(chebyshev.chebvander(nodes, size - 1).T, integrals) / 2


_NODES, _WEIGHTS = _clenshaw_curtis(17)
_COARSE_WEIGHTS = _clenshaw_curtis(9)[1]


def adapt(
    integrand: Callable[[Array], Array], edges: Array, tolerance: float, budget: int
) -> tuple[Array, Array, Array]:
    """Points, weights and values `(rows, points)` that integrate every row between `edges`.

    A panel is split until two rules agree on it. Both use its ends, so a jump cannot hide.
    """
    low, width = edges[:-1], np.diff(edges)
    kept = []
    while len(low):
        points = low[:, None] + width[:, None] * _NODES
        values = integrand(points.ravel()).reshape(-1, *points.shape)
        values = np.where(np.isfinite(values), values, 0.0)
        error = np.abs(values @ _WEIGHTS - values[..., ::2] @ _COARSE_WEIGHTS).max(axis=0) * width
        rough = (error > tolerance) & (width > 1e-13 * np.abs(low))
        budget -= points.size
        rough &= 3 * len(_NODES) * rough.sum() <= budget
        weights = width[:, None] * _WEIGHTS
        kept.append(np.vstack([points[None], weights[None], values])[:, ~rough])
        low = (low[rough, None] + width[rough, None] * np.arange(3) / 3).ravel()
        width = np.repeat(width[rough] / 3, 3)
    rule = np.concatenate(kept, axis=1).reshape(len(kept[0]), -1)
    return rule[0], rule[1], rule[2:]


def likely_nodes(law: Distribution) -> tuple[Array, Array]:
    """The law's own rule, without the nodes that count for nothing."""
    points, weights = law._nodes()
    kept = np.abs(weights) > 1e-18
    return points[:, kept], weights[kept] / weights[kept].sum()


def panels(law: Distribution) -> Array:
    """Edges that cover a law of one component, closest where it has most nodes."""
    nodes = np.unique(likely_nodes(law)[0])
    low, high = law._support()[0]
    ends = np.clip([2 * nodes[0] - nodes[1], 2 * nodes[-1] - nodes[-2]], low, high)
    picks = np.linspace(0, len(nodes) - 1, min(len(nodes), 48)).astype(int)
    return np.unique(np.append(nodes[picks], ends))


def is_smooth(law: Distribution) -> bool:
    """Whether the law has a true density, to integrate between its nodes."""
    return law._has_density and not law._is_atomic and np.ptp(likely_nodes(law)[0]) > 0
