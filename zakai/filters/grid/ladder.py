"""The efforts that are tried in turn, until the answer and its check agree."""

from dataclasses import dataclass, replace

import numpy as np

from zakai.filters.grid.adaptive import adaptive_engine
from zakai.filters.grid.engine import Engine
from zakai.filters.grid.stepwise import Stepwise
from zakai.model import Model
from zakai.schemes.grid import Grid
from zakai_grids.goal import Goal

HOPELESS = 0.05
_FINEST = 2e-14
_TOKEN_NODES = 100_000
_NEAR_MISS = 10.0  # times the tolerance
_ACCURACIES = {1: (4.0, 8.0, 10.0), 2: (10.0, 4.0, 8.0), 3: (20.0, 3.0, 4.0)}
"""By dimension: tol over the check's accuracy, its gain per level, and the answer's lead on it."""


@dataclass(frozen=True)
class Effort:
    """A rung of the ladder. Each is both finer and wider than the one before."""

    tol: float
    max_nodes: int
    horizon: int
    """The number of steps over which errors of the log-likelihood may add up."""
    dim: int
    level: int = 0
    sharpenings: int = 0
    """Rungs that were finer and no wider."""
    grid: Grid | None = None
    """If given, the answer stays on it, and only the check adapts."""
    is_token: bool = False
    """Whether accuracy is lost for good, so that the rest of the run is only a sketch."""

    def engine(self, model: Model) -> Engine:
        if self.grid:
            return Stepwise(model, self.goals(), self.grid)
        return adaptive_engine(model, self.goals(), self.horizon, self.level)

    def goals(self) -> tuple[Goal, Goal]:
        """For the answer, and for its check."""
        margin, tightening, lead = _ACCURACIES[min(self.dim, 3)]
        accuracy = min(self.tol, 3e-2) / (margin * tightening ** (self.level + self.sharpenings))
        accuracy = max(accuracy / np.sqrt(max(1, self.horizon / 10)), 8 * _FINEST)
        if self.dim == 1:
            depth = 5.0 * 4**self.level
        else:
            depth = (3.0 if self.dim == 2 else 1.5) + 3.0 * (3**self.level - 1)
        fewer = self.max_nodes // 2 ** min(self.dim, 3)
        check = Goal(accuracy, depth, fewer, staggered=True, blurs=self.is_token)
        answer = Goal(
            max(accuracy / lead, _FINEST), 1.1 * depth + 0.5, self.max_nodes, blurs=self.is_token
        )
        return answer, answer if self.grid else check

    def harder(self, error: float = np.inf) -> "Effort | None":
        if self.grid:
            return None
        # Beyond the plane width is dear, and a near miss is seldom the tails' fault.
        if self.dim > 2 and self.sharpenings <= self.level and error < _NEAR_MISS * self.tol:
            return replace(self, sharpenings=self.sharpenings + 1)
        return replace(self, level=self.level + 1) if self.level < 7 else None

    def within_reach(self, error: float) -> "Effort":
        """The effort that is still worth making, after the nodes ran out at this `error`."""
        if error < HOPELESS:
            return replace(self, tol=max(self.tol, 4 * error))
        nodes = min(self.max_nodes, max(_TOKEN_NODES, 14**self.dim))
        return replace(self, tol=1.0, max_nodes=nodes, horizon=1, is_token=True)

    def easier(self) -> "Effort":
        return replace(self, level=max(self.level - 1, 0), sharpenings=min(self.sharpenings, 1))

    def first(self) -> "Effort":
        return replace(self, level=0, sharpenings=0)
