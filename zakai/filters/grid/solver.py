"""The controller: run, compare the answer with its check, and replay with more effort.

The filter is linear in the prior, so each component of a mixture prior is a branch with grids of
its own. However faint or far a component is, it is then never lost, and its errors count in
proportion to its probability.

A hard row costs the rows round it: some way after it, a branch steps back down its ladder.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import DataError, ModelError, ZakaiError
from zakai.filters.base import Progress
from zakai.filters.driver import KEPT_BYTES, Sweep
from zakai.filters.grid.engine import Engine, Impossible, Message, State
from zakai.filters.grid.ladder import Effort
from zakai.filters.grid.summary import Summary, branch_weights, mix
from zakai.filters.mixed import by_regime, mixture_on
from zakai.filters.stream import Start
from zakai.model import Model, Series
from zakai_grids.arrays import Array

_FIRST_REWIND = 32
"""Steps to replay at first; most filters forget within so many."""
_REWIND_GROWTH = 8
"""Each further failure goes back so many times as far, so the last replay is most of the cost."""
_PATIENCE = 64
"""Rows without trouble before a step down the ladder: as many as a stream can replay."""
_NO_VARIANCE = 1e-3
"""An error of the moments alone that is over this, and does not halve, means there are none."""
_SMALL, _LEAST_GAIN = 1e-2, 3.0
"""An error under the first that two rungs do not cut by the second will not yield to more."""
_SMOOTHING_BYTES = 200_000_000
"""Of solved blocks, held until the backward pass has used them."""


class Fault(NamedTuple):
    """The first step at which the answer and its check differ by too much."""

    step: int
    error: float
    measures: Array
    """Which of the moments, the density and the log-likelihood are at fault."""
    last: int
    """The last step that is known to be at fault."""


@dataclass
class Branch(Generic[State, Message]):
    log_weight: Array
    """Before the first step that is still held, by the answer and by the check."""
    effort: Effort[State, Message]
    engine: Engine[State, Message]
    sweep: Sweep[State, Message, Summary]
    failures: list[tuple[int, float]] = field(default_factory=list)
    """The step and size of each disagreement that has been met at about one place."""
    is_dead: bool = False
    """Whether the data after its last step rule this branch out."""
    hold: int = 0
    """The row up to which the effort is kept. It never falls, so the replays come to an end."""
    patience: int = _PATIENCE
    """Doubles whenever a step down proves too hasty."""

    def summary(self, model: Model, length: int, smoothed: Series | None = None) -> Summary:
        if not self.is_dead:
            filtered = self.sweep.summary
            if smoothed is None:
                return filtered
            return replace(self.sweep.smooth(smoothed), log_evidence=filtered.log_evidence)
        d, rest = model.dim, length - len(self.sweep)
        nothing = Summary(
            np.zeros((2, rest, d)),
            np.zeros((2, rest, d, d)),
            np.full((2, rest), -np.inf),
            np.zeros(rest),
            np.zeros((rest, len(getattr(model.signal, "signals", ())))),
        )
        return Summary.join([segment.summary for segment in self.sweep.segments] + [nothing])


class Solver(Generic[State, Message]):
    def __init__(
        self,
        model: Model,
        effort: Effort[State, Message],
        starts: list[tuple[Array, State]] | None = None,
    ) -> None:
        self.model, self.tol, self.max_nodes = model, effort.tol, effort.max_nodes
        self.checks, engine = effort.checks, effort.engine(model)
        starts = starts or effort.starts(model)
        self.branches = [Branch(weight, effort, engine, Sweep(state)) for weight, state in starts]
        self.drift = 0.0
        """The difference in loglik that steps no longer held have left."""
        self.allowed = np.full((3, 1), self.tol)
        """The disagreement beyond which to replay; infinite once that has proved vain."""
        self.shortfall: Fault | None = None
        """The first disagreement that more nodes might have mended."""

    def copy(self) -> "Solver[State, Message]":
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
        kept = _SMOOTHING_BYTES // len(self.branches) if smooth else KEPT_BYTES
        with np.errstate(all="ignore"):
            while True:
                faults = [self._extend(b, series, kept, progress) for b in self.branches]
                fault, culprit, smoothed = faults[0], 0, False
                if not fault:
                    for smoothed in (False, True) if smooth else (False,):
                        later = series if smoothed else None
                        parts = [b.summary(self.model, len(series), later) for b in self.branches]
                        summary = mix(parts, self.log_weights, self.model._domain, smoothed)
                        if fault := self._first_fault(summary, series, 0, self.drift):
                            culprit = self._culprit(parts, fault.step, smoothed)
                            break
                if not fault:
                    break
                self._try_harder(self.branches[culprit], fault, series, smoothed)
                if on_shortfall and self.shortfall is fault:
                    on_shortfall(fault)
        for branch in self.branches:
            branch.sweep.release()
        return summary

    def law(self, k: int, series: Series, smoothed: bool) -> Distribution:
        with np.errstate(all="ignore"):
            alone = len(self.branches) == 1
            weights = np.ones(1) if alone else self.weights(len(series), smoothed)[:, 0, k]
            live = np.flatnonzero(weights > 0)
            laws = [self.branches[b].sweep.law(k, series, smoothed) for b in live]
        return laws[0] if len(laws) == 1 else mixture_on(self.model._domain, weights[live], laws)

    def parts(self, k: int, series: Series, weights: Array) -> Start:
        """The filtered law after step `k`, by branch and by regime, given the branches' weights."""
        found = []
        with np.errstate(all="ignore"):
            for number in np.flatnonzero(weights):
                block, place = self.branches[number].sweep.posteriors(k, series, False)
                law, regimes = block.law(place), block.summary.regimes[place]
                found.append(by_regime(weights[number], law, regimes))
        return found

    def weights(self, length: int, smoothed: bool) -> Array:
        """The probability of each branch, `(branches, 2, steps)`."""
        if len(self.branches) == 1:
            return np.ones((1, 2, length))
        parts = [branch.summary(self.model, length) for branch in self.branches]
        return branch_weights(parts, self.log_weights, smoothed)[0]

    def continued(self, k: int, series: Series) -> "Solver[State, Message]":
        """A new solver that starts from the filtered state before step `k`."""
        hardest = max(self.branches, key=lambda branch: branch.effort.height)
        weights, twin = self.log_weights, copy(self)
        twin.branches, twin.drift, twin.shortfall = [], 0.0, None
        with np.errstate(all="ignore"):
            if k:
                weights = np.log(self.weights(len(series), False)[:, :, k - 1])
            for weight, branch in zip(weights, self.branches, strict=True):
                if weight.min() > -np.inf:
                    sweep: Sweep[State, Message, Summary] = Sweep(
                        branch.sweep.state_before(k, series)
                    )
                    twin.branches.append(Branch(weight, hardest.effort, hardest.engine, sweep))
        for branch in twin.branches:
            branch.hold = hardest.hold
        return twin

    def _extend(
        self, branch: Branch[State, Message], series: Series, kept: int, progress: Progress
    ) -> Fault | None:
        """Carry a branch to the end; a lone one stops at the first disagreement."""
        alone = len(self.branches) == 1
        number = next(i for i, other in enumerate(self.branches) if other is branch)
        while not branch.is_dead and (first := len(branch.sweep)) < len(series):
            limit = float(self.allowed[1, 0]) if alone and self.checks else np.inf
            try:
                ahead = self._ease(branch, series)
                part = branch.sweep.extend(branch.engine, ahead, limit, kept)
            except Impossible as impossible:
                self._rule_out(branch, impossible, series)
                continue
            progress(number * len(series) + len(branch.sweep), len(self.branches) * len(series))
            more = alone and len(branch.sweep) < len(series)
            if more and (fault := self._first_fault(part, series, first, 0.0)):
                return fault
        return None

    def _ease(self, branch: Branch[State, Message], series: Series) -> Series:
        """Step down the ladder if that is due. Gives `series` as far as the effort is to last."""
        row = int(series.rows[len(branch.sweep)])
        if row > branch.hold and (easier := branch.effort.easier()) != branch.effort:
            self._switch(branch, easier, len(branch.sweep))
            branch.hold = row + branch.patience
        if branch.effort.easier() == branch.effort:
            return series
        return series.part(0, int(np.searchsorted(series.rows, branch.hold, side="right")))

    def _first_fault(
        self, summary: Summary, series: Series, first: int, drift: float
    ) -> Fault | None:
        """In a `summary` of the steps from `first` on."""
        if not self.checks:
            return None
        errors = summary.differences(self.model._domain, self.tol, drift)
        # Moments inside a gap need not even exist.
        errors[0, ~series.shown[first : first + len(summary)]] = 0.0
        if not (errors > self.allowed / 2).any():  # the usual case, which rounding cannot alter
            return None
        rounding = summary.rounding()
        faulty = errors > np.maximum(self.allowed - rounding, 10 * rounding)
        if not faulty.any():
            return None
        k, last = np.flatnonzero(faulty.any(axis=0))[[0, -1]].tolist()
        return Fault(first + k, float(errors[faulty[:, k], k].max()), faulty[:, k], first + last)

    def _try_harder(
        self, branch: Branch[State, Message], fault: Fault, series: Series, smoothed: bool
    ) -> None:
        k, is_local = fault.step, fault.measures[:2].any()
        if branch.failures and k > branch.failures[-1][0] + _FIRST_REWIND:
            branch.failures.clear()
            if abs(series.rows[k] - branch.hold) <= branch.patience:  # soon after a step down
                branch.patience *= 2
        branch.failures.append((k, fault.error))
        sizes = [size for step, size in branch.failures if step == k]
        if (
            not fault.measures[1:].any()
            and len(sizes) > 1
            and _NO_VARIANCE < sizes[-2] < 2 * sizes[-1]
        ):
            self._concede(branch, fault, np.array([True, False, False]))
            return
        # A large error may be a surprise that only a far wider grid can hold; a small one that
        # does not fall is rounding, or a density that cannot be resolved.
        stuck = len(sizes) > 2 and sizes[-3] < _SMALL and sizes[-1] > sizes[-3] / _LEAST_GAIN
        harder = branch.effort.harder(sizes, branch.sweep.state)
        if harder is None or stuck or branch.sweep.capped:
            self._concede(branch, fault, np.ones(3, dtype=bool))
            return
        # The log-likelihood errs by degrees, and so needs the effort from start to end. Smoothed
        # laws and mixtures are judged only at the end, so that each replay is dear.
        back = _FIRST_REWIND * _REWIND_GROWTH ** (len(branch.failures) - 1 + smoothed)
        until = -1 if not is_local or len(self.branches) > 1 else fault.last if smoothed else k
        branch.hold = max(branch.hold, int(series.rows[until]) + branch.patience)
        self._switch(branch, harder, k - back if is_local else 0)

    def _concede(self, branch: Branch[State, Message], fault: Fault, measures: Array) -> None:
        """Stop replaying for these measures, and go on at the accuracy that is within reach."""
        rest, watched = branch.effort.conceded(fault.error, branch.sweep.capped)
        self.allowed = np.where(measures[:, None], np.inf, self.allowed)
        if watched < np.inf:  # for the loss of all accuracy
            self.allowed[1] = watched
        if branch.sweep.capped and self.shortfall is None:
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

    def _switch(
        self, branch: Branch[State, Message], effort: Effort[State, Message], k: int
    ) -> None:
        """Replay with another effort from step `k` or before."""
        branch.sweep.rewind(max(k, 0))
        if effort != branch.effort:
            branch.effort, branch.engine = effort, effort.engine(self.model)

    def _rule_out(
        self, branch: Branch[State, Message], impossible: Impossible, series: Series
    ) -> None:
        """Look further into the tails; if the data are still impossible, end the branch."""
        step = impossible.step
        if harder := branch.effort.harder([], branch.sweep.state):
            branch.hold = max(branch.hold, step.row + branch.patience)
            self._switch(branch, harder, len(branch.sweep) - _FIRST_REWIND)
            return
        if isinstance(impossible.__cause__, ZakaiError):  # the engine knows what went wrong
            raise impossible.__cause__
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
