"""A problem, and the right answer to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import zakai

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


class Table(NamedTuple):
    """A density at the points `(d, n)` of a quadrature rule that is fitted to it."""

    points: Array
    weights: Array
    pdf: Array


@dataclass(frozen=True)
class Truth:
    """Posterior moments `(T, d)`, the log-likelihood, and `table(k)`, the density of row `k`."""

    mean: Array
    sd: Array
    loglik: float
    table: Callable[[int], Table]
    period: float | None = None
    method_error: float = 1e-11
    smooths_weakly: bool = False
    """Whether its smoother is a transposed matrix, right in its moments but not node by node."""

    @property
    def rounding(self) -> float:
        """What one rounding of the state, or of the log-likelihood, amounts to."""
        return EPSILON * max(float(np.max(np.abs(self.mean) / self.sd)), abs(self.loglik), 1.0)

    @property
    def accuracy(self) -> float:
        """The error that the truth itself may have, in each of the benchmark's measures."""
        return self.method_error + 4 * self.rounding


Solve = Callable[[bool, float], Truth | None]
"""From (smooth, refinement) to the truth; None where the method has no smoother."""


@dataclass(frozen=True)
class Problem:
    """A model with its data. The suite fills in `id` and `tol`."""

    model: zakai.Model
    y: Array
    solve: Solve
    times: Array | None = None
    t0: float | None = None
    inputs: Array | None = None
    tightest: float = 1e-9
    """The smallest tolerance that it is fair to ask for."""
    id: str = ""
    tol: float = np.nan

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What to pass to a filter's `run` or `smooth`."""
        return self.model, self.y, self.times, self.t0, self.inputs

    def truth(self, smooth: bool = False, refinement: float = 1.0) -> Truth | None:
        """The right answer. A `refinement` above 1 makes a numerical one finer and wider."""
        with np.errstate(under="ignore", divide="ignore"):
            return self.solve(smooth, refinement)
