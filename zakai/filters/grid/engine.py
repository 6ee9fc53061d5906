"""What the controller asks of a way of solving: the answer and its check, a block at a time."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.summary import Summary
from zakai.model import Series, Step
from zakai.results.history import GridExtent as GridExtent
from zakai_grids.arrays import Array

State = TypeVar("State")
"""An engine's pair of beliefs between two steps. It holds only data, and is never changed."""
Message = TypeVar("Message")
"""The pair of backward functions β(x) = p(later data | x) at one step. None stands for one."""


class Posteriors(ABC):
    """Consecutive steps, filtered or smoothed."""

    summary: Summary

    @abstractmethod
    def law(self, k: int) -> Distribution:
        """The answer's posterior at a step."""

    def quantiles(self, levels: Array, tol: float) -> Array:
        """Those of every step, `(steps, d, levels)`, where that is quicker than `law`; else NaN."""
        return np.full((*self.summary.mean.shape[1:], len(levels)), np.nan)


class Block(Posteriors, Generic[State, Message]):
    """Consecutive steps, filtered."""

    engine: "Engine[State, Message]"
    """One that solves just these steps again, to the same numbers."""
    nbytes: int
    capped: bool = False
    """Whether a grid was held back by the limit on nodes."""

    @abstractmethod
    def after(self, k: int) -> State:
        """The state after a step."""

    @abstractmethod
    def smoothed(self, message: Message | None) -> tuple[Posteriors, Message | None]:
        """The same steps given the message at their end; also the message before their start."""

    def extent(self, k: int) -> GridExtent | None:
        """Where the answer's nodes were at a step."""
        return None


class Engine(ABC, Generic[State, Message]):
    @abstractmethod
    def advance(
        self, state: State, series: Series, limit: float, usual: int
    ) -> Block[State, Message]:
        """Filter one or more of the first steps of `series`.

        It may stop after a step on which the pair differ by over `limit`. A block that is costly
        to replay should hold no more than `usual` steps.
        """


class Impossible(Exception):
    """The data of a step have zero probability wherever the state was thought to be."""

    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.step = step
