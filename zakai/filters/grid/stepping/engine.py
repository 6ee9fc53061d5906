"""A scheme's answer, in step with a check on other nodes, over a wider box, in shorter steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ZakaiError
from zakai.filters.grid.engine import Block, Engine, GridExtent, Impossible, Posteriors
from zakai.filters.grid.stepping.masses import BreakdownError, Masses
from zakai.filters.grid.stepping.placement import Fixed, Moving, widened
from zakai.filters.grid.stepping.solution import Belief, Solution, Unmeshed
from zakai.filters.grid.stepping.stepper import Stepper
from zakai.filters.grid.summary import SAFETY, Summary
from zakai.model import Domain, Model, Series, Step
from zakai.schemes.base import Scheme
from zakai.schemes.timing import Plan
from zakai_grids.goal import Goal
from zakai_grids.mesh import Mesh

_KERNEL_SHARE = 1e-2  # of the tolerance, that a transition density's own error may take
_BY_CHANCE = 1 / 3
"""Of the density's error: the least for any other, since one number can agree by chance."""

Solutions = tuple[Belief | Distribution, Belief | Distribution | None]
"""The answer's, and the check's: None if there is no check, or if it broke down."""
Pair = tuple[Belief, Belief | None]


class Later(NamedTuple):
    """The backward functions of the answer and the check, on their meshes; None stands for one."""

    betas: Sequence[Masses | None]
    unseen: float
    """`Solution.unseen` at the end of the run, since the smoothed laws feel all of it."""
    checked: bool
    """Whether the check lasted to the end."""


class Check(NamedTuple):
    """How a check differs from the answer."""

    respacing: float
    """The ratio of their nodes in a given length."""
    widening: float
    """The share of the length that is added at each open end."""
    scheme: Scheme | None = None
    """If it is not the answer's."""

    def mesh(self, model: Model, mesh: Mesh) -> Mesh:
        return widened(model, mesh, np.full((mesh.dim, 2), self.widening)).respaced(self.respacing)

    @property
    def safety(self) -> float:
        """This many differences bound the error even of a scheme of the first order."""
        return max(SAFETY, 1 / abs(1 - 1 / self.respacing))


class SchemeEngine(Engine[Solutions, Later]):
    def __init__(
        self,
        model: Model,
        scheme: Scheme,
        placement: Fixed | Moving,
        check: Check | None,
        tol: float,
        depth: float,
        trapezoid: bool = False,
    ) -> None:
        self.model, self.scheme, self.placement, self.check = model, scheme, placement, check
        # The check follows a kernel further, so that the answer's shorter reach shows.
        accuracy = tol * _KERNEL_SHARE
        goals = Goal(accuracy, depth), Goal(accuracy / 4, depth + 10, staggered=True)
        pairs = zip((scheme, (check and check.scheme) or scheme), goals, strict=True)
        self.steppers = [Stepper(model, own, tol, goal, trapezoid) for own, goal in pairs]
        self._meshes: tuple[Mesh, Mesh] | None = None
        self._settings = model, scheme, placement, check, tol, depth, trapezoid

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The rest is caches, so a checkpoint need not know it."""
        return SchemeEngine, self._settings

    def advance(self, state: Solutions, series: Series, limit: float, usual: int) -> "SchemeBlock":
        answer, check = state
        states: list[Pair] = [(_belief(answer), _belief(check) if check else None)]
        summaries = []
        for k in range(min(len(series), usual)):
            states.append(self._step(*states[-1], series.step(k)))
            summaries.append(self.summarise(*states[-1]))
            if SAFETY * summaries[-1].distance[0] > limit:
                break
        return SchemeBlock(self, series.part(0, len(summaries)), Summary.join(summaries), states)

    def _step(self, answer: Belief, check: Belief | None, step: Step) -> Pair:
        first, second = self.steppers
        if point := first.at_point(answer, step):
            return point, point
        try:
            found = self.placement.advance(first, answer, step)
        except BreakdownError as error:
            raise Impossible(step) from error
        if self.check is None or check is None:
            return found, None
        try:
            if not self._meshes or self._meshes[0] != found.mesh:
                self._meshes = found.mesh, self.check.mesh(self.model, found.mesh)
            mesh = self._meshes[1]
            return found, second.advance(check, mesh, step, self._shorter(found.plan, mesh, step))[
                0
            ]
        except ZakaiError:  # without a check the error is unknown, and is reported so
            return found, None

    def _shorter(self, plan: Plan, mesh: Mesh, step: Step) -> Plan | None:
        """The check's steps; None if it is to choose its own."""
        if self.steppers[1].scheme != self.scheme:
            return None
        equation = self.steppers[1].equation(mesh, step)
        if not step.span or self.model.signal._discrete or self.scheme.is_exact(equation):
            return plan
        factor = max(2, -(-self.scheme.fewest_steps(equation) // plan[0][0]))
        return tuple((count * factor, weight) for count, weight in plan)

    def summarise(self, answer: Belief, check: Belief | None, unseen: float = 0.0) -> Summary:
        check, safety = (check, self.check.safety) if self.check else (answer, 1.0)
        pair, lost, negative = compared(answer, check, self.model._domain, safety), 0.0, 0.0
        if isinstance(answer, Solution):
            lost, negative = answer.lost, answer.held.negative_share
        # What lies between the two boxes shows in the difference; what lies beyond both does not.
        floor = max(unseen, _unseen(check)) * (SAFETY if self.check else 1.0)
        if self.scheme.space_order < np.inf or isinstance(self.placement, Moving):
            floor = max(floor, min(max(safety * pair.distance[0], negative), 2.0) * _BY_CHANCE)
        rows = np.array([[floor], [lost], [negative]])
        return replace(pair, floor=rows[0], lost=rows[1], negative=rows[2])


def compared(answer: Belief, check: Belief | None, domain: Domain, safety: float) -> Summary:
    """One step's moments and distance. Without a check they are NaN."""
    mean, cov = np.full((2, 1, domain.dim), np.nan), np.full((2, 1, domain.dim, domain.dim), np.nan)
    log_evidence, distance = np.full((2, 1), np.nan), np.nan
    for twin, belief in enumerate((answer, check)):
        if isinstance(belief, Solution):
            mean[twin], cov[twin] = belief.moments(domain)
        elif belief:
            mean[twin], cov[twin] = belief.point, 0.0
        log_evidence[twin] = belief.log_evidence if belief else np.nan
    if isinstance(answer, Solution) and isinstance(check, Solution) and check is not answer:
        # The answer is read between its own nodes, so its interpolation is put to the test too.
        distance = _gap(answer.held, check.held)
        if check.mesh.lines[0].spacing < answer.mesh.lines[0].spacing:
            # Against a finer check that part is seen whole, and needs no factor of safety.
            distance = (distance + (safety - 1) * _gap(check.held, answer.held)) / safety
    elif check:
        distance = np.abs(answer.regimes - check.regimes).sum()
    distances, safeties = np.array([[distance], [safety]])
    return Summary(mean, cov, log_evidence, distances, answer.regimes[None], safeties)


def _gap(masses: Masses, other: Masses) -> float:
    """In L1, on the nodes of the `other`."""
    return float(np.abs(masses.on(other.mesh).plain - other.plain).sum())


def _belief(start: Belief | Distribution) -> Belief:
    return Unmeshed(start) if isinstance(start, Distribution) else start


def _unseen(belief: Belief | None) -> float:
    return belief.unseen if isinstance(belief, Solution) else 0.0


class _Laws(Posteriors):
    def __init__(self, domain: Domain, summary: Summary, pairs: Sequence[Pair]) -> None:
        self._domain, self.summary, self._pairs = domain, summary, pairs

    def law(self, k: int) -> Distribution:
        answer = self._pairs[k][0]
        return answer.law if isinstance(answer, Unmeshed) else answer.posterior(self._domain)


class SchemeBlock(_Laws, Block[Solutions, Later]):
    """`states` has the pair before the first step, and after each."""

    engine: SchemeEngine

    def __init__(
        self, engine: SchemeEngine, series: Series, summary: Summary, states: list[Pair]
    ) -> None:
        super().__init__(engine.model._domain, summary, states[1:])
        self.engine, self._series, self._states = engine, series, states
        self.nbytes = sum(b.nbytes for pair in self._pairs for b in pair if isinstance(b, Solution))

    def after(self, k: int) -> Solutions:
        return self._pairs[k]

    def extent(self, k: int) -> GridExtent:
        answer = self._pairs[k][0]
        if isinstance(answer, Unmeshed):
            return GridExtent(answer.law.mean, answer.law.mean, 1)
        low, high = np.array([line.nodes[[0, -1]] for line in answer.mesh.lines]).T
        return GridExtent(low, high, answer.mesh.size)

    def smoothed(self, message: Later | None) -> tuple[Posteriors, Later]:
        engine, last = self.engine, self._states[-1]
        later = message or Later([None, None], _unseen(last[1] or last[0]), last[1] is not None)
        betas, checked, pairs = list(later.betas), later.checked, []
        for k in reversed(range(len(self._series))):
            answer, check = self._look_back(0, k, betas), None
            try:
                check = self._look_back(1, k, betas) if checked else None
            except ZakaiError:
                checked = False
            assert answer is not None
            pairs.append((answer, check))
        summary = Summary.join([engine.summarise(*pair, later.unseen) for pair in pairs[::-1]])
        return _Laws(self._domain, summary, pairs[::-1]), Later(betas, later.unseen, checked)

    def _look_back(self, twin: int, k: int, betas: list[Masses | None]) -> Belief | None:
        """One of the pair after step `k`, smoothed. Its entry of `betas` moves back a step."""
        stepper, step = self.engine.steppers[twin], self._series.step(k)
        before, filtered = self._states[k][twin], self._states[k + 1][twin]
        if not (before and filtered):
            return filtered
        smoothed = stepper.smoothed(filtered, betas[twin], step)
        betas[twin] = stepper.look_back(betas[twin], filtered, before, step)
        return smoothed
