"""The controller: run, compare the answer with its check, and replay with more effort.

The filter is linear in the prior, so each component of a mixture prior is a branch with grids of
its own. However faint or far a component is, it is then never lost, and its errors count in
proportion to its probability.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import DataError, ModelError
from zakai.filters.base import Progress
from zakai.filters.grid.engine import Engine, Impossible
from zakai.filters.grid.ladder import HOPELESS, Effort
from zakai.filters.grid.stepwise import Beliefs, Stepwise
from zakai.filters.grid.summary import Summary, branch_weights, mix
from zakai.filters.grid.sweep import Sweep
from zakai.filters.mixed import mixture_on
from zakai.model import Model, Series
from zakai_grids.arrays import Array, log_sum
from zakai_grids.goal import EmptyError

_MOST_BRANCHES = 12
_FIRST_REWIND = 32


class Fault(NamedTuple):
    """The first step at which the answer and its check differ by too much."""

    step: int
    error: float
    measures: Array
    """Which of the moments, the density and the log-likelihood are at fault."""


@dataclass
class Branch:
    log_weight: Array
    """Before the first step that is still held, by the answer and by the check."""
    effort: Effort
    engine: Engine
    sweep: Sweep
    failures: list[tuple[int, float]] = field(default_factory=list)
    """The step and size of each disagreement that has been met at about one place."""
    is_dead: bool = False
    """Whether the data after its last step rule this branch out."""

    def summary(self, model: Model, length: int, smoothed: Series | None = None) -> Summary:
        if not self.is_dead:
            return self.sweep.summary if smoothed is None else self.sweep.smooth(smoothed)
        d, rest = model.dim, length - len(self.sweep)
        nothing = Summary(
            np.zeros((2, rest, d)),
            np.zeros((2, rest, d, d)),
            np.full((2, rest), -np.inf),
            np.zeros(rest),
            np.zeros((rest, len(getattr(model.signal, "signals", ())))),
        )
        return Summary.join([segment.summary for segment in self.sweep.segments] + [nothing])


class Solver:
    def __init__(
        self, model: Model, effort: Effort, starts: list[tuple[Array, Beliefs]] | None = None
    ) -> None:
        self.model, self.tol, self.max_nodes = model, effort.tol, effort.max_nodes
        _refuse_unsupported(model)
        engine = effort.engine(model)
        starts = starts or _prior_branches(model, effort)
        self.branches = [Branch(weight, effort, engine, Sweep(state)) for weight, state in starts]
        self.drift = 0.0
        """The difference in loglik that steps no longer held have left."""
        self.allowed = np.full((3, 1), self.tol)
        """The disagreement beyond which to replay; infinite once that has proved vain."""
        self.shortfall: Fault | None = None
        """The first disagreement that more nodes might have mended."""

    def copy(self) -> "Solver":
        twin = copy(self)
        twin.branches = [copy(branch) for branch in self.branches]
        for branch in twin.branches:
            branch.sweep, branch.failures = branch.sweep.copy(), list(branch.failures)
        return twin

    @property
    def log_weights(self) -> Array:
        return np.array([branch.log_weight for branch in self.branches])

    def solve(
        self,
        series: Series,
        smooth: bool,
        progress: Progress,
        on_shortfall: Callable[[Fault], None] | None = None,
    ) -> Summary:
        """The best summary of `series` that the ladder reaches."""
        with np.errstate(all="ignore"):
            while True:
                for number, branch in enumerate(self.branches):
                    self._extend(branch, series, number, progress)
                length = max(len(branch.sweep) for branch in self.branches)
                for smoothed in (None, series) if smooth else (None,):
                    parts = [
                        branch.summary(self.model, length, smoothed) for branch in self.branches
                    ]
                    summary = mix(parts, self.log_weights, self.model._domain, smoothed is not None)
                    fault = self._first_fault(summary, series.shown, self.drift)
                    if fault or length < len(series):
                        break
                if fault:
                    self._try_harder(parts, fault, smoothed is not None)
                    if on_shortfall and self.shortfall is fault:
                        on_shortfall(fault)
                elif length == len(series):
                    return summary

    def law(self, k: int, series: Series, smoothed: bool) -> Distribution:
        with np.errstate(all="ignore"):
            weights = self.weights(len(series), smoothed)[:, 0, k]
            live = np.flatnonzero(weights > 0)
            laws = [self.branches[b].sweep.law(k, series, smoothed) for b in live]
        return laws[0] if len(laws) == 1 else mixture_on(self.model._domain, weights[live], laws)

    def weights(self, length: int, smoothed: bool) -> Array:
        """The probability of each branch, `(branches, 2, steps)`."""
        if len(self.branches) == 1:
            return np.ones((1, 2, length))
        parts = [branch.summary(self.model, length) for branch in self.branches]
        return branch_weights(parts, self.log_weights, smoothed)[0]

    def continued(self, k: int, series: Series) -> "Solver":
        """A new solver that starts from the filtered state before step `k`."""
        effort = max((b.effort for b in self.branches), key=lambda e: e.level)
        weights, starts = self.log_weights, []
        with np.errstate(all="ignore"):
            if k:
                weights = np.log(self.weights(len(series), False)[:, :, k - 1])
            for weight, branch in zip(weights, self.branches, strict=True):
                if weight.min() > -np.inf:
                    starts.append((weight, branch.sweep.state_before(k, series)))
        return Solver(self.model, effort, starts)

    def _extend(self, branch: Branch, series: Series, number: int, progress: Progress) -> None:
        """Carry a branch to the end; a lone one stops at the first disagreement."""
        alone = len(self.branches) == 1
        while not branch.is_dead and len(branch.sweep) < len(series):
            try:
                limit = float(self.allowed[1, 0]) if alone else np.inf
                part = branch.sweep.extend(branch.engine, series, limit)
            except Impossible as impossible:
                self._rule_out(branch, impossible, series)
                continue
            progress(number * len(series) + len(branch.sweep), len(self.branches) * len(series))
            shown = series.shown[len(branch.sweep) - len(part) :]
            if alone and len(branch.sweep) < len(series) and self._first_fault(part, shown, 0.0):
                return

    def _first_fault(self, summary: Summary, shown: Array, drift: float) -> Fault | None:
        errors = summary.differences(self.model._domain, self.tol, drift)
        errors[0] *= shown[: len(summary)]  # moments inside a gap need not even exist
        rounding = summary.rounding()
        faulty = errors > np.maximum(self.allowed - rounding, 10 * rounding)
        if not faulty.any():
            return None
        k = int(np.argmax(faulty.any(axis=0)))
        return Fault(k, float(errors[faulty[:, k], k].max()), faulty[:, k])

    def _try_harder(self, parts: list[Summary], fault: Fault, smoothed: bool) -> None:
        k, branch = fault.step, self.branches[self._culprit(parts, fault.step, smoothed)]
        if branch.failures and k > branch.failures[-1][0] + _FIRST_REWIND:
            branch.failures.clear()
        branch.failures.append((k, fault.error))
        harder, sizes = (
            branch.effort.harder(fault.error),
            [size for step, size in branch.failures if step == k],
        )
        if not fault.measures[1:].any() and len(sizes) > 1 and 1e-3 < sizes[-2] < 2 * sizes[-1]:
            self._concede(branch, fault, np.array([True, False, False]))  # there is no variance
            return
        # A large error may be a surprise that only a far wider grid can hold; a small one that
        # does not fall is rounding, or a density that cannot be resolved.
        stuck = len(sizes) > 2 and sizes[-3] < 1e-2 and sizes[-1] > sizes[-3] / 3
        if harder is None or stuck or branch.sweep.capped:
            self._concede(branch, fault, np.ones(3, dtype=bool))
        elif smoothed or not fault.measures[:2].any():  # the log-likelihood errs by degrees
            self._switch(branch, harder, 0)
        else:
            self._switch(branch, harder, k - _FIRST_REWIND * 8 ** (len(branch.failures) - 1))

    def _concede(self, branch: Branch, fault: Fault, measures: Array) -> None:
        """Stop replaying for these measures, and go on at the accuracy that is within reach."""
        self.allowed = np.where(measures[:, None], np.inf, self.allowed)
        rest = branch.effort.first()
        if branch.sweep.capped:
            rest = rest.within_reach(fault.error)
            if not rest.is_token:  # still watch for the loss of all accuracy
                self.allowed[1] = HOPELESS
            if self.shortfall is None:
                self.shortfall = fault
        self._switch(branch, rest, len(branch.sweep))

    def _culprit(self, parts: list[Summary], k: int, smoothed: bool) -> int:
        if len(parts) == 1:
            return 0
        weights = branch_weights(parts, self.log_weights, smoothed)[0][:, :, k].max(axis=1)
        errors = [
            part.part(0, None if smoothed else k + 1).differences(self.model._domain, self.tol)
            for part in parts
        ]
        sizes = np.array([max(e[:2, k].max(), e[2, -1]) for e in errors])
        # A faint, far branch moves the mean by its distance too, so its weight counts by its root.
        return int(np.argmax(np.where(weights > 0, np.sqrt(weights) * np.minimum(sizes, 1e9), -1)))

    def _switch(self, branch: Branch, effort: Effort, k: int) -> None:
        """Replay with another effort from step `k` or before."""
        branch.sweep.rewind(max(k, 0))
        branch.effort, branch.engine = effort, effort.engine(self.model)

    def _rule_out(self, branch: Branch, impossible: Impossible, series: Series) -> None:
        """Look further into the tails; if the data are still impossible, end the branch."""
        step, harder = impossible.step, branch.effort.harder()
        if branch.effort.level < 2 and harder:
            self._switch(branch, harder, len(branch.sweep) - _FIRST_REWIND)
            return
        if branch.effort.grid:
            raise DataError(
                f"At {step.describe()} no mass is left on the fixed grid: the state has left it, "
                "or the data are impossible. Widen the grid, or leave it out."
            ) from None
        if all(other is branch or other.is_dead for other in self.branches):
            if step.y is None:
                raise ModelError(
                    f"By {step.describe()} no mass is left: the signal has left the domain for "
                    "certain, or moves too far in one step for a grid to follow. If it should not "
                    "have left, add empty rows on the way, or use ParticleFilter."
                )
            raise DataError(
                f"{step.describe()} holds {step.y.tolist()}, which is impossible under the model: "
                "its likelihood is zero wherever the state can be. Correct the value, mark it "
                "missing with NaN, or give the observation heavier tails."
            ) from None
        ends = (series.rows == step.row) & (series.times == step.t)
        last = int(np.argmax(ends))
        while len(branch.sweep) < last:  # the steps before it in its block still count
            branch.sweep.extend(branch.engine, series.part(0, last), np.inf)
        branch.is_dead = True


def _refuse_unsupported(model: Model) -> None:
    traits = model._traits
    if "exact" in traits and (model.mask or ("switching" in traits and not model.signal._discrete)):
        raise ModelError(
            "GridFilter takes Exact observations neither with a mask nor with switching "
            "diffusions. Read the components through a Sensor with a little noise."
        )


def _prior_branches(model: Model, effort: Effort) -> list[tuple[Array, Beliefs]]:
    parts = model.prior._components()
    if model.prior._has_density and (len(parts) > _MOST_BRANCHES or any(model._domain.periods)):
        parts = [(1.0, model.prior)]
    if len(parts) == 1:
        return [(np.zeros(2), (parts[0][1],) * 2)]
    engine, starts = Stepwise(model, effort.goals()), []
    for weight, law in parts:
        try:
            with np.errstate(all="ignore"):
                starts.append((np.log(weight) + engine.log_mass_inside((law, law)), (law, law)))
        except EmptyError:
            continue
    total = log_sum(np.array([weight for weight, _ in starts]), axis=0)
    return [(weight - total, state) for weight, state in starts]
