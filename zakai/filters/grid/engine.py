"""What the controller asks of a way of solving: the answer and its check, a block at a time.

It is an engine of the driver whose state is a pair of beliefs, and whose message is a pair of
backward functions β(x) = p(later data | x). Its laws and extents are the answer's.
"""

from zakai.filters import driver
from zakai.filters.driver import Message as Message
from zakai.filters.driver import State as State
from zakai.filters.grid.summary import Summary
from zakai.model import Step
from zakai.results.history import GridExtent as GridExtent

Posteriors = driver.Posteriors[Summary]
Block = driver.Block[State, Message, Summary]
Engine = driver.Engine[State, Message, Summary]


class Impossible(Exception):
    """The data of a step have zero probability wherever the state was thought to be."""

    def __init__(self, step: Step) -> None:
        super().__init__(step)
        self.step = step
