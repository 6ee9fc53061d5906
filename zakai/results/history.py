"""What a result asks of the filter that made it."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Series
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    from zakai.results.result import Result


class GridExtent(NamedTuple):
    """The box round a grid, and the number of its nodes."""

    low: Array
    high: Array
    nodes: int


class History(ABC):
    """A filter's record of one run. `k` counts the steps of its `Series`, hidden ones too."""

    @abstractmethod
    def posterior(self, k: int) -> Distribution:
        """The law after step `k`: filtered or smoothed, as the run was."""

    @abstractmethod
    def filtered(self, k: int) -> Distribution:
        """The law after step `k` given the data up to it; `k = -1` is the prior."""

    @abstractmethod
    def predicted(self, k: int) -> Distribution:
        """The law at the end of step `k` given the data before it."""

    @abstractmethod
    def forecast(self, later: Series) -> "Result":
        """The run carried on over steps that have no data."""

    @abstractmethod
    def sample_paths(self, n: int, rng: np.random.Generator) -> Array:
        """Paths given all the data, shape `(n, steps, d)`."""

    @abstractmethod
    def most_probable_path(self) -> Array:
        """The mode of the joint posterior of the states, shape `(steps, d)`."""

    def extent(self, k: int) -> GridExtent | None:
        """Where the nodes of the forward pass were at step `k`, if it had a grid."""
        return None

    def quantiles(self, k: int, levels: Array) -> Array | None:
        """Those of some steps from `k` on, `(steps, d, levels)`, if they are quickly had.

        NaN marks a step for which `posterior` must be asked.
        """
        return None
