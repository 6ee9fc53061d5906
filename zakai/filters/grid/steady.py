"""The fast engine for smooth models in one dimension: one lattice for as long as it serves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.filters.grid.engine import Block, Engine
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.space import LogLikelihood
from zakai.filters.grid.stepwise import Stepwise
from zakai.filters.grid.stretch import Lattices, Stretch, Window
from zakai.filters.grid.stretch_back import Backward
from zakai.filters.grid.summary import Summary
from zakai.filters.grid.windows import SCOUTING, Judge
from zakai.model import Model, Series, Step
from zakai.schemes.adaptive.movers import Differences, NotSmooth, Nystrom
from zakai_grids.arrays import Array
from zakai_grids.cache import Cache
from zakai_grids.cells import Ends
from zakai_grids.features import Function, is_rough
from zakai_grids.goal import Goal
from zakai_grids.panel_fit import LineFunction, fit_panels
from zakai_grids.panel_table import PanelTable
from zakai_grids.relay import relay_size

State = Any
Message = Any
_MOST_NODES = 1200
_SHORT_SERIES = 500  # so quick that every row can be searched for spikes
_LONGEST_STRETCH = 256


@dataclass(frozen=True)
class Masses:
    """The pair after a step, with what it takes to evaluate them between the nodes."""

    window: Window
    before: list[Array]
    after: list[Array]
    step: Step
    log_evidence: Array
    plan: "Plan"
    digits: float
    """Which, with the window, fix the nodes."""


@dataclass(frozen=True)
class Plan:
    """How to take the next steps."""

    window: Window
    stride: int
    steps_done: int
    is_unimodal: bool


class Steady(Engine):
    """It leaves the first rows, until the state is smooth and about to move, to `Stepwise`."""

    def __init__(self, model: Model, goals: tuple[Goal, Goal], horizon: int, is_on: bool) -> None:
        self._is_on = is_on
        self._surveyed_rows = horizon if horizon <= _SHORT_SERIES else 12
        self.model, self.goals = model, goals
        self._general = Stepwise(model, goals)
        self._cache = Cache(2)

    def advance(self, state: State, series: Series, limit: float, usual: int) -> Block:
        try:
            if not self._is_on:
                raise NotSmooth
            is_quick = isinstance(state, Masses)
            plan = state.plan if is_quick else self._first_plan(state, series.step(0))
            if plan is not None:
                return self._stretch(state, plan, series)
            usual = usual if series.step(0).span else 1
        except NotSmooth:
            pass
        block = self._general.advance(self.general_state(state), series, limit, usual)
        return _Closures(
            self, block.summary, block.after, block.law, block.nbytes, block.smoothed, block.capped
        )

    def _first_plan(self, beliefs: State, step: Step) -> Plan | None:
        if not step.span:
            return None
        table = self._general.spaces[1].settled(beliefs[1])
        if not isinstance(table, PanelTable):
            return None
        peaks, domain = table.peaks(), self.model._domain
        low, high = table.span(self.goals[1].rim)
        low, high = min(low, peaks.min()), max(high, peaks.max())
        if domain.periods[0]:
            low, high = domain.low[0], domain.high[0]
        margin = (high - low) * 0.05
        x = np.linspace(low - margin, high + margin, 4096)[None]
        if is_rough(
            np.exp(table.log_at(domain.wrap(x)) - table.top.max())
            * 1e-9
            / max(1e-9, 1e3 * self.goals[1].accuracy)
        )[0]:
            return None
        margin *= not domain.periods[0]
        window = Window(low - margin, high + margin, (high - low) / 48)
        return Plan(window, 32, 0, _is_log_concave(table))

    def _stretch(self, state: State, plan: Plan, series: Series) -> Block:
        """Solve some steps, changing the lattice until it suits at least the first few."""
        window, stride, widenings = plan.window, plan.stride, 0
        for _ in range(30):
            if not window.size < min(self._most_nodes(window), self.goals[0].max_nodes / 1.25):
                break
            lattices = self._lattices(window, series.step(0))
            start = self._on(lattices, state)
            stretch = Stretch(lattices, series.part(0, stride), start)
            if not np.isfinite(stretch.masses[1]).all() and stride > 1:
                stride = max(int(np.argmin(np.isfinite(stretch.masses[1]).all(axis=1))) - 1, 1)
                stretch = Stretch(lattices, series.part(0, stride), start)
            judge = Judge(stretch, self.goals[1], plan.is_unimodal)
            spills = judge.spills()
            good = int(np.argmax(spills.any(axis=1))) if spills.any() else len(stretch)
            spacing = judge.spacing(good + 1)
            if spacing < lattices.nodes[1].spacing:
                window, stride = (
                    replace(window, spacing=max(spacing / 1.04, window.spacing / 30)),
                    min(stride, 32),
                )
            elif good < min(8, len(stretch)):
                window, stride = judge.widened(spills[good], widenings), min(stride, 32)
                widenings += 1
            else:
                is_whole = good == len(stretch)
                stretch.cut(good)
                judge.survey(plan.steps_done, self._surveyed_rows)
                if abs(start[0].sum() - 1) > 10 * self.goals[1].accuracy:
                    raise NotSmooth  # part of the state lies between the nodes
                window = judge.next_window(spacing) if is_whole or window.size > 400 else window
                if not is_whole and window == lattices.window:
                    window = judge.widened(spills[good], 0)
                stride = min(3 * stride, _LONGEST_STRETCH) if is_whole else max(stride // 2, 32)
                return self._block(
                    stretch, Plan(window, stride, plan.steps_done + good, judge.is_unimodal)
                )
        raise NotSmooth

    def _most_nodes(self, window: Window) -> float:
        """Wide Gaussian noise has thin matrices, so more nodes cost no more."""
        noise = getattr(self.model.signal, "noise", None)
        if not isinstance(noise, Gaussian) or not noise.sd[0] or self.model._domain.periods[0]:
            return _MOST_NODES
        return _MOST_NODES * (3 if relay_size(window.width, noise.sd[0]) < _MOST_NODES / 5 else 1)

    def _lattices(self, window: Window, step: Step, digits: float = 0.0) -> Lattices:
        digits = digits or self.goals[1].digits
        return self._cache.get((window, digits), lambda: Lattices(self.model, window, step, digits))

    def _on(self, lattices: Lattices, state: State) -> list[Array]:
        if isinstance(state, Masses) and (state.window, state.digits) == (
            lattices.window,
            self.goals[1].digits,
        ):
            return state.after
        return [
            np.exp(self._log_density(state, twin)(nodes.x)) * nodes.spacing
            for twin, nodes in enumerate(lattices.nodes)
        ]

    def _log_density(self, state: State, twin: int, lattices: Lattices | None = None) -> Function:
        if not isinstance(state, Masses):
            space = self._general.spaces[twin]
            logs = space.as_factor(space.settled(state[twin]))
            return lambda x: logs(x[None])
        mover = (lattices or self._lattices(state.window, state.step, state.digits)).movers[twin]
        if isinstance(mover, Differences):
            return partial(mover.log_between, state.after[twin] / mover.nodes.spacing)
        assert isinstance(mover, Nystrom)
        return partial(_log_posterior, mover, state, twin)

    def _function(self, log_density: Function, x: Array, masses: Array) -> LineFunction:
        """A density with cells over its bulk, ready to be tabulated."""
        domain = self.model._domain
        live = x[np.abs(masses) > 1e-3 * self.goals[0].accuracy]
        margin = x[1] - x[0]
        edges = np.linspace(live[0] - margin, live[-1] + margin, 9)
        ends = Ends(float(domain.low[0]), float(domain.high[0]))
        if not domain.periods[0]:
            ends = Ends(max(ends.low, x[0]), min(ends.high, x[-1]))
        noise = 0.0 if masses.min() >= 0 else self.goals[0].accuracy
        return LineFunction(
            partial(_noisy, log_density, noise),
            edges,
            ends,
            knows_powers=True,
        )

    def general_state(self, state: State) -> State:
        if not isinstance(state, Masses):
            return state
        lattices, tables = self._lattices(state.window, state.step, state.digits), []
        for twin, goal in enumerate(self.goals):
            function = self._function(
                self._log_density(state, twin), lattices.nodes[twin].x, state.after[twin]
            )
            tables.append(fit_panels(function, goal))
        return tuple(table.scaled(-table.log_mass) for table in tables)

    def _block(self, stretch: Stretch, plan: Plan) -> Block:
        lattices, summary = stretch.lattices, stretch.summary

        def after(k: int) -> Masses:
            before, now = ([rows[row].copy() for rows in stretch.masses] for row in (k, k + 1))
            return Masses(
                lattices.window,
                before,
                now,
                stretch.series.step(k),
                summary.log_evidence[:, k],
                plan,
                self.goals[1].digits,
            )

        def law(k: int) -> Distribution:
            return self._law(
                self._log_density(after(k), 0, lattices),
                lattices,
                stretch.masses[0][k + 1],
                summary,
                k,
            )

        smoothed = partial(self._smooth, _Record(stretch, after))
        block = _Closures(
            _Replay(self, lattices.window, plan), summary, after, law, stretch.nbytes, smoothed
        )
        block.stretch = stretch
        return block

    def _law(
        self, log_density: Function, lattices: Lattices, masses: Array, summary: Summary, k: int
    ) -> Distribution:
        function = self._function(log_density, lattices.nodes[0].x, masses)
        if not self.model._domain.periods[0]:  # quantiles need only the bulk, not the far tails
            function = replace(function, ends=Ends(*function.edges[[0, -1]]))
        return LinePosterior(
            function,
            summary.mean[0, k],
            summary.cov[0, k],
            self.model._domain,
            self.goals[0].accuracy,
        )

    def _smooth(self, record: "_Record", message: Message) -> tuple[Block, Message]:
        stretch, lattices = record.stretch, record.stretch.lattices
        passes = [
            Backward(stretch, twin, message[twin].log_at if message else np.zeros_like)
            for twin in (0, 1)
        ]
        masses = [
            (rows * done.betas)[1:] for rows, done in zip(stretch.masses, passes, strict=True)
        ]
        summary = stretch.summarise(masses, passes[1].at_answer())

        def law(k: int) -> Distribution:
            filtered, log_beta = (
                self._log_density(record.after(k), 0, lattices),
                passes[0].log_beta(k + 1),
            )
            return self._law(partial(_sum, filtered, log_beta), lattices, masses[0][k], summary, k)

        edges = np.array([lattices.window.low, lattices.window.high])
        earlier = [
            LineFunction(partial(_noiseless, done.log_beta(0)), edges, Ends()) for done in passes
        ]
        return _Closures(self, summary, record.after, law, 0, None), earlier


@dataclass(frozen=True)
class _Record:
    stretch: Stretch
    after: Callable[[int], Masses]


def _is_log_concave(table: PanelTable) -> bool:
    x = np.linspace(*table.span(SCOUTING), 200)
    return bool(np.all(np.diff(table.log_at(x), 2) < 1e-3))


def _noisy(function: Function, noise: float, x: Array) -> tuple[Array, Array]:
    return function(x), np.full(len(x), noise)


def _sum(one: Function, other: Function, x: Array) -> Array:
    return one(x) + other(x)


def _log_posterior(mover: Nystrom, state: Masses, twin: int, x: Array) -> Array:
    step = state.step
    with np.errstate(all="ignore"):
        logs = mover.log_forward(step, state.before[twin], x) - state.log_evidence[twin]
        return logs if step.y is None else logs + LogLikelihood(mover.model, step)(x[None])


def _noiseless(function: Function, x: Array) -> tuple[Array, float]:
    return function(x), 0.0


class _Closures(Block):
    def __init__(
        self,
        engine: Any,
        summary: Summary,
        after: Any,
        law: Any,
        nbytes: int,
        smoothed: Any,
        capped: bool = False,
    ) -> None:
        self.engine, self.summary, self.nbytes, self.capped = engine, summary, nbytes, capped
        self._after, self._law, self._smoothed = after, law, smoothed
        self.stretch: Stretch | None = None

    def after(self, k: int) -> State:
        return self._after(k)

    def law(self, k: int) -> Distribution:
        return self._law(k)

    def smoothed(self, message: Message) -> Any:
        return self._smoothed(message)


@dataclass(frozen=True)
class _Replay(Engine):
    steady: Steady
    window: Window
    plan: Plan

    def advance(self, state: State, series: Series, limit: float, usual: int) -> Block:
        lattices = self.steady._lattices(self.window, series.step(0))
        stretch = Stretch(lattices, series, self.steady._on(lattices, state))
        return self.steady._block(stretch, self.plan)
