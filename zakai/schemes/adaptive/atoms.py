"""A table as point masses that are close enough together for a kernel to be summed over them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.cubature import Cubature
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import log_curvatures, quadrature_factors, significant
from zakai_grids.rough_table import RoughTable, cover_of
from zakai_grids.source import Factor

_NODE_GROWTH = 0.77
"""Of the spacing, from one lattice to the next: 1.7 times the nodes in the plane and above."""


class Atoms(NamedTuple):
    x: Array
    logs: Array
    """Of their masses."""
    capped: bool = False


def resolving(table: LatticeTable, stretches: Array, goal: Goal) -> Lattice:
    """The table's lattice, respaced for a kernel that each step moves by `stretches` of its sd."""
    own = np.minimum(
        quadrature_factors(table, log_curvatures(table), goal),
        3.0 if table.lattice.is_open else 1.0,
    )
    factors = 1 / np.hypot(1 / own, stretches * goal.nodes_per_sd(2))
    lattice = table.lattice
    if table.exact_tails:  # such a table holds only as many nodes as its moments need
        margin = np.ceil(
            (goal.reach + 1) * np.linalg.norm(table.envelope.root, axis=1) - lattice.counts / 2
        )
        lattice = Lattice(
            lattice.origin - lattice.basis @ margin, lattice.basis, lattice.counts + 2 * margin
        )
    return lattice.respaced(factors, goal.staggered)


def on_lattices(table: LatticeTable, first: Lattice, goal: Goal, most: int) -> Iterator[Atoms]:
    """The nodes that matter, on ever finer lattices."""
    lattice = first.within(most)
    while lattice.size <= 2 * most:
        logs = table.on(lattice)
        live = np.flatnonzero(significant(logs - logs.max(), goal.rim + 6, scout=True))
        weights = lattice.weighted(np.ones(lattice.shape)).ravel()[live]
        logs = logs.ravel()[live] + np.log(weights) + lattice.log_volume
        yield Atoms(lattice.points_at(live), logs)
        lattice = lattice.respaced(_NODE_GROWTH ** min(1, 2 / lattice.dim))


def on_cubatures(table: LatticeTable, centres: Factor, goal: Goal, depth: float) -> Iterator[Atoms]:
    """Rules in the plane for a standard Gaussian kernel at `centres`(x), then for narrower ones."""
    if isinstance(table, RoughTable):
        rule, shift = table.cubature, table.shift
    else:
        rule, shift = Cubature(table.log_at, cover_of(table, goal), goal), 0.0
    for sharpness in 1.5 ** np.arange(8):
        rule = rule.for_kernel(lambda x, by=sharpness: by * centres(x))  # type: ignore[misc]
        x, logs, areas = rule.atoms(depth)
        yield Atoms(x, logs + areas + shift, rule.capped)
        if rule.capped:
            return


def converged_rule(rules: Iterator[Atoms], probe: Callable[[Atoms], Array], goal: Goal) -> Atoms:
    """The first rule whose probes the next one leaves alone; or else the last, marked capped."""
    found = next(rules)
    values = probe(found)
    for better in rules:
        changed = probe(better)
        change = np.abs(np.nan_to_num(changed - values, nan=0.0, posinf=1.0, neginf=1.0)).mean()
        if change < goal.accuracy + 1e-13:
            return found
        found, values = better, changed
    return found._replace(capped=True)
