"""Mix and match (Budhiraja, Chen and Lee, section 3).

Each half of a step is a run of one filter over one row, from the law that the other left. The
one that predicts is shown no observation, and the one that updates no signal, so each needs to
suit only its own half of the model.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, Seed, generator
from zakai.errors import ModelError, SettingsError, ToleranceWarning
from zakai.filters.base import Filter, silent
from zakai.filters.hybrid.conversion import prior_for
from zakai.filters.particle import IndistinguishableStatesFilter, InvariantMeasureFilter, memory
from zakai.filters.particle.randomness import Generators, Purpose
from zakai.filters.particle.sampling import ForwardOnly
from zakai.filters.recursive import RecursiveFilter
from zakai.model import Map, Model, Sensor, Series, Step
from zakai_grids.arrays import Array


@dataclass(frozen=True)
class HybridFilter(RecursiveFilter):
    """The prediction of the filter `predict`, and the update of the filter `update`.

    Between them the law becomes particles by sampling, a Gaussian by its moments, and a grid by
    its density or a kernel estimate. `seed`, if given, replaces the seeds of both.
    """

    predict: Filter
    update: Filter
    seed: Seed = None

    _takes = frozenset({"jumps", "mask", "exact"})

    def __post_init__(self) -> None:
        generator(self.seed)
        for name, half in (("predict", self.predict), ("update", self.update)):
            if not isinstance(half, Filter):
                raise SettingsError(
                    f"{name} is a filter, such as ParticleFilter(1000) or KalmanFilter(); "
                    f"got {half!r}."
                )
            if isinstance(half, IndistinguishableStatesFilter | InvariantMeasureFilter):
                raise SettingsError(
                    f"{type(half).__name__} has no prediction and update to take apart. "
                    "Use a grid, particle or Gaussian filter."
                )

    def _recursion(self, model: Model) -> "Alternation":
        if model.observation._integrated and not model.signal._discrete:
            raise ModelError(
                "Increments and counts act while a Diffusion moves, so there is no separate "
                "update to mix. Use one filter, such as GridFilter or ParticleFilter."
            )
        blind = Sensor(np.zeros((1, model.dim)), Gaussian(0, 1))
        return Alternation(
            model,
            Half(self.predict, model._with(observation=blind), self.seed, Purpose.FORWARD),
            Half(self.update, model._with(Map(np.eye(model.dim))), self.seed, Purpose.UPDATE),
        )


class State(NamedTuple):
    law: Distribution
    loglik: float = 0.0
    trouble: str | None = None
    halves: int = 0
    """How many have been taken, which picks the next one's random numbers."""


class Half:
    """One filter, on its half of the model."""

    def __init__(self, method: Filter, model: Model, seed: Seed, purpose: Purpose) -> None:
        self._method: Any = method
        self._model, self._purpose = model, purpose
        self._rng = Generators(getattr(method, "seed", None) if seed is None else seed)
        self.size: int = getattr(method, "n", 0)
        method.start(self._from(model.prior))  # so that a refusal comes before the work

    def _from(self, law: Distribution) -> Model:
        model = self._model
        prior = prior_for(self._method, law, model._domain)
        return Model(prior, model.signal, model.observation, model.domain, model.names, model.mask)

    def __call__(self, state: State, step: Step) -> State:
        method = self._method
        if hasattr(method, "seed"):
            method = replace(method, seed=self._rng(self._purpose, state.halves))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ToleranceWarning)
            result = method._run(self._from(state.law), Series.of_row([step]), False, silent)
        doubts = (str(each.message) for each in caught if each.category is ToleranceWarning)
        trouble = state.trouble or next(doubts, None)
        return State(result.posterior(0), state.loglik + result.loglik, trouble, state.halves + 1)


class Alternation(ForwardOnly[State]):
    def __init__(self, model: Model, predict: Half, update: Half) -> None:
        self.model, self._predict, self._update = model, predict, update

    def initial(self) -> State:
        return State(self.model.prior)

    def predict(self, state: State, step: Step) -> State:
        # The first run also conditions the prior on the domain.
        is_needed = step.span or (step.y is None and not state.halves)
        return self._predict(state, step._replace(y=None)) if is_needed else state

    def update(self, state: State, step: Step) -> State:
        holds = self.model.observation._integrated  # over a step of the identity map
        return self._update(state, step if holds else step._replace(start=step.t))

    def law(self, state: State) -> Distribution:
        return state.law

    def moments(self, state: State) -> tuple[Array, Array]:
        return state.law.mean, state.law.cov

    def stride(self, steps: int) -> int:
        return memory.stride(max(self._predict.size, self._update.size), self.model.dim, steps)
