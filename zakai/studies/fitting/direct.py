"""Direct maximisation: find the top on a quick likelihood, and have the filter confirm it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zakai.filters.base import Filter
from zakai.filters.gaussian import UnscentedKalmanFilter
from zakai.filters.grid import GridFilter
from zakai.filters.grid.fixed import takes
from zakai.filters.kalman import KalmanFilter
from zakai.studies.fitting.chain_likelihood import ChainLikelihood
from zakai.studies.fitting.likelihood import FilterLikelihood, Likelihood, Trial
from zakai.studies.fitting.problem import Problem
from zakai.studies.fitting.search import Optimum, foothold, maximise
from zakai.studies.fitting.space import Space
from zakai_grids.arrays import Array

_AGREEMENT = 3e-5  # of the running log-likelihood; the top then moves by about as many errors
_NO_GAIN = 5e-3  # in the log-likelihood, which is a tenth of a standard error
_NUDGE = 0.01  # of each parameter's size: a coupling of the axes that starts at zero then shows


@dataclass(frozen=True)
class Study:
    """A problem, and the means of solving it."""

    problem: Problem
    space: Space
    filter: Filter
    executor: Any = None
    time_limit: float | None = None
    report: Callable[[Trial], None] = field(default=lambda trial: None)

    def holding(self, i: int, value: float) -> "Study":
        """The same study with one more parameter fixed."""
        space = self.space.without(i)
        fixed = self.problem.fixed | {self.space.names[i]: value}
        return replace(
            self, problem=replace(self.problem, names=space.names, fixed=fixed), space=space
        )

    def likelihood(self, filter: Filter | None = None) -> FilterLikelihood:
        found = FilterLikelihood(
            self.problem, self.report, filter or self.filter, self.executor, self.time_limit
        )
        if isinstance(found.filter, GridFilter) or filter:  # runs are dear, or only a guide
            found.precision = 0.02
        return found

    def chain(self, theta: Array) -> ChainLikelihood | None:
        """The quick likelihood, if it can stand in for the filter."""
        if not isinstance(self.filter, GridFilter) or self.problem.refuses(theta):
            return None
        model, nudged = self.problem.model(theta), self.space.moved(theta, _NUDGE)
        models = [model] if self.problem.refuses(nudged) else [model, self.problem.model(nudged)]
        if not all(takes(one, self.problem.series(one)) for one in models):
            return None
        return ChainLikelihood(self.problem, self.report, model)


def solve(study: Study, theta: Array) -> Optimum | Trial:
    """The optimum; or the failed trial at `theta`, if nowhere near it would do either."""
    exact, space, start, hint = study.likelihood(), study.space, theta, None
    theta = next((t for t in space.around(theta) if not study.problem.refuses(t)), theta)
    chain, guess = study.chain(theta), None
    if chain and len(theta):
        guess = _top_of(chain, space, chain.at(theta, None))
    if guess is None and isinstance(study.filter, GridFilter) and len(theta):
        guess = _gaussian_guess(study, theta)
        if guess and chain:
            guess = _top_of(chain, space, chain.at(space.inside(guess.trial.theta), None)) or guess
        elif chain:  # the last resort, since a model that no nodes suit fails at every point tried
            guess = _top_of(chain, space, foothold(chain, space, theta))
    trial = Trial(theta, failure=ValueError())
    if guess:
        guess = _to_near_bounds(chain, space, guess) if chain and guess.trial.layout else guess
        trial = exact.at(guess.trial.theta, None)
        if _confirms(study, trial, guess):
            return replace(guess, trial=trial)
        if guess.trial.layout is None and (guess.sides.any() or guess.flat.any()):
            # A Gaussian filter may be blind to a parameter that the data do speak of.
            theta = np.where((guess.sides != 0) | guess.flat, theta, guess.trial.theta)
            other = exact.at(theta, None if trial.failure else trial)
            trial = max(other, trial, key=lambda t: t.loglik)
        else:
            hint = guess.information if np.all(np.diag(guess.information) > 0) else None
        if np.any(space.inside(trial.theta) != trial.theta):
            trial = exact.at(space.inside(trial.theta), None)
    if trial.failure:
        trial, hint = foothold(exact, space, start), None
    if trial.failure:
        return trial
    if trial.error == 0 and len(theta) and not isinstance(study.filter, KalmanFilter):
        trial = exact.gauge(trial, space.size(trial.theta))
    return maximise(exact, space, trial, hint)


def _top_of(likelihood: Likelihood, space: Space, trial: Trial) -> Optimum | None:
    return None if trial.failure else maximise(likelihood, space, trial)


def _gaussian_guess(study: Study, theta: Array) -> Optimum | None:
    """The top of a Gaussian filter's likelihood, which is cheap and often near."""
    rough = study.likelihood(UnscentedKalmanFilter())
    return _top_of(rough, study.space, rough.at(theta, None))


def _to_near_bounds(chain: ChainLikelihood, space: Space, guess: Optimum) -> Optimum:
    """No nodes resolve a noise that vanishes, so the chain stops just short of such a bound.

    The log-likelihood is concave there, and gains less on the way than it loses as far back.
    """
    limits = guess.limits.copy()
    for i in np.flatnonzero(guess.sides):
        end, back = int(guess.sides[i] > 0), guess.trial.theta.copy()
        back[i] += back[i] - space.bounds[end, i]
        is_cut_short = limits[end, i] != space.bounds[end, i] and np.isfinite(back[i])
        if is_cut_short and guess.trial.loglik - chain.at(back, guess.trial).loglik < _NO_GAIN:
            limits[end, i] = space.bounds[end, i]
    return replace(guess, limits=limits)


def _confirms(study: Study, trial: Trial, guess: Optimum) -> bool:
    """Whether the filter agrees with the chain at its top, and the chain was free to find it."""
    laid = guess.trial.layout
    if trial.failure or laid is None or laid.is_rough or guess.distance:
        return False
    for i in np.flatnonzero(guess.sides):
        end = int(guess.sides[i] > 0)
        beyond = trial.theta.copy()
        beyond[i] = guess.limits[end, i] + guess.sides[i] * 1e-6 * study.space.scale[i]
        if guess.limits[end, i] != study.space.bounds[end, i] and not study.problem.refuses(beyond):
            return False
    gaps = np.cumsum(trial.terms - guess.trial.terms)
    return bool(np.abs(gaps).max() < _AGREEMENT + trial.error)
