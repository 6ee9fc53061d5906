"""Running a `Recursion` row by row."""

import warnings
from collections import deque
from typing import Generic

from zakai.distributions import Distribution
from zakai.errors import ToleranceWarning
from zakai.filters.loop import Recursion, State
from zakai.filters.stream import Tracker
from zakai.model import Series, Step


class Window(Tracker, Generic[State]):
    """The latest state, and for each of the last `lag` rows its steps and the states before."""

    def __init__(self, recursion: Recursion[State], lag: int) -> None:
        self._recursion = recursion
        self._rows: deque[list[tuple[State, Step]]] = deque(maxlen=lag)
        self._keep(recursion.initial())

    def feed(self, row: Series) -> None:
        state, taken = self._state, []
        for step in map(row.step, range(len(row))):
            if self._rows.maxlen:
                taken.append((state, step))
            state = self._recursion.advance(state, step)
        if state.trouble and not self._state.trouble:
            warnings.warn(state.trouble, ToleranceWarning, stacklevel=4)
        self._rows.append(taken)
        self._keep(state)

    def posterior(self) -> Distribution:
        return self._recursion.law(self._state)

    def peek(self, row: Series) -> Distribution:
        state = self._state
        for k in range(len(row)):
            state = self._recursion.advance(state, row.step(k))
        return self._recursion.law(state)

    def smoothed(self, back: int) -> Distribution:
        later = self._state
        for taken in list(self._rows)[: -back - 1 : -1]:
            for state, step in reversed(taken):
                later = self._recursion.look_back(later, state, step)
        if later.trouble and not self._state.trouble:
            warnings.warn(later.trouble, ToleranceWarning, stacklevel=3)
        return self._recursion.law(later)

    def _keep(self, state: State) -> None:
        self._state, self.loglik = state, state.loglik
        self.error, self.converged = self._recursion.verdict(state)
