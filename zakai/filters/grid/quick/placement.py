"""Laying nodes round a posterior, and laying them again in the light of a block of steps."""

from dataclasses import replace

import numpy as np

from zakai.filters.grid.quick.handover import floor_depth, live_range
from zakai.filters.grid.quick.layout import Layout, Need, Span, Unsuitable
from zakai.filters.grid.quick.passes import Passes
from zakai.filters.grid.quick.review import Fault, Review
from zakai.filters.grid.quick.suitability import has_kernel, is_singular_at_walls, noise_at_walls
from zakai.model import Model, Series
from zakai_grids.arrays import Array
from zakai_grids.warp import Term, Warp, fit_warp

_HEADROOM = 1.05  # so that a slightly sharper row does not call for new nodes
_ABOVE_RINGING = 12.0  # in logs, beyond the rim: fainter masses of a generator may be only noise
_GROWTH = {1: (0.15, 12.0), 2: (0.12, 4.0)}
"""By dimension, the room that an end is given: a share of the nodes, and no fewer than this."""
_HASTE = 1.6  # on the growth, each time that it has not been enough
_WALL_APPROACH = 3.0  # room alone brings nodes no more times nearer to a wall than this
_SAMPLED_ROWS = 12
_WASTEFUL = 1.5  # times the nodes that would do
_NEW_LAYOUT = 300_000  # what one costs, with the block that its first fault wastes; see `_work`
_FEWEST_NODES = {1: 48, 2: 33}
_FREE_NODES = {1: 200, 2: 30}
"""Along an axis. Under this a step costs little more than its calls into NumPy."""
_GATHERING = 400  # nodes: with fewer, gathering them would only tie them to the latest rows
_SLIDING = 1.5  # times the free nodes: a wider span follows the state, and does not just grow
_CREEP = 0.04  # it still grows by this share, so as to cover a state that keeps coming back
_RECENT = 32  # rows before a fault, which include those that are taken again
_NODES_PER_SD = 0.75  # times √digits, as differences of order 24 take for a Gaussian
_ALIASING = 2 * np.pi**2  # a logarithm of weight c aliases at exp(−2π² c)


def first_layout(
    model: Model, x: Array, sd: Array, steps: Series, review: Review, is_prior: bool
) -> Layout:
    """For `steps` that move, round the points `x`, of which the first is likely."""
    if not np.all(sd > 0):
        raise Unsuitable
    centre, domain, spans = x[:, 0].copy(), model._domain, []
    is_summed = has_kernel(model, centre, sd, steps)
    digits = _digits(review, is_summed)
    per_sd = 1.5 * np.sqrt(digits / 2) / np.pi if is_summed else _NODES_PER_SD * np.sqrt(digits)
    for axis, period in enumerate(domain.periods):
        walls = float(domain.low[axis]), float(domain.high[axis])
        warp = Warp(float(per_sd / sd[axis]), (), *walls)
        span = Span(warp, *walls, is_circle=True)
        if not period:
            powers = {} if is_summed else noise_at_walls(model, centre, axis, steps.step(0))
            closes_in = is_summed or min(powers.values(), default=0) > 0.9
            room = sd[axis] * np.exp(-review.goal.rim) * closes_in
            ends = np.clip([x[axis].min(), x[axis].max()], walls[0] + room, walls[1] - room)
            if is_summed:
                warp = warp.closing_in(digits / _ALIASING)
            elif roots := [wall for wall, power in powers.items() if power > 0.1]:
                terms = tuple(Term(1.0, wall, 0.0, is_root=not closes_in) for wall in roots)
                shape = Warp(0.0, terms, *walls)
                warp = shape.scaled(warp.slope / float(shape.density(centre[[axis]])[0]))
            span = _roomier(
                Span(warp, *warp.position(warp.index(ends)).tolist()),
                np.full(2, 0.3 if is_prior else 1.0),
                model.dim,
            )
        spans.append(span.finer(max(_FEWEST_NODES[model.dim] / span.size, 1.0) ** (not is_summed)))
    grades = not is_summed and is_singular_at_walls(model, centre, steps)
    return Layout(tuple(spans), is_summed, digits, steps.step(0), centre, grades_walls=grades)


def _digits(review: Review, is_summed: bool) -> float:
    """Elements interpolate, and err least in the log-likelihood; sums err alike in everything."""
    return review.goal.digits if is_summed else float(-np.log(review.tol))


def _roomier(span: Span, amounts: Array, dim: int) -> Span:
    """With these multiples of the usual room at its two ends."""
    share, fewest = _GROWTH[dim]
    wider = span.widened(amounts * max(share * span.size, min(fewest, 0.3 * span.size)))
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


def mended(passes: Passes, fault: Fault, review: Review, attempt: int) -> Layout:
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
        # The error goes as exp(−c / spacing²) if all is Gaussian, and else as exp(−c / spacing).
        power = (
            0.5 if (layout.fineness == 1 and fault.excess < 30) or not layout.has_kernel else 1.0
        )
        factor = float(np.clip((1 + np.log(5 * fault.excess) / reached) ** power, 1.08, 1.8))
        pairs = [
            (span, need.with_floor(span.need or need).reaching(span.warp)) for span, need in pairs
        ]
    spans = []
    for axis, (span, need) in enumerate(pairs):
        need = need.with_floor(span.need or need).scaled(factor)
        fitted = _fitted(span, need, layout)
        if fault.growth is not None and not span.is_circle:
            is_full, far = fault.growth[axis] > 0, span.widened(fault.growth[axis])
            haste = _HASTE ** (max(attempt - 1, 0) * (span.size < _GATHERING))
            # While nodes are cheap, both ends gain: the other is as likely to be next.
            is_cheap = layout.has_kernel and fitted.size < _FREE_NODES[model.dim] / 2
            held = _held(passes, slice(max(fault.row - _RECENT, 0), fault.row + 1), axis, review)
            slid = None if attempt else _slid(fitted, held, is_full, model.dim)
            fitted = slid or _roomier(fitted, np.where(is_full, haste, is_cheap), model.dim)
            low, high = np.where(is_full | (slid is None), [far.low, far.high], [np.inf, -np.inf])
            fitted = replace(fitted, low=min(fitted.low, low), high=max(fitted.high, high))
        spans.append(fitted)
    return replace(layout, spans=tuple(spans), fineness=layout.fineness * factor)


def _slid(span: Span, held: Span, is_full: Array, dim: int) -> Span | None:
    """`span`, moved on towards its full end, if the state has left much of it behind."""
    if is_full.sum() != 1 or span.size < _FREE_NODES[dim] * _SLIDING:
        return None
    behind = np.abs(span.warp.index(np.array([held.low, held.high])) - span.indices)[~is_full][0]
    if behind < span.size / 3:
        return None
    shifts = np.where(is_full, behind + _CREEP * span.size, -behind) * [-1, 1]
    low, high = span.warp.position(span.indices + shifts).tolist()
    return replace(span, low=low, high=high)


def _held(passes: Passes, rows: slice, axis: int, review: Review) -> Span:
    """The part of an axis that the masses before these rows need, with the usual room."""
    pair, forward = passes.pair, passes.forwards[1]
    span, nodes = pair.layout.spans[axis], pair.check.rules[axis].x
    envelope = pair.check.marginal(np.abs(forward.masses[rows]), axis).max(axis=0)
    depth = floor_depth(pair.model, review.goal.rim)
    if not pair.operators[1].keeps_tails:
        predicted = pair.check.marginal(np.abs(forward.predicted[rows]), axis).max(axis=0)
        envelope, depth = np.maximum(envelope, predicted / 1e3), review.goal.rim + _ABOVE_RINGING
    low, high = nodes[live_range(nodes, envelope, review.goal.rim, depth)].tolist()
    held = _roomier(replace(span, low=low, high=high), np.ones(2), pair.model.dim)
    return replace(span, low=max(held.low, span.low), high=min(held.high, span.high))


def thinned(passes: Passes, review: Review, age: int) -> Layout:
    """The same layout, unless it has become wasteful. The next might serve `age` rows."""
    layout, d = passes.pair.layout, passes.pair.model.dim
    is_cheap = layout.size < _FREE_NODES[d] ** d or age * _work(layout) < 3 * _NEW_LAYOUT
    if is_cheap and not passes.pair.is_dear:
        return layout
    recent = np.arange(len(passes) // 4, len(passes))
    spans = []
    for axis, span in enumerate(layout.spans):
        x, density = _need(passes, recent[_sampled(len(recent))], axis)
        if not span.is_circle:
            span = _held(passes, slice(recent[0], None), axis, review)
        inside = (x >= span.low) & (x <= span.high)
        spans.append(
            _fitted(span, Need(x[inside], density[inside]), layout) if inside.sum() > 2 else span
        )
    lean = replace(layout, spans=tuple(spans))
    pays = passes.pair.is_dear or age * (_work(layout) - _work(lean)) > _NEW_LAYOUT
    return lean if pays and _WASTEFUL * lean.size < layout.size else layout


def _work(layout: Layout) -> float:
    """Of a step, in that of one node's likelihood. A matrix's entry costs about 1/300 of it."""
    return layout.size * (1 + sum(span.size for span in layout.spans) / 300)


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
    weight = layout.digits / _ALIASING * layout.fineness * span.warp.closes_in
    gathering = _GATHERING ** (1 / len(layout.spans))
    gathering *= 4 if len(layout.spans) > 1 else 1
    warp = fit_warp(x, density, (span.warp.low, span.warp.high), weight, gathering)
    fitted = replace(span, warp=warp, need=need)
    if span.warp.slope or not span.warp.closes_in:
        return fitted
    # Noise in proportion to the state: a log scale will also suit places not yet visited.
    alike = replace(span.finer(float((density / span.warp.density(x)).max())), need=need)
    return alike if alike.size < _WASTEFUL * fitted.size else fitted
