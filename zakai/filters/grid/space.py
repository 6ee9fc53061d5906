"""What the predict–update loop asks of a way of holding densities."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from zakai.distributions import Distribution, Point
from zakai.model import Model, Step
from zakai.model.functions import undefined
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError, Goal

Belief = Any
"""A normalised table, an `Atom`, or a `Distribution` that has not been tabulated yet."""
Density = Any
"""A function of the state that the space can tabulate: a prediction or a backward function."""


class LogLikelihood:
    """The likelihood of one step. It is zero where it is undefined, and remembers where."""

    def __init__(self, model: Model, step: Step) -> None:
        self.model, self.step = model, step
        self._undefined: list[Array] = []

    def __call__(self, x: Array) -> Array:
        values = self.model.observation._log_likelihood(self.model._domain.wrap(x), self.step)
        if not values.max() < np.inf:
            broken = ~(values < np.inf)
            self._undefined.append(x[:, broken][:, :: max(1, int(broken.sum()) // 200)])
            values = np.where(broken, -np.inf, values)
        return values

    def require_defined(self, log_share: Callable[[Array], Array], negligible: float) -> None:
        """Raise if it was undefined where the predicted mass, `log_share`, is not negligible."""
        if self._undefined:
            x = np.hstack(self._undefined)
            shares = log_share(x)
            if shares.max() > np.log(negligible):
                raise undefined(self.model.observation._name, x[:, np.argmax(shares)], self.step)


class Space(ABC):
    """Tables of densities for one model, all made to one goal."""

    def __init__(self, model: Model, goal: Goal) -> None:
        self.model, self.domain, self.goal = model, model._domain, goal

    @abstractmethod
    def predict(self, belief: Belief, step: Step) -> Density:
        """The density after the signal has moved; with the data, if they act on the way."""

    @abstractmethod
    def transition(self, belief: Belief, step: Step) -> Any:
        """Something with the step's `log_matrix(new, old)` and `has_density`, or None."""

    @abstractmethod
    def _tabulate(self, density: Density | Belief, likelihood: LogLikelihood | None) -> Any:
        """The table of `density` × `likelihood`, not normalised."""

    @abstractmethod
    def pull_back(
        self,
        beta: Density | None,
        likelihood: LogLikelihood | None,
        smoothed: Belief,
        earlier: Belief,
        step: Step,
    ) -> Density:
        """The adjoint of a step, applied to β × `likelihood`, which matters where `smoothed` is."""

    @abstractmethod
    def smooth(self, filtered: Belief, beta: Density) -> Belief:
        """`filtered` × β, normalised."""

    @abstractmethod
    def moments(self, belief: Belief) -> tuple[Array, Array]: ...

    @abstractmethod
    def distance(self, answer: Belief, check: Belief) -> float:
        """The L1 distance between two tables."""

    @abstractmethod
    def law(self, belief: Belief, mean: Array, cov: Array) -> Distribution: ...

    def is_capped(self, belief: Belief) -> bool:
        return False

    def update(
        self, density: Density | Belief, likelihood: LogLikelihood | None
    ) -> tuple[Belief, float]:
        """The normalised product, and the log of its mass."""
        if isinstance(density, Distribution) and is_point(density):
            density = Atom(self.domain.wrap(density.mean[:, None])[:, 0])
        if not isinstance(density, Atom):
            table = self._tabulate(density, likelihood)
            return table.scaled(-table.log_mass), table.log_mass
        log_mass = float(likelihood(density.x[:, None])[0]) if likelihood else 0.0
        if likelihood:
            likelihood.require_defined(lambda x: np.zeros(1), 0.5)
        if log_mass == -np.inf or not self.domain.contains(density.x[:, None])[0]:
            raise EmptyError
        return density, log_mass

    def settled(self, belief: Belief) -> Belief:
        """`belief` as a table or an atom."""
        return self.update(belief, None)[0] if isinstance(belief, Distribution) else belief


def is_point(law: Distribution) -> bool:
    return isinstance(law, Point) or (not law._has_density and not law.cov.any())
