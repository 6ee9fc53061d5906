"""Finding one layout that serves every row of a series, by the quick path's review and mending."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from zakai.filters.grid.fixed.layout_chain import LayoutChain
from zakai.filters.grid.fixed.start import first_move
from zakai.filters.grid.history import law_after
from zakai.filters.grid.ladder import AdaptiveEffort
from zakai.filters.grid.quick import placement
from zakai.filters.grid.quick.layout import Layout, Unsuitable
from zakai.filters.grid.quick.pair import Pair
from zakai.filters.grid.quick.passes import Passes, whole_times
from zakai.filters.grid.quick.review import Fault, Review, Spent
from zakai.filters.grid.quick.suitability import has_kernel
from zakai.filters.grid.quick.survey import survey
from zakai.filters.grid.solver import Solver
from zakai.model import Model, Series

_LOGLIK_TOL = 3e-6  # the maximum then moves by about as many standard errors
_ROUGH_EXCESS = 3e4  # times that, for a kinked model, whose maximum the chain can only come near
_MOMENT_TOL = 1e-2  # moments and densities are of no interest, but must show where the state is
_KINK = 1e-3  # the tolerance at which the survey is to find a kink
_SURVEYED = 3  # rows: a kink is in the form of the model, and so in any row
_SKETCH = 1e-2, 100_000  # the tolerance and the nodes of the run that shows where the state starts
_LIVE = 1e-9  # of the largest mass, at the start
_MOST_NODES = {True: 600, False: 250}
"""Along an axis, by whether there is a kernel. Every trial builds a matrix of their square."""
_MOST_ENTRIES = 20_000_000  # rows × nodes; a chain holds four such arrays
_BLOCK_ENTRIES = 150_000  # rows × nodes; larger arrays fall out of the cache
_MOST_MENDINGS = 30
_REFINEMENTS = 2  # so many all but resolve a smooth model, after which a kink stands out
_AMPLE = 300  # nodes along an axis, which do the same
_STUCK = 0.4  # a relative change in the error that is too small for new nodes to have mattered


class WholeLayout(NamedTuple):
    layout: Layout
    is_rough: bool = False
    """Whether the model has a kink or an edge. Its log-likelihood is then near, but not smooth."""


def whole_layout(model: Model, series: Series, earlier: WholeLayout | None = None) -> WholeLayout:
    """`earlier`, which served a like model, is kept if it will do. This may raise `Unsuitable`."""
    with np.errstate(all="ignore"):
        if earlier and _has_the_walls(earlier.layout, model):
            with suppress(Unsuitable):
                return _mended(model, series, earlier.layout, earlier)
        return _mended(model, series, _first_layout(model, series), earlier)


def _has_the_walls(layout: Layout, model: Model) -> bool:
    walls = [(span.warp.low, span.warp.high) for span in layout.spans]
    return walls == list(zip(model._domain.low, model._domain.high, strict=True))


def _review(model: Model, series: Series, tol: float) -> Review:
    goals = AdaptiveEffort(_LOGLIK_TOL, _MOST_ENTRIES, len(series), model.dim).goals()
    return Review(goals[1], tol, len(series))


def _first_layout(model: Model, series: Series) -> Layout:
    """Round the posterior after the first move, and without a kernel round that before it too."""
    first, effort = first_move(series), AdaptiveEffort(*_SKETCH, 1, model.dim)
    law = law_after(Solver(model, effort), series.part(0, whole_times(series, first + 1)))
    x, weights = law._nodes()
    x = np.hstack([x[:, [weights.argmax()]], x[:, weights > _LIVE * weights.max()]])
    sd = np.fmin(law.sd, np.linalg.norm(law._frame()[1], axis=1))
    moving = series.take(series.times > series.starts)
    if holds_prior := not has_kernel(model, x[:, 0], sd, moving):
        before = law_after(Solver(model, effort), series.part(0, first)) if first else model.prior
        points, weights = before._nodes()
        x = np.hstack([x, points[:, weights > _LIVE * weights.max()]])
    review = _review(model, series, _LOGLIK_TOL)
    return placement.first_layout(model, x, sd, moving, review, holds_prior)


def _mended(
    model: Model, series: Series, layout: Layout, earlier: WholeLayout | None
) -> WholeLayout:
    is_rough, widenings, refinements = bool(earlier and earlier.is_rough), 0, 0
    coarser: Passes | None = None
    coarser_excess, review = np.inf, _review(model, series, _MOMENT_TOL)
    for _ in range(_MOST_MENDINGS):
        is_large = max(span.size for span in layout.spans) > _MOST_NODES[layout.has_kernel]
        if is_large or layout.size * len(series) > _MOST_ENTRIES:
            break
        allowed = _ROUGH_EXCESS if is_rough else 1.0
        passes, excess = _compared(Pair(model, layout), series, allowed)
        if earlier:  # it has shown the model's form, so what converges slowly now is only narrow
            is_due = excess <= 1 and layout is not earlier.layout
        else:
            is_ample = refinements >= _REFINEMENTS or layout.size > _AMPLE**model.dim
            is_due = excess <= (_ROUGH_EXCESS if is_ample else 1)
        if is_due and not is_rough and survey(passes, _SURVEYED, _KINK):
            is_rough = True
            continue
        if excess <= allowed:
            return WholeLayout(layout, is_rough)
        fault = _fault(passes, excess, review)
        if not fault.is_mendable:
            break
        if fault.growth is None and coarser and abs(excess / coarser_excess - 1) < _STUCK:
            # More nodes changed nothing, so the error is that of cutting off a tail.
            passes, fault = coarser, Fault(0, len(coarser), growth=np.ones((model.dim, 2)))
            refinements -= 1
        layout = placement.mended(passes, fault, review, 1 + widenings)
        if fault.growth is None:
            coarser, coarser_excess, refinements = passes, excess, refinements + 1
        else:
            coarser, widenings = None, widenings + 1
    raise Unsuitable


def _compared(pair: Pair, series: Series, allowed: float) -> tuple[Passes, float]:
    """The first block in which the pair's log-likelihoods part, or else the last.

    With it comes their gap, over the tolerance. The chain is the check, so that gap is its error.
    """
    model, layout = pair.model, pair.layout
    done = whole_times(series, first_move(series) + 1)
    if done == len(series):
        raise Unsuitable
    chains = [LayoutChain(model, series.part(0, done), layout, one) for one in pair.operators]
    masses = [chain.forward.masses[-1] for chain in chains]
    gap = (chains[1].log_evidence - chains[0].log_evidence).sum()
    while True:
        stop = whole_times(series, done + int(_BLOCK_ENTRIES / layout.size) + 1)
        passes = Passes(pair, series.part(done, stop), masses)
        gaps = gap + np.cumsum(np.diff(passes.summary.log_evidence, axis=0)[0])
        excess = float(np.abs(gaps).max() / _LOGLIK_TOL)
        if not excess <= allowed or stop == len(series):
            return passes, excess
        masses, done, gap = [forward.masses[-1] for forward in passes.forwards], stop, gaps[-1]


def _fault(passes: Passes, excess: float, review: Review) -> Fault:
    """What the review finds; or failing that, nodes that are too coarse."""
    worst = int(np.abs(np.diff(passes.summary.log_evidence, axis=0)).argmax())
    fault = review.first_fault(passes, Spent(), 0.0)
    if fault is None or (fault.growth is not None and _only_rings(passes)):
        return Fault(0, len(passes), worst, excess=excess)
    return fault


def _only_rings(passes: Passes) -> bool:
    """Whether the masses at the ends are no larger than negative ones, and so only errors."""
    masses, nodes = passes.forwards[1].masses, passes.pair.check
    ends = [nodes.marginal(masses, axis)[:, [0, -1]].max() for axis in range(len(nodes.shape))]
    return bool(max(ends) < -masses.min())
