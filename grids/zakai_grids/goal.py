"""How well a function is to be tabulated."""

from dataclasses import dataclass
from math import log, pi, sqrt

import numpy as np

from zakai_grids.arrays import Array

_NARROWEST = 1e-11
"""Of the distance from zero. Points within such a width still differ in five digits."""


@dataclass(frozen=True)
class Goal:
    """Relative error `accuracy` wherever the function is within e^-`depth` of its peak.

    Further down the allowed error stays at that absolute size.
    """

    accuracy: float
    depth: float
    max_nodes: int = 4_000_000
    staggered: bool = False
    """Picks other nodes and orders, so that two tables of one function share no errors."""
    blurs: bool = False
    """Whether the function has proved too thin for any grid, and may be widened to fit one."""

    @property
    def digits(self) -> float:
        """-log(accuracy)."""
        return -log(self.accuracy)

    @property
    def rim(self) -> float:
        """How far below its peak, in logs, the function may be cut off."""
        return self.depth + self.digits

    @property
    def reach(self) -> float:
        """`rim`, in standard deviations of a Gaussian."""
        return sqrt(2 * self.rim)

    def nodes_per_sd(self, spare: float) -> float:
        """With n of them the trapezoid rule misses 2 exp(−2π²n²) of a Gaussian's mass.

        This n makes the exponential `accuracy` × e^-`spare`.
        """
        return sqrt((self.digits + spare) / 2) / pi

    @property
    def edge_shift(self) -> float:
        """How far, in scales, first cells are moved. Any share that no halving meets would do."""
        return 0.4 * self.staggered

    @property
    def negligible_width(self) -> float:
        """The share of its scale by which a law may be widened. The harm goes as its square,
        and so is a thousandth of `accuracy`."""
        return 0.03 * sqrt(self.accuracy)

    def negligible_widths(self, centre: Array, scale: Array) -> Array:
        """Those of a law at `centre`, but wide enough for floating point."""
        return np.maximum(self.negligible_width * scale, _NARROWEST * np.abs(centre))


class EmptyError(ArithmeticError):
    """The function is zero everywhere that was searched."""
