"""What the controller asks of a way of solving: the answer and its check, a block at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from zakai.distributions import Distribution
from zakai.filters.grid.summary import Summary
from zakai.model import Model, Series, Step
from zakai_grids.goal import Goal

State = Any
"""An engine's pair of beliefs between two steps. It is never changed in place, and pickles."""
Message = Any
"""The pair of backward functions β(x) = p(later data | x) at one step; None stands for one."""


@dataclass(frozen=True)
class Block:
    """Consecutive steps, solved."""

    summary: Summary
    after: Callable[[int], State]
    """The state after a step of the block."""
    law: Callable[[int], Distribution]
    """The answer's posterior at a step of the block."""
    nbytes: int
    record: Any = None
    """Whatever the engine's own backward pass needs."""
    capped: bool = False
    """Whether a grid was held back by the limit on nodes."""

    @property
    def state(self) -> State:
        return self.after(len(self.summary) - 1)


class Unsuitable(Exception):
    """This engine cannot solve this problem; the next one should be tried."""


class Impossible(Exception):
    """The data of a step have zero probability wherever the state was thought to be."""

    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.step = step


class Engine(ABC):
    shortest_block = 1

    def __init__(self, model: Model, goals: tuple[Goal, Goal]) -> None:
        self.model, self.goals = model, goals

    @abstractmethod
    def advance(self, state: State, series: Series, limit: float) -> Block:
        """Filter `series`, or stop early after a step on which the pair differ by over `limit`."""

    @abstractmethod
    def retreat(self, block: Block, series: Series, message: Message) -> tuple[Block, Message]:
        """Smooth a block, given the message at its end; also the message before its start."""

    @abstractmethod
    def general_state(self, state: State) -> State:
        """`state` in the form that every engine for this dimension can start from."""
