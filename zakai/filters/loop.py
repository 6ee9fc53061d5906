"""The predict–update loop of the baseline filters.

A filter supplies a `Recursion`: pure functions from one state to the next. Because they are pure,
runs, streams, replays from a checkpoint and forecasts all give the same numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Model, Series, Step
from zakai.results import ErrorEstimate
from zakai_grids.arrays import Array


class Belief(Protocol):
    """All that a filter knows after a step."""

    @property
    def loglik(self) -> float:
        """log p(the data so far)."""

    @property
    def trouble(self) -> str | None:
        """The first reason to doubt the result, which the user is told once."""


State = TypeVar("State", bound=Belief)


class Recursion(ABC, Generic[State]):
    """One filter's steps on one model. No method changes a state that it is given."""

    model: Model
    longest_leap = 0
    """The most rows to offer `leap` and `leap_back` at once."""

    def advance(self, state: State, step: Step) -> State:
        """One turn of the loop."""
        state = self.predict(state, step)
        return state if step.y is None else self.update(state, step)

    @abstractmethod
    def initial(self) -> State:
        """The prior."""

    @abstractmethod
    def predict(self, state: State, step: Step) -> State:
        """Move across `step`, which may have no length, taking in data that accrue on the way."""

    @abstractmethod
    def update(self, state: State, step: Step) -> State:
        """Condition on what `step.y` says of the state at the end of the step."""

    @abstractmethod
    def look_back(self, later: State, state: State, step: Step) -> State:
        """The smoothed state before `step`, from the smoothed one after and the filtered before."""

    @abstractmethod
    def sample_paths(
        self, last: State, earlier: Iterable[tuple[State, Step]], n: int, rng: np.random.Generator
    ) -> list[Array]:
        """`n` paths, as `(d, n)` at each time from the last to the first.

        `earlier` runs backwards over each filtered state and the step that follows it.
        """

    @abstractmethod
    def most_probable_path(
        self, first: State, last: State, earlier: Iterable[tuple[State, Step]], steps: list[Step]
    ) -> Array:
        """The joint mode, shape `(steps, d)`."""

    @abstractmethod
    def law(self, state: State) -> Distribution: ...

    @abstractmethod
    def moments(self, state: State) -> tuple[Array, Array]: ...

    def require_smoother(self) -> None:
        """Refuse, before any work, if there is no `look_back`."""

    def leap(self, state: State, rows: Series) -> list[State]:
        """What `advance` would give for the first few of `rows`, if there is a quicker way."""
        return []

    def leap_back(self, later: State, filtered: list[State], rows: Series) -> list[State]:
        """The same for `look_back`, from the last of `rows`; each follows its `filtered` state."""
        return []

    def table(self, states: list[State]) -> tuple[Array, Array]:
        """The `moments` of each state, stacked."""
        means, covs = zip(*map(self.moments, states), strict=True)
        return np.array(means), np.array(covs)

    def stride(self, steps: int) -> int:
        """How many steps apart to keep states; the rest are replayed when they are wanted."""
        return 1

    def verdict(self, state: State) -> tuple[ErrorEstimate | None, bool | None]:
        """`error` and `converged` so far."""
        return None, None

    def regimes(self, state: State) -> Array | None:
        """The probability of each regime of a Switching signal."""
        return None

    def effective_size(self, state: State) -> float | None:
        """The effective sample size, for a filter that samples."""
        return None
