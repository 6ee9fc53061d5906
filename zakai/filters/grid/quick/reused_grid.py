"""Taking as many rows as one layout of nodes serves, and mending it when a row does not fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.quick import handover, placement
from zakai.filters.grid.quick.layout import Layout, Unsuitable
from zakai.filters.grid.quick.pair import Pair, Prior
from zakai.filters.grid.quick.passes import LogFunction, NodeMasses, Passes, whole_times
from zakai.filters.grid.quick.review import Fault, Review, Spent
from zakai.filters.grid.quick.survey import is_coupled, survey
from zakai.filters.grid.stepwise import Beliefs, Stepwise
from zakai.model import Series
from zakai_grids.cache import Cache

_FIRST_STRIDE, _LONGEST_STRIDE = 64, 512  # rows: judging a block costs as much as fifty of them
_BLOCK_ENTRIES = 60_000  # rows × nodes; larger arrays fall out of the cache
_RUN_UP = 16  # rows before a fault that are taken again, since it may have drawn on their tails
_MOST_ATTEMPTS = 12
_STUCK = 0.7  # an error that new nodes leave at over this share is not theirs
_TELLING = 12  # from this far under the most nodes, the order of convergence is trusted
_THINNING = 64  # rows between looks at whether the nodes have become wasteful
_SHORT_SERIES = 500  # so quick that every row can be searched for spikes
FIRST_SURVEYED = 12
_MOST_NODES = {1: 1600, 2: 40_000}  # by dimension: a step then costs nearly what a careful one does
_MOST_FOR_PRIOR = {1: 250, 2: 6000}  # beyond these a careful first row is cheaper
_MOST_ELEMENT_NODES = 420  # for up to 200 rows: an exponential costs their cube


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
    age: int = 0
    """The rows that the layout has served."""

    def after(self, passes: Passes, layout: Layout | None, stride: int, wait: int = 0) -> "Plan":
        setbacks = self.setbacks if wait and len(passes) < 4 else 0
        surveyed = max(self.surveyed - len(passes), 0)
        age = (len(passes) + self.age * (layout is self.layout)) * (layout is passes.pair.layout)
        return Plan(layout, stride, self.spent.after(passes), surveyed, setbacks, wait, age)


class ReusedGrid:
    def __init__(self, careful: Stepwise, review: Review) -> None:
        self.careful, self._review, self._pairs = careful, review, Cache(3)

    def advance(
        self, start: Beliefs | NodeMasses, plan: Plan, series: Series
    ) -> tuple[Passes, Plan]:
        """One or more of the first steps, and the plan for the next; or else `Unsuitable`."""
        layout, stride = self._first_layout(start, plan, series), plan.stride
        best: Passes | None = None
        earlier: tuple[Passes, Fault] | None = None
        for attempt in range(_MOST_ATTEMPTS):
            try:
                self._require_modest(layout, _is_prior(start))
                rows = whole_times(
                    series, min(stride, int(_BLOCK_ENTRIES / layout.size) + 2 * _RUN_UP)
                )
                passes, start_error = self.solve(layout, start, series.part(0, rows))
                fault = self._first_fault(passes, start, plan, start_error)
            except Unsuitable:
                if stride <= _FIRST_STRIDE:
                    break
                stride = _FIRST_STRIDE  # the block may have been too long, or its trouble far ahead
                continue
            if fault is None:
                stride = min(4 * stride, _LONGEST_STRIDE) if rows >= _RUN_UP else stride
                age = rows + plan.age * (layout is plan.layout)
                if passes.pair.is_dear or age // _THINNING > (age - rows) // _THINNING:
                    layout = placement.thinned(
                        passes, self._review, max(age, len(series) // 2 * (plan.layout is None))
                    )
                return passes, plan.after(passes, layout, stride)
            if earlier and self._is_inherited(earlier[1], fault):
                kept = earlier[0].cut(whole_times(series, earlier[1].lasts))
                if not self._survey(kept, plan):
                    return kept, plan.after(kept, kept.pair.layout, _FIRST_STRIDE)
            if (good := whole_times(series, fault.row, fewer=True)) and good >= len(best or ()):
                best = passes.cut(good)
            if not fault.is_mendable or (attempt > 1 and earlier and _is_stuck(earlier[1], fault)):
                break
            if earlier and _is_out_of_reach(earlier, (passes, fault)):
                break
            if fault.is_rough:  # it may be so on any row
                plan = replace(plan, surveyed=self._review.horizon)
            layout, earlier = (
                placement.mended(passes, fault, self._review, attempt),
                (passes, fault),
            )
            good = whole_times(series, fault.row - _RUN_UP, fewer=True)
            if good and fault.row >= 2 * _RUN_UP:
                passes = passes.cut(good)
                return passes, plan.after(passes, layout, max(stride // 2, 2 * _FIRST_STRIDE))
            stride = min(stride, _RUN_UP if passes.pair.is_dear else _FIRST_STRIDE)
        if best is None or self._survey(best, plan):
            raise Unsuitable
        return best, plan.after(best, None, _FIRST_STRIDE, wait=int(not _is_prior(start)))

    def _is_inherited(self, earlier: Fault, later: Fault) -> bool:
        """Whether the error came from rows before these, and is for the controller to judge."""
        return (
            _is_stuck(earlier, later)
            and earlier.excess < self._review.forgiven
            and earlier.lasts > earlier.row
        )

    def _first_layout(self, start: Beliefs | NodeMasses, plan: Plan, series: Series) -> Layout:
        if isinstance(start, NodeMasses):
            return placement.for_goal(plan.layout or start.layout, self._review)
        moving = series.part(0, _FIRST_STRIDE * 4)
        if not len(moving := moving.take(moving.times > moving.starts)):
            raise Unsuitable
        x, sd = handover.whereabouts(self.careful.spaces[1], start[1], self._review.goal.rim)
        return placement.first_layout(
            self.careful.model, x, sd, moving, self._review, _is_prior(start)
        )

    def _require_modest(self, layout: Layout, is_prior: bool) -> None:
        model = self.careful.model
        room = np.clip(self._review.horizon / 200, 1, 10) ** (1 / 3) / len(model._signals) ** 0.5
        along = _MOST_NODES[1] if layout.has_kernel else _MOST_ELEMENT_NODES * room
        most = min(
            (_MOST_FOR_PRIOR if is_prior else _MOST_NODES)[model.dim], self._review.goal.max_nodes
        )
        if not (layout.size < most and all(span.size < along for span in layout.spans)):
            raise Unsuitable

    def _first_fault(
        self, passes: Passes, start: Beliefs | NodeMasses, plan: Plan, start_error: float
    ) -> Fault | None:
        is_new = not (isinstance(start, NodeMasses) and start.layout is passes.pair.layout)
        if is_coupled(passes, is_new):
            raise Unsuitable
        fault = self._review.first_fault(passes, plan.spent, start_error)
        if fault and fault.row < 2 * _RUN_UP:  # none of these rows will be kept
            return fault
        sound = passes.cut(whole_times(passes.series, fault.row)) if fault else passes
        return self._survey(sound, plan) or fault

    def _survey(self, passes: Passes, plan: Plan) -> Fault | None:
        count = len(passes) if self._review.horizon <= _SHORT_SERIES else plan.surveyed
        return survey(passes, count, self._review.tol)

    def pair(self, layout: Layout) -> Pair:
        return self._pairs.get(layout, lambda: Pair(self.careful.model, layout))

    def solve(
        self, layout: Layout, start: Beliefs | NodeMasses, series: Series
    ) -> tuple[Passes, float]:
        """The steps on these nodes; and an error for how far they missed the mass at the start."""
        functions: list[LogFunction]
        prior = None
        if not isinstance(start, NodeMasses) and isinstance(law := start[0], Distribution):
            prior = Prior(self.careful.model, law, float(self.careful.log_mass_inside(start)[0]))
            functions = [prior, prior]
        elif not isinstance(start, NodeMasses):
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
        return Passes(pair, series, masses, prior), float(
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


def _is_prior(state: Beliefs | NodeMasses) -> bool:
    return not isinstance(state, NodeMasses) and isinstance(state[0], Distribution)


def _is_out_of_reach(*attempts: tuple[Passes, Fault]) -> bool:
    """Whether the error falls so slowly with the nodes, as at a kink, that none will do."""
    sizes = np.array([passes.pair.layout.size for passes, _ in attempts])
    earlier, later = (fault for _, fault in attempts)
    most = _MOST_NODES[attempts[0][0].pair.model.dim]
    if not (earlier.row == later.row and earlier.excess > later.excess > 1):
        return False
    if earlier.is_rough != later.is_rough or not most / _TELLING < sizes[0] < sizes[1]:
        return False
    order = np.log(earlier.excess / later.excess) / np.log(sizes[1] / sizes[0])
    return bool(np.log(later.excess) > order * np.log(2 * most / sizes[1]))


def _is_stuck(earlier: Fault, later: Fault) -> bool:
    is_same = earlier.row == later.row and earlier.growth is None and later.growth is None
    return is_same and later.excess > _STUCK * earlier.excess
