"""The quantiles of a whole stretch at once, which is far quicker than one posterior at a time.

A lattice that integrates a density to ε interpolates it only to about the fourth root of ε. So
each step is taken again, onto a finer lattice.
"""

from copy import copy

import numpy as np
from scipy.fft import next_fast_len

from zakai.filters.grid.history import GridHistory
from zakai.filters.grid.stretch import Stretch
from zakai.results import History
from zakai.schemes.adaptive.movers import Differences, Nodes, Nystrom
from zakai_grids.arrays import Array
from zakai_grids.even_quantiles import even_quantiles

_REFINEMENT = 3


def quick_quantiles(history: History, step: int, levels: Array) -> Array:
    """Those of the steps from `step` to the end of its stretch, in the shape `(steps, levels)`.

    A step is NaN if it is not well within the tolerance. There are none if it is in no stretch.
    """
    nothing = np.empty((0, len(levels)))
    if not isinstance(history, GridHistory) or history._smoothed:
        return nothing
    solver = history._solver
    if len(solver.branches) > 1:
        return nothing
    with np.errstate(all="ignore"):
        block, taken = solver.branches[0].sweep.posteriors(step, history._series, False)
        stretch = getattr(block, "stretch", None)
        return nothing if stretch is None else _of(stretch, levels, solver.tol)[taken:]


def _of(stretch: Stretch, levels: Array, tol: float) -> Array:
    nodes, domain = stretch.lattices.nodes[0], stretch.lattices.model._domain
    count = next_fast_len(_REFINEMENT * len(nodes.x), real=True)
    low, width = nodes.x[0], nodes.x[-1] - nodes.x[0]
    if period := domain.periods[0]:
        low, width = domain.low[0], period
    fine = Nodes(low + width * np.arange(count) / count, width / count)
    masses = _masses(stretch, fine)
    places, errors = even_quantiles(masses, levels)
    # The finer lattice must find the mass that the run found, or it has seen something else.
    errors = np.maximum(errors, np.abs(masses.sum(axis=1) - 1))
    is_sure = errors < tol * min(levels.min(), 1 - levels.max(), 0.1)
    return np.where(is_sure[:, None], low + fine.spacing * places, np.nan)


def _masses(stretch: Stretch, fine: Nodes) -> Array:
    lattices, masses = copy(stretch.lattices), stretch.masses[0]
    own = lattices.nodes[0]
    if isinstance(lattices.movers[0], Differences):
        return masses[1:] @ Differences(lattices.model, own).onto(fine).T
    mover, moved = Nystrom(lattices.model, own, -450.0), np.empty((len(stretch), len(fine.x)))
    for first, stop, step in stretch.runs:
        moved[first:stop] = masses[first:stop] @ mover.onto(fine, step).T
    lattices.everywhere = fine.x[None]
    log_evidence = stretch.summary.log_evidence[0][:, None]
    return moved * np.exp(lattices.log_likelihoods(stretch.series) - log_evidence)
