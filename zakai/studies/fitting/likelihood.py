"""The log-likelihood as a function of the parameters, which is −∞ wherever the model fails."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from zakai.errors import DataError, ModelError, SettingsError
from zakai.filters.base import Filter
from zakai.filters.grid.fixed import WholeLayout
from zakai.results import Result
from zakai.studies.attempts import quiet
from zakai.studies.fitting.problem import FAILURES, Problem
from zakai.studies.runs import run_all
from zakai_grids.arrays import Array

_PATIENCE = 15.0  # times the run at the point from which a move sets out
_GRACE = 3.0  # seconds


@dataclass(frozen=True)
class Trial:
    """One evaluation."""

    theta: Array
    terms: Array = field(default_factory=lambda: np.array([-np.inf]))
    """log p(row | earlier rows), for each row."""
    error: float = 0.0
    """How far the log-likelihood may stray from a smooth function of the parameters."""
    failure: Exception | None = None
    seconds: float = 0.0
    met_tolerance: bool = True
    layout: WholeLayout | None = None
    """Where the nodes were, if it was made on the chain."""

    @property
    def loglik(self) -> float:
        return float(self.terms.sum())

    @property
    def noise(self) -> float:
        return self.error + 1e-14 * (1 + float(np.abs(self.terms).sum()))


class Likelihood(ABC):
    precision = 1e-3
    """The length of Newton step, in standard errors, that needs no other after it."""

    def __init__(self, problem: Problem, report: Callable[[Trial], None]) -> None:
        self.problem, self._report = problem, report

    @abstractmethod
    def at(self, theta: Array, origin: Trial | None) -> Trial:
        """The value anywhere, for a search that has reached `origin`."""

    @abstractmethod
    def near(self, origin: Trial, thetas: Sequence[Array]) -> list[Trial]:
        """Values so near `origin` that they are to be differenced."""

    def gradient(self, origin: Trial, steps: Array) -> Array | None:
        """The gradient by a backward pass, if that is quicker than a run for each parameter."""
        return None


class FilterLikelihood(Likelihood):
    """By whole runs of a filter. One that takes far longer than its neighbours is cut short."""

    def __init__(
        self,
        problem: Problem,
        report: Callable[[Trial], None],
        filter: Filter,
        executor: Any = None,
        time_limit: float | None = None,
    ) -> None:
        super().__init__(problem, report)
        self.filter, self._executor, self._time_limit = filter, executor, time_limit
        self._roughness = 0.0

    def at(self, theta: Array, origin: Trial | None) -> Trial:
        return self._noted(self._runner(origin)(theta))

    def near(self, origin: Trial, thetas: Sequence[Array]) -> list[Trial]:
        trials = run_all(self._runner(origin), thetas, executor=self._executor)
        return [self._noted(trial) for trial in trials]

    def gauge(self, origin: Trial, sizes: Array) -> Trial:
        """Measure the noise of a filter that estimates no error, by a fourth difference."""
        trials = self.near(origin, [origin.theta + 1e-4 * k * sizes for k in (-2, -1, 1, 2)])
        if not any(trial.failure for trial in trials):
            rows = np.array([1, -4, -4, 1]) @ [trial.terms for trial in trials] + 6 * origin.terms
            self._roughness = float(np.linalg.norm(rows)) / 8
        return replace(origin, error=max(origin.error, self._roughness))

    def _runner(self, origin: Trial | None) -> Callable[[Array], Trial]:
        usual = np.inf if origin is None else _PATIENCE * origin.seconds + _GRACE
        return partial(run_once, self.problem, self.filter, self._time_limit or usual)

    def _noted(self, trial: Trial) -> Trial:
        self._report(trial)
        return replace(trial, error=max(trial.error, self._roughness))


class TooSlow(SettingsError):
    pass


def run_once(problem: Problem, filter: Filter, seconds: float, theta: Array) -> Trial:
    began = perf_counter()

    def watch(done: int, total: int) -> None:
        if done < total and perf_counter() - began > seconds:
            raise TooSlow(
                f"the filter had done {done} of {total} steps after {seconds:.3g} s. Raise "
                "time_limit, or give the filter a looser tolerance."
            )

    try:
        with quiet():
            result = filter.run(problem.model(theta), *problem.data, progress=watch)
        if result.logliks is None:
            raise ModelError(f"{type(filter).__name__} has no likelihood. Use another filter.")
        if not np.isfinite(result.logliks).all():
            raise DataError("the log-likelihood is not finite.")
    except FAILURES as error:
        return Trial(theta, failure=error.with_traceback(None))
    return Trial(
        theta,
        np.diff(result.logliks, prepend=0.0),
        min(result.error.loglik, 1.0) if result.error else 0.0,
        seconds=perf_counter() - began,
        met_tolerance=met_tolerance(result, filter),
    )


def met_tolerance(result: Result, filter: Filter | None) -> bool:
    """As far as the likelihood goes, to which a posterior with no mean does no harm."""
    error, tol = result.error, getattr(filter, "tol", 1e-6)
    return result.converged is not False or bool(error and max(error.loglik, error.density) <= tol)
