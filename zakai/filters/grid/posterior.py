"""What the grid filter's posteriors have in common."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Domain
from zakai_grids.arrays import Array
from zakai_grids.panel_table import PanelTable

if TYPE_CHECKING:
    from zakai_grids.lattice_table import LatticeTable


class Tabulated(NamedTuple):
    """A density as numbers alone, which a file can hold."""

    table: "PanelTable | LatticeTable"
    domain: Domain
    accuracy: float
    is_sketch: bool = False
    """Whether the density itself is the model's functions, which the table only outlines."""


class Posterior(Distribution):
    """A law on `domain`, whose moments are those that the result reports."""

    def __init__(self, mean: Array, cov: Array, domain: Domain) -> None:
        self._mean, self._cov, self._domain, self.dim = mean, cov, domain, len(mean)

    def __repr__(self) -> str:
        return f"Posterior(mean={self._mean}, sd={self.sd})"

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def cov(self) -> Array:
        return self._cov

    def tabulated(self) -> Tabulated | None:
        """The table that it has already, which saves finding one."""
        return None

    def _support(self) -> Array:
        return np.column_stack([self._domain.low, self._domain.high])
