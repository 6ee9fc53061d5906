"""Taking as many rows as one layout of nodes serves, and mending it when a row does not fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from zakai.filters.grid.quick import handover, placement
from zakai.filters.grid.quick.layout import Layout, Unsuitable
from zakai.filters.grid.quick.pair import Pair
from zakai.filters.grid.quick.passes import LogFunction, NodeMasses, Passes, whole_times
from zakai.filters.grid.quick.review import Fault, Review, Spent
from zakai.filters.grid.quick.suitability import has_kernel
from zakai.filters.grid.quick.survey import survey
from zakai.filters.grid.stepwise import Beliefs, Stepwise
from zakai.model import Series
from zakai_grids.cache import Cache

_FIRST_STRIDE, _LONGEST_STRIDE = 64, 512  # rows: judging a block costs as much as fifty of them
_BLOCK_ENTRIES = 150_000  # rows × nodes; larger arrays fall out of the cache
_RUN_UP = 16  # rows before a fault that are taken again, since it may have drawn on their tails
_MOST_ATTEMPTS = 12
_STUCK = 0.7  # an error that new nodes leave at over this share is not theirs
_THINNING = 64  # rows between looks at whether a stream's nodes have become wasteful
_SHORT_SERIES = 500  # so quick that every row can be searched for spikes
FIRST_SURVEYED = 12
_MOST_NODES = {1: 1600, 2: 40_000}  # by dimension: a step then costs nearly what a careful one does
_MOST_ELEMENT_NODES = 420  # an exponential costs their cube


@dataclass(frozen=True)
class Plan:
    """How to take the next steps."""

    layout: Layout | None = None
    stride: int = _FIRST_STRIDE
    spent: Spent = field(default_factory=Spent)
    surveyed: int = FIRST_SURVEYED
    """How many of the next rows are all to be searched between the nodes."""
    setbacks: int = 0
    """How many times in a row the quick path has failed at once."""
    wait: int = 0
    """Rows to take carefully before it is tried again."""

    def after(self, passes: Passes, layout: Layout | None, stride: int, wait: int = 0) -> "Plan":
        setbacks = self.setbacks if wait and len(passes) < 4 else 0
        surveyed = max(self.surveyed - len(passes), 0)
        return Plan(layout, stride, self.spent.after(passes), surveyed, setbacks, wait)


class ReusedGrid:
    def __init__(self, careful: Stepwise, review: Review) -> None:
        self.careful, self._review, self._pairs = careful, review, Cache(3)

    def advance(
        self, start: Beliefs | NodeMasses, plan: Plan, series: Series
    ) -> tuple[Passes, Plan]:
        """One or more of the first steps, and the plan for the next; or else `Unsuitable`."""
        layout, stride, best, earlier = (
            self._first_layout(start, plan, series),
            plan.stride,
            None,
            None,
        )
        for attempt in range(_MOST_ATTEMPTS):
            try:
                self._require_modest(layout)
                rows = whole_times(series, min(stride, int(_BLOCK_ENTRIES / layout.size) + _RUN_UP))
                passes, start_error = self.solve(layout, start, series.part(0, rows))
                fault = self._first_fault(passes, start, plan, start_error)
            except Unsuitable:
                break
            if fault is None:
                if rows >= _RUN_UP or plan.spent.rows % _THINNING == _RUN_UP:
                    layout, stride = (
                        placement.thinned(passes, self._review),
                        min(4 * stride, _LONGEST_STRIDE),
                    )
                return passes, plan.after(passes, layout, stride)
            if (good := whole_times(series, fault.row, fewer=True)) and good >= len(best or ()):
                best = passes.cut(good)
            if not fault.is_mendable or (attempt > 2 and earlier and _is_stuck(earlier, fault)):
                break
            if fault.is_rough:  # it may be so on any row
                plan = replace(plan, surveyed=self._review.horizon)
            layout, earlier = placement.mended(passes, fault, attempt), fault
            if fault.row >= 2 * _RUN_UP and (
                good := whole_times(series, fault.row - _RUN_UP, fewer=True)
            ):
                passes = passes.cut(good)
                return passes, plan.after(passes, layout, max(stride // 2, 2 * _FIRST_STRIDE))
            stride = min(stride, _FIRST_STRIDE)
        if best is None or self._survey(best, start, plan):
            raise Unsuitable
        return best, plan.after(best, None, _FIRST_STRIDE, wait=1)

    def _first_layout(self, start: Beliefs | NodeMasses, plan: Plan, series: Series) -> Layout:
        if isinstance(start, NodeMasses):
            return placement.for_goal(plan.layout or start.layout, self._review)
        model = self.careful.model
        x, sd = handover.whereabouts(self.careful.spaces[1], start[1], self._review.goal.rim)
        is_summed = has_kernel(model, x[:, 0], sd, series)
        return placement.first_layout(model, x, sd, series.step(0), is_summed, self._review)

    def _require_modest(self, layout: Layout) -> None:
        model = self.careful.model
        along = (
            _MOST_NODES[1]
            if layout.has_kernel
            else _MOST_ELEMENT_NODES / len(model._signals) ** 0.5
        )
        most = min(_MOST_NODES[model.dim], self._review.goal.max_nodes)
        if not (layout.size < most and all(span.size < along for span in layout.spans)):
            raise Unsuitable

    def _first_fault(
        self, passes: Passes, start: Beliefs | NodeMasses, plan: Plan, start_error: float
    ) -> Fault | None:
        fault = self._review.first_fault(passes, plan.spent, start_error)
        if fault and fault.row < 2 * _RUN_UP:  # none of these rows will be kept
            return fault
        return self._survey(passes.cut(fault.row) if fault else passes, start, plan) or fault

    def _survey(self, passes: Passes, start: Beliefs | NodeMasses, plan: Plan) -> Fault | None:
        count = len(passes) if self._review.horizon <= _SHORT_SERIES else plan.surveyed
        is_new = not (isinstance(start, NodeMasses) and start.layout is passes.pair.layout)
        return survey(passes, count, is_new, self._review.tol)

    def pair(self, layout: Layout) -> Pair:
        return self._pairs.get(layout, lambda: Pair(self.careful.model, layout))

    def solve(
        self, layout: Layout, start: Beliefs | NodeMasses, series: Series
    ) -> tuple[Passes, float]:
        """The steps on these nodes; and an error for how far they missed the mass at the start."""
        functions: list[LogFunction]
        if not isinstance(start, NodeMasses):
            functions = list(map(handover.belief_logs, self.careful.spaces, start))
        elif start.layout is layout:
            return Passes(self.pair(layout), series, start.masses), 0.0
        else:
            functions = [start.log_density(self.pair(start.layout), twin) for twin in (0, 1)]
        pair = self.pair(layout)
        masses = [
            (np.exp(function(nodes.points)) * nodes.weights).ravel()
            for function, nodes in zip(functions, (pair.answer, pair.check), strict=True)
        ]
        # A mass that is missed moves a mean by a few times as much.
        return Passes(pair, series, masses), float(
            np.nan_to_num(4 * abs(masses[0].sum() - 1), nan=np.inf)
        )

    def beliefs(self, state: Beliefs | NodeMasses) -> Beliefs:
        """The pair as the careful path holds it."""
        if not isinstance(state, NodeMasses):
            return state
        pair = self.pair(state.layout)
        return tuple(
            handover.Between(
                pair.operators[twin], state.masses[twin], state.log_density(pair, twin), space
            ).belief()
            for twin, space in enumerate(self.careful.spaces)
        )


def _is_stuck(earlier: Fault, later: Fault) -> bool:
    return earlier.row == later.row and later.excess > _STUCK * earlier.excess > 0
