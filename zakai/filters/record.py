"""The history of a `Recursion`'s run, which the driver makes and replays."""

import warnings
from collections.abc import Iterator
from math import inf
from typing import Generic

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ToleranceWarning
from zakai.filters.base import Progress, silent
from zakai.filters.driver import Sweep, Table
from zakai.filters.loop import Recursion, State
from zakai.filters.recursion_engine import Later, Meter, RecursionEngine
from zakai.model import Series, Step
from zakai.results import History, Result
from zakai_grids.arrays import Array


class Record(History, Generic[State]):
    """One run of a recursion, from the state `first`."""

    def __init__(self, recursion: Recursion[State], series: Series, first: State) -> None:
        self._recursion, self._series, self._smoothed = recursion, series, False
        self._sweep: Sweep[State, Later[State], Table] = Sweep(first)

    def run(self, smooth: bool, progress: Progress) -> Result:
        recursion, series, sweep = self._recursion, self._series, self._sweep
        if smooth:
            recursion.require_smoother()
        first, count, self._smoothed = sweep.state, len(series), smooth
        meter = Meter(progress, 2 * count - 1 if smooth else count)
        engine = RecursionEngine(recursion, count, meter)
        while len(sweep) < count:
            sweep.extend(engine, series, inf, kept=0)  # the engine keeps what is worth keeping
        table = sweep.smooth(series) if smooth else sweep.summary
        meter.progress = silent  # what is replayed from here on is no part of the run
        last = sweep.state
        trouble = (sweep.first_message[0] if sweep.first_message else last).trouble
        if trouble and not first.trouble:
            warnings.warn(trouble, ToleranceWarning, stacklevel=4)
        return table.result(recursion.model, series, self, last.loglik, recursion.verdict(last))

    def posterior(self, k: int) -> Distribution:
        return self._sweep.law(k, self._series, self._smoothed)

    def filtered(self, k: int) -> Distribution:
        return self._recursion.law(self._before(k + 1))

    def predicted(self, k: int) -> Distribution:
        blind = self._series.step(k)._replace(y=None)
        return self._recursion.law(self._recursion.predict(self._before(k), blind))

    def forecast(self, later: Series) -> Result:
        return Record(self._recursion, later, self._sweep.state).run(False, silent)

    def sample_paths(self, n: int, rng: np.random.Generator) -> Array:
        states = self._recursion.sample_paths(self._sweep.state, self._earlier(), n, rng)
        return np.array(states[::-1]).transpose(2, 0, 1)

    def most_probable_path(self) -> Array:
        steps = [self._series.step(k) for k in range(len(self._series))]
        return self._recursion.most_probable_path(
            self._before(0), self._sweep.state, self._earlier(), steps
        )

    def _earlier(self) -> Iterator[tuple[State, Step]]:
        for k in range(len(self._series) - 1, 0, -1):
            yield self._before(k), self._series.step(k)

    def _before(self, k: int) -> State:
        return self._sweep.state_before(k, self._series)
