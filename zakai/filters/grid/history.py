"""A finished run of the grid filter, from which any posterior can be had again."""

from dataclasses import replace
from functools import partial
from typing import Generic

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.base import Progress, silent
from zakai.filters.driver import Table
from zakai.filters.grid import pilot_run, verdict
from zakai.filters.grid.engine import Message, State
from zakai.filters.grid.paths import Paths
from zakai.filters.grid.solver import Solver
from zakai.model import Series
from zakai.results import History, Result
from zakai.results.history import GridExtent
from zakai_grids.arrays import Array


def solve_and_report(
    solver: Solver[State, Message],
    series: Series,
    smooth: bool,
    progress: Progress,
    earlier_loglik: float = 0.0,
) -> Result:
    pilot_run.warn_if_hopeless(solver, series)
    summary = solver.solve(series, smooth, progress, partial(verdict.forewarn, solver, series))
    errors = verdict.estimate(solver, summary, series)
    if errors.max() > solver.tol:
        verdict.warn(solver, summary, series, errors, stacklevel=4)
    loglik = earlier_loglik + summary.log_evidence[0].sum()
    logliks = earlier_loglik + np.cumsum(summary.log_evidence[0])
    regimes = summary.regimes if "switching" in solver.model._traits else None
    history = GridHistory(solver, series, smooth, loglik)
    return Table(summary.mean[0], summary.cov[0], logliks, regimes).result(
        solver.model, series, history, loglik, verdict.report(solver, errors.max(axis=1))
    )


def law_after(solver: Solver[State, Message], series: Series) -> Distribution:
    """The law at the end of `series`, by a solver that has not started."""
    summary = solver.solve(series, False, silent)
    return solver.law(len(summary) - 1, series, False)


def without_data(series: Series) -> Series:
    return replace(series, y=np.full_like(series.y, np.nan))


class GridHistory(History, Generic[State, Message]):
    def __init__(
        self, solver: Solver[State, Message], series: Series, smoothed: bool, loglik: float
    ) -> None:
        self._loglik = loglik
        self._solver, self._series, self._smoothed = solver, series, smoothed

    def posterior(self, k: int) -> Distribution:
        return self._solver.law(k, self._series, self._smoothed)

    def filtered(self, k: int) -> Distribution:
        if k >= 0:
            return self._solver.law(k, self._series, False)
        first = without_data(self._series.part(0, 1))
        return law_after(
            self._solver.continued(0, self._series), replace(first, times=first.starts)
        )

    def predicted(self, k: int) -> Distribution:
        series = self._series
        if not series.seen[k]:
            return self.filtered(k)
        return law_after(self._solver.continued(k, series), without_data(series.part(k, k + 1)))

    def forecast(self, later: Series) -> Result:
        solver = self._solver.continued(len(self._series), self._series)
        return solve_and_report(solver, later, False, silent, self._loglik)

    def extent(self, k: int) -> GridExtent | None:
        sweeps = [branch.sweep for branch in self._solver.branches if len(branch.sweep) > k]
        found = []
        with np.errstate(all="ignore"):
            for sweep in sweeps:
                index = sweep.index_of(k)
                found.append(
                    sweep.block(index, self._series).extent(k - sweep.segments[index].first)
                )
        if not all(found):
            return None
        lows, highs, counts = zip(*filter(None, found), strict=True)
        return GridExtent(np.min(lows, axis=0), np.max(highs, axis=0), sum(counts))

    def quantiles(self, k: int, levels: Array) -> Array | None:
        branch, *others = self._solver.branches
        if others:
            return None
        with np.errstate(all="ignore"):
            posteriors, place = branch.sweep.posteriors(k, self._series, self._smoothed)
            return posteriors.quantiles(levels, self._solver.tol)[place:]

    def sample_paths(self, n: int, rng: np.random.Generator) -> Array:
        return Paths(self._solver, self._series).sample(n, rng)

    def most_probable_path(self) -> Array:
        return Paths(self._solver, self._series).most_probable()
