"""Running a `Recursion` row by row."""

import warnings
from collections import deque
from typing import Generic

from zakai.distributions import Distribution
from zakai.errors import ToleranceWarning
from zakai.filters.loop import Recursion, State
from zakai.filters.stream import Start, Tracker
from zakai.model import Series, Step


class Window(Tracker, Generic[State]):
    """The latest state, and for each of the last `lag` rows its steps and the states before."""

    def __init__(self, recursion: Recursion[State], lag: int) -> None:
        if lag:
            recursion.require_smoother()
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

    def snapshot(self) -> tuple[State, list[list[tuple[State, Step]]]]:
        """Checkpoints of every version hold a baseline filter's state in this shape."""
        return self._state, list(self._rows)

    def restored(self, snapshot: object) -> Tracker:
        assert isinstance(snapshot, tuple)
        self._keep(snapshot[0])
        self._rows.extend(snapshot[1])
        return self

    def since(self, back: int) -> tuple[Start, list[Step]]:
        if "switching" in self._recursion.model._traits:  # its law has summed the regimes out
            return super().since(back)
        taken = [pair for row in list(self._rows)[len(self._rows) - back :] for pair in row]
        law = self._recursion.law(taken[0][0] if taken else self._state)
        return [[(1.0, law)]], [step for _, step in taken]

    def _keep(self, state: State) -> None:
        self._state, self.loglik = state, state.loglik
        self.error, self.converged = self._recursion.verdict(state)
