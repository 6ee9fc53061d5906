"""From a table to a better lattice for it: centred, turned, trimmed and respaced."""

from typing import NamedTuple

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, PERIODIC
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import (
    choose_interpolation,
    log_curvatures,
    peak_heights,
    quadrature_factors,
    significant,
)
from zakai_grids.source import Source

_UNRESOLVED, _THIN_RIDGE = 0.5, 0.1
"""Empirical: where the spacing must shrink below the first, the table's moments mean nothing; below
the second, the function is a ridge."""
_FINEST_CHANGE = 0.3
"""Empirical: refining further in one round risks far more nodes than are needed."""
_SAFETY, _SAFETY_IF_RESOLVED = 0.93, 0.97
"""Of the spacing that should just do. Empirical: a few more nodes cost less than another round."""
_MARGIN_NODES, _MARGIN_SHARE = 1.1, 0.02
"""Added round the marked nodes, so that they stay off the rim when the lattice turns."""
_TURNING_COST = 1.2
"""Empirical: new axes must save this factor in nodes, since their spacing is a guess."""
_RIDGE_COUNTS = {2: 100, 3: 30, 4: 14}
"""Nodes on an axis while closing in: some tens of thousands in all."""


class Review(NamedTuple):
    wanted: Lattice
    is_resolved: bool
    """Whether the table's own lattice will do."""
    is_refined: bool
    """Whether the wanted one is only finer."""
    spills: bool
    """Whether the function reaches the rim of its own."""


def review(table: LatticeTable, source: Source, goal: Goal, rim: float, refinements: int) -> Review:
    """After several `refinements` the function is not smooth, and each one goes further."""
    lattice, curvatures = table.lattice, log_curvatures(table)
    factors = quadrature_factors(table, curvatures, goal)
    heights, is_refined = table.relative, False
    if factors.min() < _UNRESOLVED:  # a peak may stand between the nodes
        heights = peak_heights(table, curvatures)
    else:
        factors = np.minimum(factors, choose_interpolation(table, goal, stubborn=refinements > 2))
        is_refined = bool(factors.min() < 1)
        factors = np.where(
            factors < 1, np.maximum(factors ** np.clip(refinements, 1, 4), _FINEST_CHANGE), factors
        )
    marked = significant(heights, rim, scout=not source.noisy)
    spills = _spills(lattice, marked)
    is_resolved = bool(factors.min() >= 1 and not spills.any())
    is_refined = is_refined and not spills.any()

    centre, root = table.frame
    if heights is not table.relative:  # the moments of one or two nodes say nothing of the shape
        root = _shape_of(lattice, marked)
    # Steps of unit length in this basis resolve the function, whichever way they point.
    resolving = lattice.basis * np.where(
        factors < 1, _SAFETY * factors, np.maximum(_SAFETY * factors, _SAFETY_IF_RESOLVED)
    )
    corners = _grown(lattice, marked, spills)

    def bounds(inverse: Array) -> tuple[Array, Array]:
        low, high = lattice.extent(marked, centre, inverse)
        spacing = np.linalg.norm(inverse @ lattice.basis, axis=1)
        margin = _MARGIN_NODES * spacing + _MARGIN_SHARE * (high - low)
        far = inverse @ (corners - centre[:, None])
        return np.minimum(low - margin, far.min(axis=1)), np.maximum(high + margin, far.max(axis=1))

    def steps(directions: Array) -> Array:
        return 1 / np.linalg.norm(np.linalg.solve(resolving, directions), axis=0)

    identity = np.eye(table.dim)
    if source.upright or not table.region.is_free:
        low, high = (centre + edge for edge in bounds(identity))
        if source.upright or table.region.is_met_by(low, high):
            wanted = Lattice.upright(low, high, steps(identity), table.region, goal.staggered)
            return Review(wanted, is_resolved, is_refined, bool(spills.any()))
    candidates = [_turned(root, source.metric)]
    if source.axes is not None:
        candidates = [source.axes]
    elif source.metric is None:  # keeping the axes keeps what is known of each one's spacing
        candidates = [lattice.basis, root @ np.linalg.svd(np.linalg.solve(root, resolving))[0]]
    options = []
    for directions in candidates:
        basis = directions * steps(directions)
        options.append(
            Lattice.spanning(centre, basis, *bounds(np.linalg.inv(basis)), goal.staggered)
        )
    if (
        factors.min() < _THIN_RIDGE
    ):  # closing in on a thin ridge is cheaper than resolving its whole box
        smallest = min(options, key=_log_extent)
        if _log_extent(smallest) < _log_extent(lattice) - 1:
            factors = np.maximum(
                smallest.counts / _RIDGE_COUNTS.get(table.dim, _RIDGE_COUNTS[4]), 1
            )
            return Review(smallest.respaced(factors), False, False, bool(spills.any()))
    wanted = min(options, key=lambda one: one.size * (1 if one is options[0] else _TURNING_COST))
    return Review(wanted, is_resolved, is_refined, bool(spills.any()))


def _log_extent(lattice: Lattice) -> float:
    return lattice.log_volume + float(np.log(lattice.counts).sum())


def _turned(root: Array, metric: Array | None) -> Array:
    """Axes that are orthogonal under the covariances of both `root` and `metric`."""
    return root if metric is None else metric @ np.linalg.svd(np.linalg.solve(metric, root))[0]


def _shape_of(lattice: Lattice, marked: Array) -> Array:
    index = np.argwhere(marked).T
    cov = np.atleast_2d(np.cov(index, bias=True)) + np.eye(lattice.dim) / 4
    return lattice.basis @ np.linalg.cholesky(cov)


def _spills(lattice: Lattice, marked: Array) -> Array:
    """Whether marked nodes lie on the low and the high face of each axis, `(d, 2)`."""
    return np.array(
        [
            [
                not kind & (wall | PERIODIC) and marked.take(end, axis).any()
                for end, wall in ((0, LOW_WALL), (-1, HIGH_WALL))
            ]
            for axis, kind in enumerate(lattice.kinds.tolist())
        ]
    )


def _grown(lattice: Lattice, marked: Array, spills: Array) -> Array:
    """Points beyond each face that the function spills over; the centre of the marks if none."""
    points = [np.argwhere(marked)[:: max(1, int(marked.sum()) // 50)].mean(axis=0, keepdims=True).T]
    for axis, side in np.argwhere(spills):
        face = np.argwhere(marked.take([-side], axis)).T.astype(float)
        share = (
            face.shape[1] / marked.sum(axis=tuple(a for a in range(lattice.dim) if a != axis)).max()
        )
        # Empirical: a tenth more if a tip spills over, and up to 60% if the widest part does.
        reach = lattice.shape[axis] * (0.1 + 0.5 * share**2) + 1
        face[axis] = lattice.shape[axis] - 1 + reach if side else -reach
        points.append(face)
    return lattice.origin[:, None] + lattice.basis @ np.hstack(points)
