"""Laying nodes round a posterior, and laying them again in the light of a block of steps."""

from dataclasses import replace

import numpy as np

from zakai.filters.grid.quick.layout import Layout, Need, Span, Unsuitable
from zakai.filters.grid.quick.passes import Passes
from zakai.filters.grid.quick.review import SCOUTING, Fault, Review
from zakai.model import Model, Step
from zakai_grids.arrays import Array
from zakai_grids.warp import Warp, fit_warp

_HEADROOM = 1.05  # so that a slightly sharper row does not call for new nodes
_GROWTH = {1: (0.2, 14.0), 2: (0.12, 4.0)}
"""By dimension, the room that an end is given: a share of the nodes, and no fewer than this."""
_HASTE = 1.6  # on the growth, each time that it has not been enough
_WALL_APPROACH = 3.0  # room alone brings nodes no more times nearer to a wall than this
_SAMPLED_ROWS = 12
_WASTEFUL = 1.5  # times the nodes that would do
_FEWEST_NODES = {1: 60, 2: 33}
_FREE_NODES = {1: 200, 2: 30}
"""Along an axis. Under this a step costs little more than its calls into NumPy."""
_GATHERING = 400  # nodes: with fewer, gathering them would only tie them to the latest rows
_NODES_PER_SD = 1.0
"""Times √digits, for spectral elements. A Chebyshev series takes 0.7; cells lose the rest."""
_ALIASING = 2 * np.pi**2  # a logarithm of weight c aliases at exp(−2π² c)


def first_layout(
    model: Model, x: Array, sd: Array, step: Step, has_kernel: bool, review: Review
) -> Layout:
    """Round the points `x`, of which the first is likely, for a posterior of about this `sd`."""
    digits, domain, spans = _digits(review, has_kernel), model._domain, []
    per_sd = 1.5 * np.sqrt(digits / 2) / np.pi if has_kernel else _NODES_PER_SD * np.sqrt(digits)
    if not np.all(sd > 0):
        raise Unsuitable
    for axis, period in enumerate(domain.periods):
        walls = float(domain.low[axis]), float(domain.high[axis])
        warp = Warp(float(per_sd / sd[axis]), (), *walls)
        span = Span(warp, *walls, is_circle=True)
        if not period:
            room = sd[axis] * np.exp(-review.goal.rim) * has_kernel
            ends = np.clip([x[axis].min(), x[axis].max()], walls[0] + room, walls[1] - room)
            warp = warp.closing_in(digits / _ALIASING) if has_kernel else warp
            span = Span(warp, *warp.position(warp.index(ends)).tolist())
            span = _roomier(span, np.ones(2), model.dim)
        spans.append(span.finer(max(_FEWEST_NODES[model.dim] / span.size, 1.0) ** (not has_kernel)))
    return Layout(tuple(spans), has_kernel, digits, step, x[:, 0].copy())


def _digits(review: Review, has_kernel: bool) -> float:
    """Elements interpolate, and err least in the log-likelihood; sums err alike in everything."""
    return review.goal.digits if has_kernel else float(-np.log(review.tol))


def _roomier(span: Span, amounts: Array, dim: int) -> Span:
    """With these multiples of the usual room at its two ends."""
    share, fewest = _GROWTH[dim]
    wider = span.widened(amounts * max(share * span.size, fewest))
    if not span.warp.closes_in:
        return wider
    walls, ends = np.array([span.warp.low, span.warp.high]), np.array([span.low, span.high])
    low, high = np.where(
        np.isfinite(walls), walls + (ends - walls) / _WALL_APPROACH**amounts, walls
    )
    return replace(span, low=max(wider.low, float(low)), high=min(wider.high, float(high)))


def for_goal(layout: Layout, review: Review) -> Layout:
    """`layout`, or its like for the accuracy that is now wanted."""
    digits = _digits(review, layout.has_kernel)
    if digits == layout.digits:
        return layout
    factor = float(np.sqrt(digits / layout.digits))
    spans = tuple(span.finer(factor) for span in layout.spans)
    return replace(layout, spans=spans, digits=digits, substep=layout.substep / factor**4)


def mended(passes: Passes, fault: Fault, attempt: int) -> Layout:
    """A layout that should not have this fault, and that still serves what the old one did."""
    layout, model = passes.pair.layout, passes.pair.model
    if fault.is_rough:
        factor = 1.2 * float(np.sqrt(fault.excess))
        finer = tuple(span.finer(factor) for span in layout.spans)
        return replace(layout, spans=finer, fineness=layout.fineness * factor)
    rows = np.union1d(_sampled(fault.sound), [fault.row, fault.worst])
    needs = [_need(passes, rows, axis) for axis in range(model.dim)]
    pairs = list(zip(layout.spans, needs, strict=True))
    factor = 1.0
    if fault.growth is None and all(
        (need.density < 1.1 * span.warp.density(need.x)).all() for span, need in pairs
    ):
        # The usual rule does not explain the error.
        varies = "t" in model.signal._uses + model.observation._uses and not layout.has_kernel
        if varies and attempt % 3 < 2:
            longest = min(layout.substep, float(passes.series.gaps[: fault.sound].max()))
            return replace(layout, substep=longest / min((4 * fault.excess) ** 0.25, 4.0))
        reached = max(layout.digits - np.log(fault.excess), 3.0)
        factor = float(np.clip(1 + np.log(5 * fault.excess) / reached, 1.1, 1.8))
        pairs = [
            (span, need.with_floor(span.need or need).reaching(span.warp)) for span, need in pairs
        ]
    spans = []
    for axis, (span, need) in enumerate(pairs):
        need = need.with_floor(span.need or need).scaled(factor)
        fitted = _fitted(span, need, layout)
        if fault.growth is not None:
            far, haste = (
                span.widened(fault.growth[axis]),
                _HASTE ** (attempt * (span.size < _GATHERING)),
            )
            # While nodes are cheap, both ends gain: the other is as likely to be next.
            is_cheap = layout.has_kernel and fitted.size < _FREE_NODES[model.dim] / 2
            fitted = _roomier(fitted, np.where(fault.growth[axis] > 0, haste, is_cheap), model.dim)
            fitted = replace(fitted, low=min(fitted.low, far.low), high=max(fitted.high, far.high))
        spans.append(fitted)
    return replace(layout, spans=tuple(spans), fineness=layout.fineness * factor)


def thinned(passes: Passes, review: Review) -> Layout:
    """The same layout, unless it has become wasteful."""
    pair, layout, d = passes.pair, passes.pair.layout, passes.pair.model.dim
    if layout.size < _FREE_NODES[d] ** d:
        return layout
    recent = np.arange(len(passes) // 4, len(passes))
    masses, spans = np.abs(passes.forwards[1].masses[recent[0] + 1 :]), []
    for axis, span in enumerate(layout.spans):
        x, density = _need(passes, recent[_sampled(len(recent))], axis)
        if not span.is_circle:
            marginal, nodes = pair.check.marginal(masses, axis), pair.check.rules[axis].x
            live, last = marginal.max(axis=0) > np.exp(-review.goal.rim), marginal[-1]
            if pair.operators[1].keeps_tails:
                live[1:-1] |= last[1:-1] > np.maximum(
                    np.maximum(last[2:], last[:-2]), np.exp(-SCOUTING)
                )
            held = _roomier(
                replace(span, low=float(nodes[live][0]), high=float(nodes[live][-1])), np.ones(2), d
            )
            span = replace(span, low=max(held.low, span.low), high=min(held.high, span.high))
        inside = (x >= span.low) & (x <= span.high)
        spans.append(
            _fitted(span, Need(x[inside], density[inside]), layout) if inside.sum() > 2 else span
        )
    lean = replace(layout, spans=tuple(spans))
    return lean if _WASTEFUL * lean.size < layout.size else layout


def _sampled(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, _SAMPLED_ROWS).round().astype(int))


def _need(passes: Passes, rows: Array, axis: int) -> Need:
    pair = passes.pair
    return (
        pair.operators[1]
        .need(passes.forwards[1], rows, passes.series, axis)
        .scaled(pair.layout.fineness)
    )


def _fitted(span: Span, need: Need, layout: Layout) -> Span:
    x, density = need.scaled(_HEADROOM)
    if span.is_circle:
        return replace(span, warp=replace(span.warp, slope=float(density.max())), need=need)
    weight = layout.digits / _ALIASING * layout.fineness * layout.has_kernel
    gathering = _GATHERING ** (1 / len(layout.spans))
    return replace(
        span,
        warp=fit_warp(
            x,
            density,
            (span.warp.low, span.warp.high),
            weight,
            4 * gathering if len(layout.spans) > 1 else gathering,
        ),
        need=need,
    )
