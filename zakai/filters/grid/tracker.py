"""The grid filter as a stream.

It holds the last 64 to 80 steps, and replays them when a surprise needs wider grids. What a
surprise makes of older steps cannot be repaired, but still shows in the error estimate.
"""

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.base import silent
from zakai.filters.grid import verdict
from zakai.filters.grid.history import law_after
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.summary import Summary
from zakai.filters.stream import Start, Tracker
from zakai.model import Series, Step
from zakai_grids.arrays import log_sum

_MEMORY = 64
_CHECKPOINT = 16


class GridTracker(Tracker):
    def __init__(self, solver: Solver, lag: int) -> None:
        self._solver, self._lag = solver, lag
        self._series: Series | None = None
        self._earlier_loglik = self.loglik = 0.0
        self._errors = np.zeros(3)
        self.error, self.converged = verdict.report(solver, self._errors)

    def feed(self, row: Series) -> None:
        series = row if self._series is None else self._series.followed_by(row)
        solver = self._solver.copy()
        summary = solver.solve(series, False, silent)
        errors = verdict.estimate(solver, summary, series)
        errors[:, : -len(row)] = 0.0  # earlier rows were reported when they came
        worst = self._errors.max()
        if errors.max() > (10 * worst if worst > solver.tol else solver.tol):
            verdict.warn(solver, summary, series, errors, stacklevel=4)
        self._errors = np.maximum(self._errors, errors.max(axis=1))
        self.error, self.converged = verdict.report(solver, self._errors)
        self.loglik = self._earlier_loglik + float(summary.log_evidence[0].sum())
        solver.allowed = np.maximum(solver.tol, 10 * self._errors * (self._errors > solver.tol))[
            :, None
        ]
        self._solver, self._series = solver, series
        self._shorten(summary)

    def _shorten(self, summary: Summary) -> None:
        """Drop old steps, so that the cost stays level."""
        assert self._series is not None
        solver = self._solver
        for branch in solver.branches:
            branch.sweep.thin(_CHECKPOINT)
        shown = np.flatnonzero(self._series.shown)
        needed = min(len(self._series) - _MEMORY, shown[max(len(shown) - 1 - self._lag, 0)])
        live = [branch for branch in solver.branches if not branch.is_dead]
        shared = set.intersection(*(set(b.sweep.checkpoints) for b in live))
        cut = max((first for first in shared if first <= needed), default=0)
        if not cut or any(len(b.sweep) >= cut for b in solver.branches if b.is_dead):
            return
        for branch in live:
            branch.log_weight = branch.log_weight + branch.sweep.drop_before(cut).log_evidence.sum(
                axis=1
            )
            branch.failures = [(k - cut, size) for k, size in branch.failures if k >= cut]
        solver.branches = live
        total = log_sum(solver.log_weights, axis=0)
        for branch in live:
            branch.log_weight = branch.log_weight - total
        answer, check = summary.log_evidence[:, :cut].sum(axis=1)
        self._earlier_loglik += answer
        solver.drift += answer - check
        self._series = self._series.part(cut)

    def posterior(self) -> Distribution:
        if self._series is None:
            return self._solver.model.prior
        return self._solver.law(len(self._series) - 1, self._series, False)

    def peek(self, row: Series) -> Distribution:
        if self._series is None:
            return law_after(self._solver.copy(), row)
        return law_after(self._solver.continued(len(self._series), self._series), row)

    def smoothed(self, back: int) -> Distribution:
        series = self._series
        assert series is not None
        k = int(np.flatnonzero(series.shown)[-1 - back])
        solver, recent = self._solver.continued(k, series), series.part(k)
        summary = solver.solve(recent, True, silent)
        errors = verdict.estimate(solver, summary, recent)[:, :1]
        if errors.max() > solver.tol:
            verdict.warn(solver, summary, recent, errors, stacklevel=3)
        return solver.law(0, recent, True)

    def since(self, back: int) -> tuple[Start, list[Step]]:
        series, solver = self._series, self._solver
        assert series is not None
        k = int(np.flatnonzero(series.shown)[-1 - back])
        with np.errstate(all="ignore"):
            weights = solver.weights(len(series), False)[:, 0, k]
        start = solver.parts(k, series, weights)
        return start, [series.step(later) for later in range(k + 1, len(series))]

    def start_by_regime(self, start: Start) -> None:
        model, effort, starts = self._solver.model, self._solver.branches[0].effort, []
        for parts in start:
            weights = np.array([part[0] if part else 0.0 for part in parts])
            laws = [part[1] if part else None for part in parts]
            state = effort.start_by_regime(model, weights / weights.sum(), laws)
            starts.append((np.full(2, np.log(weights.sum())), state))
        self._solver = Solver(model, effort, starts)
