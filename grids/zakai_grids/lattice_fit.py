"""Choosing the lattice for a function of several variables.

Each round evaluates the function, and then centres, turns, trims and respaces the lattice by what
it found, until nothing touches the rim and every axis is resolved.
"""

from dataclasses import replace

import numpy as np

from zakai_grids.arrays import Array
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_review import review
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.quadratics import gaussian_lattice, gaussian_product, is_exactly_gaussian
from zakai_grids.source import Factor, Source

_MOST_ROUNDS = 24
_MOST_SEARCHES = 5  # each look for a function that seems zero takes up to 2ᵈ times the nodes
_KINK_REFINEMENTS, _KINK_SLACK = 3, 4
"""After so many refinements the function has a kink, where digits are dear, and the answer's
accuracy is eased by this factor. The check's is not, so the harm is seen."""
_LOOSEST = 0.05  # empirical: a table that is less accurate cannot even place the next lattice
_WASTE, _SMALL = 2.5, 2000
"""Empirical: another round to trim a lattice pays only if it saves this factor of this many
nodes."""


def fit_lattice(
    source: Source, goal: Goal, region: Region, factor: Factor | None = None
) -> LatticeTable:
    """Tabulate `source` times exp(`factor`)."""

    def times_factor(logs: Array, lattice: Lattice) -> Array:
        return logs + lattice.evaluate(factor) if factor else logs

    lattice = None
    if source.gaussian and region.is_free and (frame := gaussian_product(*source.gaussian, factor)):
        wanted = gaussian_lattice(*frame, goal)
        lattice = wanted.within(goal.max_nodes)
        table = LatticeTable(
            lattice, times_factor(source.on(lattice), lattice), region, goal.rim, exact_tails=True
        )
        if is_exactly_gaussian(table):
            table.capped = lattice is not wanted
            return table
    lattice = (lattice or source.guess()).within(goal.max_nodes)
    refinements, overflows, is_last, is_trimmed = 0, 0, False, False
    for attempt in range(_MOST_ROUNDS):
        own = source.on(lattice)
        logs = times_factor(own, lattice)
        if logs.max() == -np.inf:
            if attempt > _MOST_SEARCHES or lattice.size * 2**lattice.dim > goal.max_nodes:
                raise EmptyError
            lattice = _searched_further(lattice, attempt)
            continue
        table = LatticeTable(lattice, logs, region, goal.rim)
        # What the source does not know, no lattice can resolve.
        if source.floor > -np.inf:
            table.doubt = float(np.vdot(table.weights(), np.exp(np.minimum(source.floor - own, 0))))
        slack = _KINK_SLACK if refinements > _KINK_REFINEMENTS and not goal.staggered else 1
        own_goal = replace(
            goal, accuracy=min(max(goal.accuracy * slack, table.doubt / 10), _LOOSEST)
        )
        wanted, is_resolved, is_refined, spills = review(
            table, source, own_goal, goal.rim, refinements
        )
        is_lean = is_trimmed or wanted.size > lattice.size / _WASTE or lattice.size < _SMALL
        if is_last or (is_resolved and is_lean):
            break
        refinements, is_trimmed = refinements + is_refined, is_trimmed or is_resolved
        lattice = wanted.within(goal.max_nodes)
        overflows += lattice is not wanted and not spills
        is_last = lattice is not wanted and (is_refined or overflows > 2 * (not source.is_rough))
    table.capped = source.capped or not is_resolved
    return table


def _searched_further(lattice: Lattice, attempt: int) -> Lattice:
    """Finer, then wider, by turns."""
    if attempt % 2 == 0 or not lattice.is_open:
        return lattice.respaced(0.5)
    return Lattice(
        lattice.origin - lattice.basis @ (lattice.counts - 1.0), 3 * lattice.basis, lattice.counts
    )
