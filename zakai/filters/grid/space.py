"""What the predict–update loop asks of a way of holding densities."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, NewType, Protocol, TypeVar, cast

import numpy as np

from zakai.distributions import Distribution, Point, wrap_law
from zakai.errors import ModelError
from zakai.filters.grid.engine import GridExtent
from zakai.model import Domain, Model, Sensor, Step
from zakai.model.functions import undefined
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.source import Factor

_MOST_COMPONENTS = 16
"""Each term of a mixture costs a fit of its own. With more, no spike is sought."""
_MOST_SUSPECTS = 300
"""An even sample of this many undefined points is tested, since each test costs a prediction."""
_LARGEST_LOG_RATIO = 50.0
"""Keeps a ratio of densities finite. At any node with weight, it gives the most distance."""


class Table(Protocol):
    """A normalised density, in the form of the space that made it."""

    @property
    def nbytes(self) -> int: ...


T = TypeVar("T", bound=Table)
"""A space's table."""
D = TypeVar("D")
"""Its prediction: a density that has yet to be tabulated."""
B = TypeVar("B")
"""Its backward function β(x) = p(later data | x). None stands for one."""
_Normalised = TypeVar("_Normalised", covariant=True)


class Unnormalised(Protocol[_Normalised]):
    @property
    def log_mass(self) -> float: ...

    def scaled(self, log_factor: float) -> _Normalised: ...


class TransitionDensity(Protocol):
    @property
    def has_density(self) -> bool: ...

    def log_matrix(self, new: Array, old: Array) -> Array:
        """log K(new[:, i] | old[:, j])."""


class LogLikelihood:
    """The likelihood of one step and the mask; zero where it is NaN and the state cannot be."""

    def __init__(self, model: Model, step: Step) -> None:
        self.model, self.step = model, step
        self._is_possible: Callable[[Array], Array] | None = None

    def guarded(self, is_possible: Callable[[Array], Array]) -> "LogLikelihood":
        """The same, but raising if it is undefined at a point that `is_possible`."""
        guarded = LogLikelihood(self.model, self.step)
        guarded._is_possible = is_possible
        return guarded

    def components(self) -> list[Callable[[Array], Array]]:
        """The logs of its terms, if it is a sensor whose noise is a mixture."""
        sensor, step, wrap = self.model.observation, self.step, self.model._domain.wrap
        if step.y is None or not isinstance(sensor, Sensor):
            return []
        if not 1 < len(parts := sensor.noise._components()) <= _MOST_COMPONENTS:
            return []

        def term(weight: float, part: Sensor, x: Array) -> Array:
            return np.fmax(np.log(weight) + part._log_likelihood(wrap(x), step), -np.inf)

        return [
            partial(term, weight, Sensor(sensor.h, law, sensor.period)) for weight, law in parts
        ]

    def __call__(self, x: Array) -> Array:
        if not self.model._domain.mask:
            return self._of_data(x)
        allowed, values = self.model._domain.allows(x), np.full(x.shape[1], -np.inf)
        if allowed.any():
            values[allowed] = 0.0 if self.step.y is None else self._of_data(x[:, allowed])
        return values

    def _of_data(self, x: Array) -> Array:
        values = self.model.observation._log_likelihood(self.model._domain.wrap(x), self.step)
        if values.max(initial=0.0) < np.inf:
            return values
        broken = ~(values < np.inf)
        suspects = x[:, broken & self.model._domain.contains(x)]
        suspects = suspects[:, :: suspects.shape[1] // _MOST_SUSPECTS + 1]
        if self._is_possible and suspects.size and (possible := self._is_possible(suspects)).any():
            raise undefined(
                self.model.observation._name, suspects[:, np.argmax(possible)], self.step
            )
        return np.where(broken, -np.inf, values)


class Space(ABC, Generic[T, D, B]):
    """Tables of densities for one model, all made to one goal."""

    def __init__(self, model: Model, goal: Goal) -> None:
        self.model, self.domain, self.goal = model, model._domain, goal

    @abstractmethod
    def predict(self, belief: T | Atom, step: Step) -> D | Atom | Distribution:
        """The density after the signal has moved; with the data, if they act on the way."""

    def transition(self, centre: Array, scale: Array, step: Step) -> TransitionDensity | None:
        """The step's kernel, for old states round `centre` with components of size `scale`."""
        return None

    def _tabulate(
        self, density: T | D | Distribution, likelihood: LogLikelihood | None
    ) -> Unnormalised[T]:
        """The table of `density` × `likelihood`, not normalised."""
        raise NotImplementedError

    @abstractmethod
    def pull_back(
        self, beta: B | None, likelihood: LogLikelihood | None, smoothed: T, earlier: T, step: Step
    ) -> B | None:
        """The adjoint of a step, applied to β × `likelihood`, which matters where `smoothed` is."""

    def _product(self, filtered: T, beta: B) -> Unnormalised[T]:
        """The table of `filtered` × β, not normalised."""
        raise NotImplementedError

    def _blend(self, log_weights: Array, beliefs: Sequence[T]) -> T:
        """The normalised table of a mixture of tables."""
        raise NotImplementedError

    @abstractmethod
    def moments(self, belief: T) -> tuple[Array, Array]: ...

    @abstractmethod
    def distance(self, answer: T, check: T) -> float:
        """The L1 distance between two tables."""

    @abstractmethod
    def law(self, belief: T, mean: Array, cov: Array) -> Distribution: ...

    @abstractmethod
    def extent(self, belief: T) -> GridExtent:
        """Where its nodes are."""

    def is_capped(self, belief: T | Atom) -> bool:
        return False

    def regimes(self, belief: T | Atom) -> Array:
        """The probability of each regime of a Switching signal."""
        return np.zeros(0)

    def as_factor(self, density: T | D | B | None) -> Factor:
        """Its logs, as a function of points; None stands for one."""
        return (lambda x: np.zeros(x.shape[1])) if density is None else self._logs(density)

    def _logs(self, density: T | D | B) -> Factor:
        raise NotImplementedError

    def from_factor(self, factor: Factor, like: T | Atom) -> B:
        """A backward function that matters where `like` lives."""
        raise NotImplementedError

    def from_logs(self, logs: Factor, guess: Distribution) -> D:
        """A density that is roughly like `guess`."""
        raise NotImplementedError

    # The methods from here on take atoms as well as tables.

    def carry_back(
        self,
        beta: B | None,
        likelihood: LogLikelihood | None,
        smoothed: T | Atom,
        earlier: T | Atom | Distribution,
        step: Step,
    ) -> B | None:
        """`pull_back`; None, which stands for one, if nothing earlier is left to learn about."""
        if isinstance(smoothed, Atom) or isinstance(earlier, Distribution | Atom):
            return None
        return self.pull_back(beta, likelihood, smoothed, earlier, step)

    def weigh(self, filtered: T | Atom, beta: B | None) -> tuple[T | Atom, float]:
        """`filtered` × β normalised, and the log of its mass."""
        if beta is None:
            return filtered, 0.0
        if isinstance(filtered, Atom):
            return filtered, float(self.as_factor(beta)(filtered.x[:, None])[0])
        return normalised(self._product(filtered, beta))

    def blend_live(self, log_weights: Array, beliefs: Sequence[T | Atom | None]) -> T | Atom:
        """The mixture of those `beliefs` that have weight."""
        is_live = log_weights > -np.inf
        parts = [part for part, has in zip(beliefs, is_live, strict=True) if has and part]
        atoms = [part for part in parts if isinstance(part, Atom)]
        tables = [part for part in parts if not isinstance(part, Atom)]
        if not atoms:
            alike = all(table is tables[0] for table in tables)
            return tables[0] if alike else self._blend(log_weights[is_live], tables)
        if not tables and all(np.array_equal(atom.x, atoms[0].x) for atom in atoms):
            return atoms[0]
        raise ModelError(
            "A regime with no noise has kept the state at a known point, so it has no density. "
            "Give the prior or that regime some variance, or use ParticleFilter."
        )

    def moments_of(self, belief: T | Atom) -> tuple[Array, Array]:
        if isinstance(belief, Atom):
            return belief.x, np.zeros((len(belief.x),) * 2)
        return self.moments(belief)

    def distance_of(self, answer: T | Atom, check: T | Atom) -> float:
        if isinstance(answer, Atom) or isinstance(check, Atom):
            return 0.0 if type(answer) is type(check) else 2.0
        return self.distance(answer, check)

    def extent_of(self, belief: T | Atom) -> GridExtent:
        return (
            GridExtent(belief.x, belief.x, 1) if isinstance(belief, Atom) else self.extent(belief)
        )

    def law_of(self, belief: T | Atom, mean: Array, cov: Array) -> Distribution:
        return Point(belief.x) if isinstance(belief, Atom) else self.law(belief, mean, cov)

    def update(
        self, density: T | D | Atom | Distribution, likelihood: LogLikelihood | None
    ) -> tuple[T | Atom, float]:
        """The normalised product, and the log of its mass."""
        if likelihood is None and self.domain.mask:
            likelihood = LogLikelihood(self.model, Step(0.0, 0.0, 0.0))
        if isinstance(density, Distribution) and is_point(density):
            density = Atom(self.domain.wrap(density.mean[:, None])[:, 0])
        if not isinstance(density, Atom):
            return normalised(self._tabulate(density, likelihood))
        log_mass = 0.0
        if likelihood:
            log_mass = float(likelihood.guarded(lambda x: np.ones(1, bool))(density.x[:, None])[0])
        if log_mass == -np.inf or not self.domain.contains(density.x[:, None])[0]:
            raise EmptyError
        return density, log_mass

    def settled(self, belief: T | Atom | Distribution) -> T | Atom:
        """`belief` as a table or an atom."""
        return self.update(belief, None)[0] if isinstance(belief, Distribution) else belief


# Whoever holds a space of unknown kind may only hand its values back to it.
Belief = Table | Atom
Density = NewType("Density", object)
Beta = NewType("Beta", object)
SomeSpace = Space[Table, Density, Beta]
SpaceFactory = Callable[[Model, Goal], SomeSpace]


def opaque(space: Space[T, D, B]) -> SomeSpace:
    """`space`, with its kind forgotten."""
    return cast(SomeSpace, space)


def held(belief: T | Atom) -> T:
    """A belief of a space that keeps its atoms inside its own tables."""
    assert not isinstance(belief, Atom)
    return belief


def normalised(table: Unnormalised[T]) -> tuple[T, float]:
    """With the log of the mass that it had."""
    return table.scaled(-table.log_mass), table.log_mass


def l1_distance(logs: Array, other_logs: Array, weights: Array) -> float:
    """Between two densities, from their logs at nodes that hold the first's mass as `weights`."""
    ratio = np.where(weights > 0, np.expm1(np.minimum(other_logs - logs, _LARGEST_LOG_RATIO)), 0.0)
    # Mass of the other that these nodes miss shows as a shortfall in the signed sum.
    return min(float(np.vdot(np.abs(ratio), weights) + abs(np.vdot(ratio, weights))), 2.0)


def on_domain(law: Distribution, domain: Domain) -> Distribution:
    """`law` wound round each periodic axis that it does not already fit."""
    support = law._support()
    fits = (domain.low <= support[:, 0]) & (support[:, 1] <= domain.high)
    return wrap_law(
        law,
        [None if inside else period for inside, period in zip(fits, domain.periods, strict=True)],
    )


def is_point(law: Distribution) -> bool:
    return isinstance(law, Point) or (not law._has_density and not law.cov.any())
