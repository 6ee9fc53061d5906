"""The engine that places its own nodes: the quick path where it serves, and else the careful one.

A row that no modest layout of nodes fits goes to `Stepwise`, and the run then comes back. Each
failure in a row doubles the wait, so a model that never fits loses little by the attempts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from zakai.distributions import Distribution
from zakai.filters.grid.engine import Block, Engine, GridExtent, Posteriors
from zakai.filters.grid.quick import handover
from zakai.filters.grid.quick.layout import Layout, Unsuitable
from zakai.filters.grid.quick.passes import LogFunction, NodeMasses, Passes, Smoothing
from zakai.filters.grid.quick.quantiles import block_quantiles
from zakai.filters.grid.quick.reused_grid import FIRST_SURVEYED, Plan, ReusedGrid
from zakai.filters.grid.quick.review import Review
from zakai.filters.grid.space import SomeSpace
from zakai.filters.grid.stepwise import Beliefs, Betas, Stepwise, StepwiseBlock
from zakai.model import Series
from zakai_grids.arrays import Array


@dataclass(frozen=True)
class Held:
    pair: Beliefs | NodeMasses
    plan: Plan


@dataclass(frozen=True)
class Pulls:
    """The pair's backward functions, as the quick path leaves them."""

    functions: Sequence[LogFunction]


Carried = Held | Beliefs
Pulled = Pulls | Betas


class Adaptive(Engine[Carried, Pulled]):
    def __init__(self, careful: Stepwise, review: Review, may_be_quick: bool) -> None:
        self._quick, self._may_be_quick = ReusedGrid(careful, review), may_be_quick

    def advance(
        self, state: Carried, series: Series, limit: float, usual: int
    ) -> Block[Carried, Pulled]:
        pair, plan = (state.pair, state.plan) if isinstance(state, Held) else (state, Plan())
        is_prior = isinstance(pair, tuple) and isinstance(pair[0], Distribution)
        if self._may_be_quick and not plan.wait and (is_prior or series.step(0).span):
            try:
                return _QuickBlock(self._quick, *self._quick.advance(pair, plan, series))
            except Unsuitable:
                plan = replace(plan, setbacks=plan.setbacks + 1, wait=2**plan.setbacks)
        rows = min(max(plan.wait, 1), usual) if self._may_be_quick else usual
        block = self._quick.careful.advance(self._quick.beliefs(pair), series, limit, rows)
        wait, surveyed = max(plan.wait - len(block.summary), 0), max(plan.surveyed, FIRST_SURVEYED)
        return _CarefulBlock(
            self._quick, block, replace(plan, layout=None, wait=wait, surveyed=surveyed)
        )


@dataclass(frozen=True)
class Replay(Engine[Carried, Pulled]):
    """Takes steps again as they were taken: on `layout`, or else carefully."""

    quick: ReusedGrid
    layout: Layout | None
    plan: Plan

    def advance(
        self, state: Carried, series: Series, limit: float, usual: int
    ) -> Block[Carried, Pulled]:
        quick, pair = self.quick, state.pair if isinstance(state, Held) else state
        if self.layout:
            return _QuickBlock(quick, quick.solve(self.layout, pair, series)[0], self.plan)
        block = quick.careful.advance(quick.beliefs(pair), series, limit, usual)
        return _CarefulBlock(quick, block, self.plan)


class _CarefulBlock(Block[Carried, Pulled]):
    def __init__(self, quick: ReusedGrid, block: StepwiseBlock, plan: Plan) -> None:
        self._spaces, self._block, self._plan = quick.careful.spaces, block, plan
        self.engine, self.summary = Replay(quick, None, plan), block.summary
        self.nbytes, self.capped = block.nbytes, block.capped

    def after(self, k: int) -> Held:
        return Held(self._block.after(k), self._plan)

    def law(self, k: int) -> Distribution:
        return self._block.law(k)

    def extent(self, k: int) -> GridExtent | None:
        return self._block.extent(k)

    def smoothed(self, message: Pulled | None) -> tuple[Posteriors, Betas]:
        if isinstance(message, Pulls):
            message = list(
                map(handover.as_beta, self._spaces, message.functions, self._block.after(-1))
            )
        return self._block.smoothed(message)


class _QuickBlock(Block[Carried, Pulled]):
    def __init__(self, quick: ReusedGrid, passes: Passes, plan: Plan) -> None:
        self._spaces, self._passes, self._plan = quick.careful.spaces, passes, plan
        self.engine, self.summary = Replay(quick, passes.pair.layout, plan), passes.summary
        self.nbytes = passes.nbytes

    def after(self, k: int) -> Held:
        return Held(self._passes.after(k), self._plan)

    def law(self, k: int) -> Distribution:
        state, pair = self._passes.after(k), self._passes.pair
        between = handover.Between(
            pair.operators[0], state.masses[0], state.log_density(pair, 0), self._spaces[0]
        )
        return between.law(self.summary.mean[0, k], self.summary.cov[0, k])

    def quantiles(self, levels: Array, tol: float) -> Array:
        if self._passes.pair.model.dim > 1:
            return super().quantiles(levels, tol)
        return block_quantiles(self._passes, levels, tol)[:, None]

    def extent(self, k: int) -> GridExtent:
        operator = self._passes.pair.operators[0]
        low, high = operator.nodes.points[:, [0, -1]].T
        return GridExtent(low, high, operator.nodes.size * operator.regimes)

    def smoothed(self, message: Pulled | None) -> tuple[Posteriors, Pulls]:
        if isinstance(message, Pulls):
            last = message.functions
        else:
            last = list(map(handover.beta_logs, self._spaces, message or [None, None]))
        smoothing = Smoothing(self._passes, last)
        earlier = Pulls([smoothing.log_beta(0, twin) for twin in (0, 1)])
        return _QuickSmoothed(smoothing, self._spaces[0]), earlier


class _QuickSmoothed(Posteriors):
    def __init__(self, smoothing: Smoothing, space: SomeSpace) -> None:
        self._smoothing, self._space, self.summary = smoothing, space, smoothing.summary

    def law(self, k: int) -> Distribution:
        operator = self._smoothing.passes.pair.operators[0]
        between = handover.Between(operator, *self._smoothing.posterior(k), self._space)
        return between.law(self.summary.mean[0, k], self.summary.cov[0, k])
