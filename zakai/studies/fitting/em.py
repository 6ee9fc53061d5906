"""EM: estimate the states given the parameters, then the parameters given the states, in turn.

Plain EM crawls when the states hold much that the data do not. So every two steps are extrapolated
(Varadhan and Roland's SQUAREM), and the leap is kept only if the likelihood has not fallen.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from zakai.filters.base import silent
from zakai.filters.kalman import KalmanFilter
from zakai.model import Model, Series
from zakai.studies.fitting.chain_likelihood import ChainLikelihood
from zakai.studies.fitting.curvature import polish
from zakai.studies.fitting.direct import Study, solve
from zakai.studies.fitting.expectations import (
    gaussian_expectation,
    path_expectation,
    require_complete_density,
)
from zakai.studies.fitting.likelihood import Likelihood, Trial
from zakai.studies.fitting.problem import FAILURES, Problem
from zakai.studies.fitting.search import Optimum, foothold
from zakai_grids.arrays import Array

_MOST_CYCLES = 100
_SETTLED = 1e-6
_ADVICE = (
    "EM is slow near a bound, cannot move a parameter that decides where the states may be, and "
    'on sampled paths is noisy. method="direct" has none of these faults.'
)


def expectation_maximisation(study: Study, theta: Array) -> tuple[Optimum | Trial, Array | None]:
    """Where EM ends, judged against the maximum that direct search finds from there."""
    likelihood: Likelihood = study.chain(theta) or study.likelihood()
    trial = foothold(likelihood, study.space, theta)
    if trial.failure or not len(theta):
        return solve(study, theta) if not trial.failure else trial, None
    require_complete_density(study.problem.model(trial.theta))
    stepper, path, reach = _Stepper(study, likelihood), [trial], 4.0
    for _ in range(_MOST_CYCLES):
        first = stepper(trial)
        second = stepper(first)
        path += [first, second]
        best, reach = _leap(stepper, trial, first, second, reach)
        if best is not second:
            path.append(best)
        rise, trial = best.loglik - trial.loglik, best
        if rise < _SETTLED:
            break
    history = np.array([[*step.theta, step.loglik] for step in path])
    top = solve(study, study.space.inside(trial.theta))
    end = study.likelihood().at(trial.theta, None)
    if isinstance(top, Trial) or end.failure:
        return top if isinstance(top, Trial) else end, None
    short = float(np.sqrt(2 * max(top.trial.loglik - end.loglik - 2 * end.error, 0.0)))
    return replace(top, trial=end, distance=top.distance + short, advice=_ADVICE), history


class _Stepper:
    """One E step and one M step. The likelihood never falls: such a step is not taken."""

    def __init__(self, study: Study, likelihood: Likelihood) -> None:
        self.study, self.likelihood = study, likelihood
        self.information = np.zeros((len(study.space.names),) * 2)
        """Of the complete data, as of the last M step."""

    def __call__(self, trial: Trial) -> Trial:
        objective = _Expected(self.study.problem, self._expectation(trial))
        free = np.ones(len(trial.theta), dtype=bool)
        here = objective.at(trial.theta, None)
        peak = polish(objective, self.study.space, here, free, self.information)
        self.information = peak.information
        other = self.likelihood.at(peak.trial.theta, trial)
        return other if other.loglik >= trial.loglik else trial

    def _expectation(self, trial: Trial) -> Callable[[Model], float]:
        likelihood, filter = self.likelihood, self.study.filter
        if isinstance(likelihood, ChainLikelihood) and (found := likelihood.expectation(trial)):
            return found
        model = self.study.problem.model(trial.theta)
        series = _from_the_prior(self.study.problem.series(model))
        filtered = filter._run(model, series, False, silent)
        if isinstance(filter, KalmanFilter):
            return gaussian_expectation(filtered, filter._run(model, series, True, silent), series)
        return path_expectation(filtered, series)


class _Expected(Likelihood):
    """Q, in the form that Newton's method takes."""

    precision = 0.1

    def __init__(self, problem: Problem, expected: Callable[[Model], float]) -> None:
        super().__init__(problem, lambda trial: None)
        self._expected = expected

    def at(self, theta: Array, origin: Trial | None) -> Trial:
        try:
            value = self._expected(self.problem.model(theta))
        except FAILURES as error:
            return Trial(theta, failure=error)
        if not np.isfinite(value):
            return Trial(theta, failure=FloatingPointError())
        return Trial(theta, np.array([value]), 1e-9)

    def near(self, origin: Trial, thetas: Sequence[Array]) -> list[Trial]:
        return [self.at(theta, origin) for theta in thetas]


def _leap(
    stepper: _Stepper, start: Trial, first: Trial, second: Trial, reach: float
) -> tuple[Trial, float]:
    """The extrapolated point, steadied by one more step; and how far the next leap may go."""
    space, metric = stepper.study.space, stepper.information
    step, bend = first.theta - start.theta, second.theta - 2 * first.theta + start.theta
    ratio = min(np.sqrt((step @ metric @ step) / max(bend @ metric @ bend, 1e-300)), reach)
    if ratio < 1.2:
        return second, reach
    box = [space.moved(start.theta, side) for side in (-2.0, 2.0)]
    theta = np.clip(start.theta + 2 * ratio * step + ratio**2 * bend, *box)
    landed = stepper.likelihood.at(theta, second)
    if not landed.failure and (landed := stepper(landed)).loglik > second.loglik:
        return landed, reach * (4 if ratio == reach else 1)
    return second, max(ratio / 3, 2.0)


def _from_the_prior(series: Series) -> Series:
    """The same steps, all shown, after one that holds the state at t0."""
    first = series.part(0, 1)
    blank = replace(first, times=first.starts, gaps=0 * first.gaps, y=np.nan * first.y)
    joined = blank.followed_by(series)
    return replace(joined, shown=np.ones(len(joined), dtype=bool))
