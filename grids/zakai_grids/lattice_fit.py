"""Choosing the lattice for a function of several variables.

Each round evaluates the function, and then centres, turns, trims and respaces the lattice by what
it found, until nothing touches the rim and every axis is resolved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, PERIODIC
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import (
    bends,
    choose_interpolation,
    quadrature_factors,
    rounding,
    significant,
)

Factor = Callable[[Array], Array]
"""From points `(d, n)` to logs `(n,)`."""
_MOST_ROUNDS = 24


@dataclass(frozen=True)
class Source:
    """A positive function that can be evaluated on any lattice."""

    on: Callable[[Lattice], Array]
    guess: Callable[[], Lattice]
    gaussian: tuple[Array, Array] | None = None
    """Its centre and a root of its covariance, if it is exactly Gaussian."""
    metric: Array | None = None
    """The root of a covariance; lattices whose axes are orthogonal under it are cheap."""
    upright: bool = False
    """Whether only lattices along the axes are cheap."""
    capped: bool = False
    noisy: bool = False
    """Whether its far tails are numerical noise, in which no faint mode should be sought."""
    axes: Array | None = None
    """If given, only lattices along these directions are cheap."""


def as_source(table: LatticeTable) -> Source:
    gaussian = table.frame if table.exact_tails else None
    return Source(
        table.on,
        lambda: table.lattice,
        gaussian,
        capped=table.capped,
        noisy=not table.interpolation.of_logs,
    )


def gaussian_lattice(centre: Array, root: Array, goal: Goal) -> Lattice:
    """The fewest nodes that give a Gaussian's mass and moments."""
    spacing = np.pi * np.sqrt(2 / (goal.digits + 3.5))
    half = np.full(len(centre), np.sqrt(2 * (goal.digits + 2)) / spacing - 0.5)
    return Lattice.spanning(centre, root * spacing, -half, half, goal.staggered)


def first_lattice(
    centre: Array, root: Array, reach: float, region: Region, goal: Goal, upright: bool = False
) -> Lattice:
    """A modest lattice over `reach` standard deviations, from which a fit can start."""
    d = len(centre)
    half = {1: 60, 2: 24, 3: 13, 4: 8}.get(d, 4) - goal.staggered * (1 + (d < 3))
    sides = reach * np.linalg.norm(root, axis=1)
    if upright or region.is_met_by(centre - sides, centre + sides):
        low = np.where(
            region.periodic,
            centre - sides,
            np.clip(centre - sides, region.low, np.maximum(region.high - sides, region.low)),
        )
        high = np.where(
            region.periodic,
            centre + sides,
            np.clip(centre + sides, np.minimum(region.low + sides, region.high), region.high),
        )
        width = np.where(region.periodic, np.minimum(high - low, region.periods), high - low)
        return Lattice.upright(low, high, width / (2 * half), region, goal.staggered)
    return Lattice.spanning(
        centre, root * (reach / half), np.full(d, -half), np.full(d, half), goal.staggered
    )


def fit_lattice(
    source: Source, goal: Goal, region: Region, factor: Factor | None = None
) -> LatticeTable:
    """Tabulate `source` times exp(`factor`)."""

    def logs_on(lattice: Lattice) -> Array:
        logs = source.on(lattice)
        return logs + lattice.evaluate(factor) if factor else logs

    lattice = None
    if (
        source.gaussian
        and region.is_free
        and (frame := _gaussian_product(*source.gaussian, factor))
    ):
        wanted = gaussian_lattice(*frame, goal)
        lattice = wanted.within(goal.max_nodes)
        table = LatticeTable(lattice, logs_on(lattice), region, goal.rim, exact_tails=True)
        if is_exactly_gaussian(table):
            table.capped = lattice is not wanted
            return table
    lattice = (lattice or source.guess()).within(goal.max_nodes)
    capped_rounds, trimmed = 0, False
    for attempt in range(_MOST_ROUNDS):
        logs = logs_on(lattice)
        if logs.max() == -np.inf:
            if attempt > 5 or lattice.size * 2**lattice.dim > goal.max_nodes:
                raise EmptyError
            lattice = _searched_further(lattice, attempt)
            continue
        table = LatticeTable(lattice, logs, region, goal.rim)
        wanted, is_resolved = _review(table, source, goal)
        if is_resolved and (trimmed or wanted.size > lattice.size / 2.5 or lattice.size < 2000):
            break
        trimmed = trimmed or is_resolved
        lattice = wanted.within(goal.max_nodes)
        capped_rounds += lattice is not wanted
        if capped_rounds > 1 and table.lattice.size > goal.max_nodes / 2:
            break
    table.capped = source.capped or not is_resolved
    return table


def is_exactly_gaussian(table: LatticeTable) -> bool:
    return bool(np.isfinite(table.top) and np.ptp(table.residual) < 1e-8 + 100 * rounding(table))


def _review(table: LatticeTable, source: Source, goal: Goal) -> tuple[Lattice, bool]:
    """The lattice that the function should have, and whether its present one will do."""
    lattice, curvatures = table.lattice, bends(table)
    factors = quadrature_factors(table, curvatures, goal)
    heights = table.relative
    if factors.min() < 0.7:  # a peak may stand between the nodes
        heights = heights + sum(curvatures) / 6
    else:
        factors = np.minimum(factors, choose_interpolation(table, goal))
    marked = significant(heights, goal.rim, scout=not source.noisy)
    spills = _spills(lattice, marked)
    is_resolved = factors.min() >= 1 and not spills.any()

    centre, root = table.frame
    if factors.min() < 0.7:  # the moments of one or two nodes say nothing of the shape
        root = _shape_of(lattice, marked)
    # Steps of unit length in this basis resolve the function, whichever way they point.
    resolving = lattice.basis * np.where(
        factors < 1, 0.93 * factors, np.maximum(0.93 * factors, np.minimum(factors, 1.0) * 0.97)
    )
    corners = _grown(lattice, marked, spills)

    def bounds(inverse: Array) -> tuple[Array, Array]:
        low, high = lattice.extent(marked, centre, inverse)
        margin = 1.1 * np.linalg.norm(inverse @ lattice.basis, axis=1) + 0.02 * (high - low)
        far = inverse @ (corners - centre[:, None])
        return np.minimum(low - margin, far.min(axis=1)), np.maximum(high + margin, far.max(axis=1))

    def steps(directions: Array) -> Array:
        return 1 / np.linalg.norm(np.linalg.solve(resolving, directions), axis=0)

    identity = np.eye(table.dim)
    if source.upright or not table.region.is_free:
        low, high = (centre + edge for edge in bounds(identity))
        if source.upright or table.region.is_met_by(low, high):
            return Lattice.upright(
                low, high, steps(identity), table.region, goal.staggered
            ), is_resolved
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
    if factors.min() < 0.1:  # closing in on a thin ridge is cheaper than resolving its whole box
        smallest = min(options, key=_log_extent)
        if _log_extent(smallest) < _log_extent(lattice) - 1:
            return smallest.respaced(
                np.maximum(smallest.counts / {2: 100, 3: 30}.get(table.dim, 14), 1)
            ), False
    return min(
        options, key=lambda option: option.size * (1 if option is options[0] else 1.2)
    ), is_resolved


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
        reach = lattice.shape[axis] * (0.1 + 0.5 * share**2) + 1
        face[axis] = lattice.shape[axis] - 1 + reach if side else -reach
        points.append(face)
    return lattice.origin[:, None] + lattice.basis @ np.hstack(points)


def _searched_further(lattice: Lattice, attempt: int) -> Lattice:
    """Finer, then wider, by turns."""
    if attempt % 2 == 0 or not lattice.is_open:
        return lattice.respaced(0.5)
    return Lattice(
        lattice.origin - lattice.basis @ (lattice.counts - 1.0), 3 * lattice.basis, lattice.counts
    )


@cache
def _probes(dim: int) -> tuple[Array, Array, Array]:
    """Points out to a thousand, their monomials, and the fit of a quadratic to the nearer ones."""
    rng = np.random.default_rng(dim)
    near = 3 * (dim + 1) * (dim + 2) // 2
    radii = np.concatenate(
        [np.full(near, 5.0) * rng.random(near) ** 0.3, np.geomspace(0.5, 1000, 200)]
    )
    directions = rng.standard_normal((dim, len(radii)))
    points = directions * radii / np.linalg.norm(directions, axis=0)
    padded = np.vstack([np.ones(len(radii)), points])
    monomials = np.array(
        [padded[i] * padded[j] for i, j in combinations_with_replacement(range(dim + 1), 2)]
    )
    return points, monomials, np.linalg.pinv(monomials[:, :near])


def _gaussian_product(
    centre: Array, root: Array, factor: Factor | None
) -> tuple[Array, Array] | None:
    """The centre and root of a Gaussian times exp(`factor`), if that is quadratic far and wide."""
    if factor is None:
        return centre, root
    points, monomials, fit = _probes(len(centre))
    middle, frame, near = centre, root, len(fit)
    for _ in range(6):
        values = factor(middle[:, None] + frame @ points)
        coefficients = values[:near] @ fit
        remoteness = (np.abs(middle) / np.linalg.norm(frame, axis=1)).max()
        size = (np.abs(values[:near]).max() + 1) * (1 + (points**2).sum(axis=0))
        if not np.all(
            np.abs(coefficients @ monomials - values) <= (1e-12 + 1e-15 * remoteness) * size
        ):
            return None
        form = np.zeros((len(centre) + 1,) * 2)
        form[_upper(len(form))] = coefficients
        own = np.linalg.solve(root, np.column_stack([frame, centre - middle]))
        precision = own[:, :-1].T @ own[:, :-1] - form[1:, 1:] - form[1:, 1:].T
        sizes, directions = np.linalg.eigh(precision)
        # A very sharp direction drowns the others in rounding, so it is narrowed first.
        known = np.abs(sizes) > 1e-7 * np.abs(sizes).max()
        if np.any(sizes[known] <= 0):
            return None
        sizes = np.where(known, sizes, 1.0)
        pull = directions.T @ (form[0, 1:] + own[:, :-1].T @ own[:, -1])
        middle = middle + frame @ (directions @ (pull * known / sizes))
        frame = frame @ directions / np.sqrt(sizes)
        if known.all() and sizes.max() < 1e6:
            return middle, frame
    return None


@cache
def _upper(size: int) -> tuple[Array, ...]:
    return np.triu_indices(size)
