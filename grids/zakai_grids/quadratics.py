"""Recognising a function that is exactly Gaussian, whose table then needs no tails.

The test is numerical: its logarithm must be quadratic, to rounding, at points out to a thousand
standard deviations, and then at every node.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import MOMENT_DIGITS, rounding
from zakai_grids.source import Factor


def gaussian_lattice(centre: Array, root: Array, goal: Goal) -> Lattice:
    """The fewest nodes that give a Gaussian's mass and moments."""
    spacing = 1 / goal.nodes_per_sd(MOMENT_DIGITS)
    half = np.full(len(centre), np.sqrt(2 * (goal.digits + 2)) / spacing - 0.5)
    return Lattice.spanning(centre, root * spacing, -half, half, goal.staggered)


def is_exactly_gaussian(table: LatticeTable) -> bool:
    return bool(np.isfinite(table.top) and np.ptp(table.residual) < 1e-8 + 100 * rounding(table))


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


def gaussian_product(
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
