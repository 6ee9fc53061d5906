"""The efforts that are tried in turn, until the answer and its check agree.

`Effort` is all that the controller knows of a ladder. The adaptive filter's ladder is here, and
the schemes' is in `stepping/ladder.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.adaptive import Adaptive, Carried, Pulled
from zakai.filters.grid.engine import Engine, Message, State
from zakai.filters.grid.quick.review import Review
from zakai.filters.grid.quick.suitability import may_be_quick
from zakai.filters.grid.regime_space import Regimes, RegimeSpace
from zakai.filters.grid.stepwise import Beliefs, Stepwise, space_for
from zakai.filters.grid.summary import Summary
from zakai.model import Model
from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.goal import EmptyError, Goal

HOPELESS = 0.05
"""An error from which a run is a sketch, and no tolerance is worth suggesting."""
TOP_LEVEL = 7
"""There the adaptive filter's accuracy has reached rounding, from the loosest tolerance."""
_FINEST = 2e-14  # the accuracy of a table that rounding allows
_LOOSEST = 3e-2  # coarser grids than this tolerance asks for would lose track of the state
_DEEPEST_QUICK_LEVEL = 3  # beyond it, the tails that are asked for underflow unless held as logs
_SKETCH_NODES = 100_000  # a step on so many takes about a second
_NEAR_MISS = 10.0  # times the tolerance
_MOST_BRANCHES = 12  # each costs a whole run
_ACCURACIES = {1: (4.0, 8.0, 10.0), 2: (10.0, 4.0, 8.0), 3: (20.0, 3.0, 4.0)}
"""By dimension: tol over the check's accuracy, its gain per level, and the answer's lead on it."""


@dataclass(frozen=True)
class Effort(ABC, Generic[State, Message]):
    """A rung of a ladder."""

    tol: float
    max_nodes: int

    @property
    def checks(self) -> bool:
        """Whether the answer has a check, and so an error estimate."""
        return True

    @abstractmethod
    def engine(self, model: Model) -> Engine[State, Message]: ...

    @abstractmethod
    def starts(self, model: Model) -> list[tuple[Array, State]]:
        """The prior as branches, each with its log-weight by the answer and by the check."""

    @abstractmethod
    def start_by_regime(
        self, model: Model, chances: Array, laws: Sequence[Distribution | None]
    ) -> State:
        """For a Switching signal: the state in which each regime has its own law, if any."""

    @abstractmethod
    def harder(self, errors: Sequence[float], state: State) -> Self | None:
        """The next rung, if one is worth trying, after these `errors` at one step, near `state`.

        There are no errors if the step could not be taken at all.
        """

    @abstractmethod
    def easier(self) -> Self:
        """The rung to go back to once the trouble is behind, which may be this one."""

    @property
    @abstractmethod
    def height(self) -> int:
        """How many rungs are below it."""

    def conceded(self, error: float, capped: bool) -> tuple[Self, float]:
        """The rung on which to go on with `error` unmended, and an L1 error still to watch for."""
        return self, np.inf

    def advice(self, summary: Summary, errors: Array, state: State) -> str | None:
        """Why the tolerance was missed, if that is peculiar to this ladder."""
        return None


@dataclass(frozen=True)
class AdaptiveEffort(Effort[Carried, Pulled]):
    """Each level is both finer and wider than the one before."""

    horizon: int
    """The number of steps over which errors of the log-likelihood may add up."""
    dim: int
    level: int = 0
    sharpenings: int = 0
    """Rungs that were finer and no wider."""
    gave_up: bool = False
    """Whether accuracy is lost for good, so that the rest of the run is only a sketch."""

    def engine(self, model: Model) -> Engine[Carried, Pulled]:
        goals, tightening = self.goals(), _ACCURACIES[min(self.dim, 3)][1]
        tol = max(min(self.tol, _LOOSEST) / tightening**self.height, 8 * _FINEST)
        is_quick = self.level <= _DEEPEST_QUICK_LEVEL and may_be_quick(model)
        return Adaptive(
            Stepwise(model, goals),
            Review(goals[1], tol, self.horizon, 0.9 * self.tol if self.level else np.inf),
            is_quick,
        )

    def goals(self) -> tuple[Goal, Goal]:
        """For the answer, and for its check."""
        margin, tightening, lead = _ACCURACIES[min(self.dim, 3)]
        accuracy = min(self.tol, _LOOSEST) / (margin * tightening**self.height)
        accuracy = max(accuracy / np.sqrt(max(1, self.horizon / 10)), 8 * _FINEST)
        if self.dim == 1:
            depth = 5.0 * 4**self.level
        else:
            depth = (3.0 if self.dim == 2 else 1.5) + 3.0 * (3**self.level - 1)
        fewer = self.max_nodes // 2 ** min(self.dim, 3)
        check = Goal(accuracy, depth, fewer, staggered=True, blurs=self.gave_up)
        answer = Goal(
            max(accuracy / lead, _FINEST), 1.1 * depth + 0.5, self.max_nodes, blurs=self.gave_up
        )
        return answer, check

    def starts(self, model: Model) -> list[tuple[Array, Carried]]:
        parts, prior = model.prior._components(), model.prior
        if prior._has_density and (len(parts) > _MOST_BRANCHES or any(model._domain.periods)):
            parts = [(1.0, prior)]
        if len(parts) == 1:
            return [(np.zeros(2), (parts[0][1],) * 2)]
        engine, starts = Stepwise(model, self.goals()), []
        for weight, law in parts:
            try:
                with np.errstate(all="ignore"):
                    starts.append((np.log(weight) + engine.log_mass_inside((law, law)), (law, law)))
            except EmptyError:
                continue
        total = log_sum(np.array([weight for weight, _ in starts]), axis=0)
        return [(weight - total, state) for weight, state in starts]

    def start_by_regime(
        self, model: Model, chances: Array, laws: Sequence[Distribution | None]
    ) -> Beliefs:
        pair: list[Regimes] = []
        for goal in self.goals():
            space = space_for(model, goal)
            assert isinstance(space, RegimeSpace)
            pair.append(Regimes(log(chances), [law and space.inner.settled(law) for law in laws]))
        return tuple(pair)

    @property
    def height(self) -> int:
        return self.level + self.sharpenings

    def harder(self, errors: Sequence[float], state: Carried) -> Self | None:
        if not errors:  # data that two wider grids find impossible are so
            return replace(self, level=self.level + 1) if self.level < 2 else None
        # Beyond the plane width is dear, and a near miss is seldom the tails' fault.
        if self.dim > 2 and self.sharpenings <= self.level and errors[-1] < _NEAR_MISS * self.tol:
            return replace(self, sharpenings=self.sharpenings + 1)
        return replace(self, level=self.level + 1) if self.level < TOP_LEVEL else None

    def easier(self) -> Self:
        return replace(self, level=max(self.level - 1, 0), sharpenings=min(self.sharpenings, 1))

    def conceded(self, error: float, capped: bool) -> tuple[Self, float]:
        first = replace(self, level=0, sharpenings=0)
        if not capped:
            return first, np.inf
        if error < HOPELESS:  # ask for what the nodes reached, with room to spare
            return replace(
                first, tol=max(self.tol, 4 * error)
            ), np.inf if self.gave_up else HOPELESS
        nodes = min(self.max_nodes, max(_SKETCH_NODES, 14**self.dim))
        return replace(first, tol=1.0, max_nodes=nodes, horizon=1, gave_up=True), np.inf
