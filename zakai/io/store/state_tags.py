"""The tags under which the classes of a working state are stored.

A tag stands for one set of fields, with one meaning. A class may be renamed or moved under it. When
its fields change, raise the number in its tag; when it is deleted, delete its line. A checkpoint
with a tag that is not here restarts from its stored laws.
"""

from collections.abc import Iterator

from zakai import distributions, model, results, schemes
from zakai.filters import driver, mixed
from zakai.filters.finite import benes, wonham
from zakai.filters.gaussian import ensemble, imm
from zakai.filters.grid import (
    adaptive,
    ladder,
    line_posterior,
    regime_space,
    slice_posterior,
    solver,
    space,
    stepwise,
    summary,
    tracker,
)
from zakai.filters.grid.quick import layout, pair, passes, reused_grid, review
from zakai.filters.grid.stepping import engine, masses, placement, posterior, solution
from zakai.filters.grid.stepping import ladder as scheme_ladder
from zakai.filters.hybrid import filter as hybrid
from zakai.filters.kalman import normal
from zakai.filters.particle import cloud, empirical, indistinguishable, meshfree, shadowing, shepard
from zakai.schemes import default, switched
from zakai_grids import atom, cache, cells, cumulative, goal, mesh, panel_table, rules, warp

# No law can stand in for these states, so their tags are read for good. Such a class may only gain
# fields that have defaults, at its end.
_LASTING: dict[str, type] = {
    "step": model.Step,
    "error": results.ErrorEstimate,
    "normal": normal.Normal,
    "normal by regime": imm.Bank,
    "ensemble": ensemble.Ensemble,
    "chain": wonham.Chances,
    "benes": benes.Branches,
    "benes branch": benes.Branch,
    "benes origin": benes.Origin,
    "cloud": cloud.Cloud,
    "meshfree": meshfree.Scatter,
    "interpolant": shepard.Shepard,
    "shadow": indistinguishable.Shadow,
    "shadow leg": shadowing.Leg,
}

_CURRENT: dict[str, type] = {
    # The grid filter's controller.
    "grid tracker 2": tracker.GridTracker,
    "series 1": model.Series,
    "solver 2": solver.Solver,
    "branch 2": solver.Branch,
    "fault 2": solver.Fault,
    "effort 2": ladder.AdaptiveEffort,
    "goal 1": goal.Goal,
    "sweep 1": driver.Sweep,
    "segment 1": driver.Segment,
    "summary 2": summary.Summary,
    "cache 1": cache.Cache,
    # Nodes that are kept for many rows.
    "adaptive 1": adaptive.Adaptive,
    "adaptive replay 1": adaptive.Replay,
    "adaptive state 1": adaptive.Held,
    "reused grid 1": reused_grid.ReusedGrid,
    "prior 1": pair.Prior,
    "plan 2": reused_grid.Plan,
    "review 2": review.Review,
    "spent 1": review.Spent,
    "node masses 1": passes.NodeMasses,
    "layout 2": layout.Layout,
    "span 1": layout.Span,
    "need 1": layout.Need,
    "warp 1": warp.Warp,
    "warp term 2": warp.Term,
    # A grid for each row.
    "stepwise 2": stepwise.Stepwise,
    "atom 1": atom.Atom,
    "regimes 1": regime_space.Regimes,
    "likelihood 1": space.LogLikelihood,
    "panels 1": panel_table.PanelTable,
    "cells 1": cells.Cells,
    "ends 1": cells.Ends,
    "rule 1": rules.Rule,
    # Schemes and fixed grids.
    "fixed effort 2": scheme_ladder.FixedEffort,
    "moving effort 1": scheme_ladder.MovingEffort,
    "scheme engine 1": engine.SchemeEngine,
    "scheme check 2": engine.Check,
    "fixed mesh 1": placement.Fixed,
    "moving mesh 1": placement.Moving,
    "scheme solution 2": solution.Solution,
    "unmeshed 1": solution.Unmeshed,
    "quadrature 1": schemes.Quadrature,
    "differences 1": schemes.FiniteDifference,
    "transition sums 2": default.TransitionSums,
    "switched 1": switched.Switched,
    "mesh masses 1": masses.Masses,
    "mesh 1": mesh.Mesh,
    "mesh line 1": mesh.Line,
    # The laws that HybridFilter hands from one half to the other.
    "hybrid 1": hybrid.State,
    "domain 1": model.Domain,
    "periodic 1": model.Periodic,
    "absorbing 1": model.Absorbing,
    "gaussian 1": distributions.Gaussian,
    "rooted gaussian 1": normal.Rooted,
    "point 1": distributions.Point,
    "independent 1": distributions.Independent,
    "mixture 1": distributions.Mixture,
    "circular mixture 1": mixed.CircularMixture,
    "wound 1": distributions.OnCircles,
    "points 1": empirical.Empirical,
    "line posterior 1": line_posterior.LinePosterior,
    "cumulative 1": cumulative.Cumulative,
    "slice posterior 1": slice_posterior.SlicePosterior,
    "mesh posterior 1": posterior.MeshPosterior,
}


class UnknownState(Exception):
    """A working state holds something that this version cannot write, or cannot read."""


def tagged() -> Iterator[tuple[str, type]]:
    yield from (_LASTING | _CURRENT).items()
    # Imported last, so that a stream in one dimension never waits for numba.
    from zakai.filters.grid import exact_space, lattice_posterior, lattice_space, rough_posterior
    from zakai_grids import cubature, lattice, lattice_table, live_cells, rough_table

    yield from {
        "slice 1": exact_space.Slice,
        "lattice 1": lattice.Lattice,
        "region 1": lattice.Region,
        "lattice table 1": lattice_table.LatticeTable,
        "interpolation 1": lattice_table.Interpolation,
        "envelope 1": lattice_table.Envelope,
        "jitter 1": lattice_table.Jitter,
        "rough table 1": rough_table.RoughTable,
        "product 1": rough_table.Product,
        "cubature 1": cubature.Cubature,
        "cubature pieces 1": cubature._Pieces,
        "logs of a law 1": lattice_space._LawLogs,
        "cover 1": cubature.Cover,
        "live cells 1": live_cells.LiveCells,
        "lattice posterior 1": lattice_posterior.LatticePosterior,
        "rough posterior 1": rough_posterior.RoughPosterior,
    }.items()


def tag_of(kind: type) -> str:
    for tag, known in tagged():
        if known is kind:
            return tag
    raise UnknownState(f"{kind.__qualname__} of {kind.__module__}")


def class_of(tag: str) -> type:
    for known, kind in tagged():
        if known == tag:
            return kind
    raise UnknownState(tag)
