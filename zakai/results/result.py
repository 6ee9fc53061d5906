"""The outcome of a run."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zakai.distributions import Distribution, Seed, generator
from zakai.errors import SettingsError
from zakai.model import Model, Series, read_series
from zakai.results.export import Exports
from zakai.results.history import History
from zakai.results.predictive import PredictedObservations, predict_rows
from zakai.results.unnormalised import Factors, Unnormalised
from zakai_grids.arrays import Array


@dataclass(frozen=True)
class ErrorEstimate:
    """How wrong a result may be."""

    mean: float
    """The largest error of any mean (or standard deviation), in posterior standard deviations."""
    density: float
    """The largest L1 error of any posterior."""
    loglik: float
    """The absolute error of the log-likelihood."""


class Result(Exports):
    """Posteriors at `times`, with their `mean` `(T, d)`, `sd` `(T, d)` and `cov` `(T, d, d)`.

    `error` and `converged` are None from a filter that cannot estimate its error.
    """

    ess: Array | None = None
    """From a particle filter: the effective sample size after each row, shape `(T,)`."""
    regimes: Array | None = None
    """With a `Switching` signal: the probability of each regime, shape `(T, K)`."""
    logliks: Array | None = None
    """log p(the data up to each row), shape `(T,)`."""
    _filter: Any = None
    """The settings that made it."""
    _smoothed = False

    def __init__(
        self,
        model: Model,
        series: Series,
        history: History,
        mean: Array,
        cov: Array,
        loglik: float,
        error: ErrorEstimate | None = None,
        converged: bool | None = None,
    ) -> None:
        """`mean` and `cov` have one entry per step of `series`, hidden steps included."""
        self._series, self._history = series, history
        self._steps = np.flatnonzero(series.shown)
        self.model = model
        self.names = model.names
        self.times: Array = series.times[self._steps]
        self.mean: Array = mean[self._steps]
        self.cov: Array = cov[self._steps]
        self.sd: Array = np.sqrt(np.maximum(np.einsum("kii->ki", self.cov), 0.0))
        self.loglik = float(loglik)
        self.error = error
        self.converged = converged

    def __repr__(self) -> str:
        verdict = "" if self.error is None else f", converged={self.converged}, {self.error}"
        return f"Result({len(self.times)} times, loglik={self.loglik!r}{verdict})"

    def posterior(self, k: int) -> Distribution:
        """The law of the state at `times[k]`."""
        return self._history.posterior(self._step(k))

    def predicted(self, k: int) -> Distribution:
        """The law of the state at `times[k]`, given only the rows before `k`."""
        return self._history.predicted(self._step(k))

    def unnormalised(self, k: int) -> Unnormalised:
        """The solution of the Zakai equation at `times[k]`: the filter's density times its mass."""
        if self.logliks is None:
            raise SettingsError("This filter has no likelihood, so no unnormalised density.")
        step = self._step(k)
        return Unnormalised(self._history.filtered(step), float(self.logliks[k]))

    def factors(self, k: int) -> Factors:
        """`unnormalised(k)` as the density without data, times a likelihood function."""
        return Factors(self._without_data.posterior(k), self.unnormalised(k))

    @cached_property
    def _without_data(self) -> "Result":
        if self._filter is None:
            raise SettingsError("Only the result of a filter's run or smooth has factors.")
        blind = replace(self._series, y=np.full_like(self._series.y, np.nan))
        return self._filter._run(self.model, blind, False, lambda *_: None)

    def forecast(self, times: Any, inputs: Any = None) -> "Result":
        """The state at later `times`, given all the data."""
        later = read_series(
            self.model.signal,
            self.model.observation,
            np.full(np.size(times), np.nan),
            np.atleast_1d(times),
            self.times[-1],
            inputs,
            first_row=int(self._series.rows[-1]) + 1,
        )
        return self._history.forecast(later)

    def sample_paths(self, n: int, seed: Seed = None) -> Array:
        """`n` paths of the state given all the data, shape `(n, T, d)`."""
        if not isinstance(n, int | np.integer) or n < 1:
            raise SettingsError(f"n is the number of paths, a positive whole number; got {n!r}.")
        return self._history.sample_paths(int(n), generator(seed))[:, self._steps]

    def most_probable_path(self) -> Array:
        """The path of highest joint density given all the data, shape `(T, d)`."""
        return self._history.most_probable_path()[self._steps]

    def predicted_observations(self) -> PredictedObservations:
        """The `mean` and `sd` of each row of data given the rows before it, shape `(T, m)`."""
        mean, sd = self._predictive[0]
        return PredictedObservations(mean.copy(), sd.copy())

    def residuals(self, seed: Seed = None) -> Array:
        """P(Y ≤ y) for each reading given the rows before it, shape `(T, m)`; NaN if missing.

        Under the model each column is independent and uniform. A count takes a random place
        within its own probability, which `seed` fixes.
        """
        _, below, at = self._predictive
        return np.clip(below + at * generator(seed).random(at.shape), 0.0, 1.0)

    @cached_property
    def _predictive(self) -> tuple[PredictedObservations, Array, Array]:
        return predict_rows(self.model, self._series, self._history)

    def plot(self, **options: Any) -> Any:
        """A fan chart over the posterior's heat map; see `zakai.plot.fan_chart`."""
        from zakai.plot import fan_chart

        return fan_chart(self, **options)

    def _step(self, k: int) -> int:
        return int(self._steps[self._row(k)])

    def _row(self, k: int) -> int:
        count = len(self.times)
        if not isinstance(k, int | np.integer) or not -count <= k < count:
            raise _NoSuchRow(f"k is a row number from 0 to {count - 1}, not a time; got {k!r}.")
        return int(k % count)


class _NoSuchRow(SettingsError, IndexError):
    pass
