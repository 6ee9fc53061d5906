"""A Switching signal: one density for each regime, on a grid of its own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.engine import GridExtent
from zakai.filters.grid.space import (
    Belief,
    Beta,
    Density,
    LogLikelihood,
    Space,
    SpaceFactory,
    held,
    normalised,
)
from zakai.filters.mixed import mixture_on
from zakai.model import Model, Step, Switching
from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.source import Factor

_Part = TypeVar("_Part", covariant=True)
_Old = TypeVar("_Old")
_New = TypeVar("_New")


@dataclass(frozen=True)
class Regimes(Generic[_Part]):
    """Σ exp(log_weights[i]) parts[i]. A regime that is ruled out has the part None."""

    log_weights: Array
    parts: Sequence[_Part | None]

    @property
    def live(self) -> list[int]:
        return np.flatnonzero(self.log_weights > -np.inf).tolist()

    def part(self, i: int) -> _Part:
        """Of a regime that is live."""
        part = self.parts[i]
        assert part is not None
        return part

    @property
    def log_mass(self) -> float:
        return float(log_sum(self.log_weights))

    def scaled(self, log_factor: float) -> "Regimes[_Part]":
        return Regimes(self.log_weights + log_factor, self.parts)

    @property
    def nbytes(self: "Regimes[Belief]") -> int:
        return sum(self.part(i).nbytes for i in self.live)


Predictions = Regimes[Density | Atom | Distribution]


class RegimeSpace(Space[Regimes[Belief], Predictions, Regimes[Beta]]):
    """For Maps and Transitions. The regime changes first, and the new one moves the state."""

    def __init__(self, model: Model, goal: Goal, space_for: SpaceFactory) -> None:
        super().__init__(model, goal)
        assert isinstance(model.signal, Switching)
        self.chain = model.signal
        self.spaces = [space_for(model._with(signal=one), goal) for one in self.chain.signals]
        self.inner = self.spaces[0]
        """For whatever does not depend on the signal."""

    def predict(self, belief: Regimes[Belief] | Atom, step: Step) -> Predictions:
        entering = self._entering(held(belief), step)
        return self._each(entering, lambda i, part: (self.spaces[i].predict(part, step), 0.0))

    def _entering(self, belief: Regimes[Belief], step: Step) -> Regimes[Belief]:
        """The old state, by its new regime."""
        joint = belief.log_weights[:, None] + log(self.chain._chances(step.span))
        totals = log_sum(joint, axis=0)
        parts = [
            self.inner.blend_live(column - total, belief.parts) if total > -np.inf else None
            for column, total in zip(joint.T, totals, strict=True)
        ]
        return Regimes(totals, parts)

    def _each(
        self, belief: Regimes[_Old], change: Callable[[int, _Old], tuple[_New, float]]
    ) -> Regimes[_New]:
        """`change` gives a regime's new part, and the log of a factor for its weight."""
        log_weights = np.full(len(self.spaces), -np.inf)
        parts: list[_New | None] = [None] * len(self.spaces)
        for i in belief.live:
            with suppress(EmptyError):
                parts[i], log_factor = change(i, belief.part(i))
                log_weights[i] = belief.log_weights[i] + log_factor
        if log_weights.max() == -np.inf:
            raise EmptyError
        return Regimes(log_weights, parts)

    def update(
        self,
        density: Regimes[Belief] | Predictions | Atom | Distribution,
        likelihood: LogLikelihood | None,
    ) -> tuple[Regimes[Belief], float]:
        if not isinstance(density, Regimes):
            part, log_mass = self.inner.update(density, likelihood)
            return Regimes(log(self.chain.initial), [part] * len(self.spaces)), log_mass
        parts: Regimes[Belief | Density | Distribution] = density
        return normalised(self._each(parts, lambda _, part: self.inner.update(part, likelihood)))

    def pull_back(
        self,
        beta: Regimes[Beta] | None,
        likelihood: LogLikelihood | None,
        smoothed: Regimes[Belief],
        earlier: Regimes[Belief],
        step: Step,
    ) -> Regimes[Beta]:
        entering = self._entering(earlier, step)
        scales = np.full(len(self.spaces), -np.inf)
        pulled: list[Beta | None] = [None] * len(self.spaces)
        for j in smoothed.live:
            later, part = beta.parts[j] if beta else None, entering.part(j)
            found = self.spaces[j].carry_back(later, likelihood, smoothed.part(j), part, step)
            # Each comes with a scale of its own, which the regime's smoothed probability fixes.
            log_mass = self.inner.weigh(part, found)[1] + entering.log_weights[j]
            scales[j], pulled[j] = smoothed.log_weights[j] - log_mass, found
        terms = log(self.chain._chances(step.span)) + scales
        return Regimes(
            np.zeros(len(terms)),
            [
                self._sum(row, pulled, part) if part is not None else None
                for row, part in zip(terms, earlier.parts, strict=True)
            ],
        )

    def _sum(self, log_weights: Array, betas: Sequence[Beta | None], like: Belief) -> Beta:
        live = np.flatnonzero(log_weights > -np.inf).tolist()
        factors = [self.inner.as_factor(betas[j]) for j in live]
        return self.inner.from_factor(partial(_log_total, log_weights[live], factors), like)

    def _product(self, filtered: Regimes[Belief], beta: Regimes[Beta]) -> Regimes[Belief]:
        return self._each(filtered, lambda i, part: self.inner.weigh(part, beta.parts[i]))

    def moments(self, belief: Regimes[Belief]) -> tuple[Array, Array]:
        weights = np.exp(belief.log_weights[belief.live])
        if any(self.domain.periods):
            return self.domain.moments(*self._mixture(belief)._nodes())
        means, covs = zip(
            *(self.inner.moments_of(belief.part(i)) for i in belief.live), strict=True
        )
        offsets = np.array(means) - means[0]
        gaps = offsets - weights @ offsets
        cov = np.tensordot(weights, covs, 1) + (gaps.T * weights) @ gaps
        return means[0] + weights @ offsets, cov

    def regimes(self, belief: Regimes[Belief] | Atom) -> Array:
        return np.exp(held(belief).log_weights)

    def distance(self, answer: Regimes[Belief], check: Regimes[Belief]) -> float:
        weights, others = self.regimes(answer), self.regimes(check)
        within = sum(
            min(weights[i], others[i]) * self.inner.distance_of(answer.part(i), check.part(i))
            for i in set(answer.live) & set(check.live)
        )
        return float(within + np.abs(weights - others).sum())

    def law(self, belief: Regimes[Belief], mean: Array, cov: Array) -> Distribution:
        return self._mixture(belief)

    def _mixture(self, belief: Regimes[Belief]) -> Distribution:
        parts = [belief.part(i) for i in belief.live]
        laws = [self.inner.law_of(part, *self.inner.moments_of(part)) for part in parts]
        return mixture_on(self.domain, np.exp(belief.log_weights[belief.live]), laws)

    def extent(self, belief: Regimes[Belief]) -> GridExtent:
        found = [self.inner.extent_of(belief.part(i)) for i in belief.live]
        lows, highs, counts = zip(*found, strict=True)
        return GridExtent(np.min(lows, axis=0), np.max(highs, axis=0), sum(counts))

    def is_capped(self, belief: Regimes[Belief] | Atom) -> bool:
        belief = held(belief)
        return any(self.inner.is_capped(belief.part(i)) for i in belief.live)


def _log_total(log_weights: Array, factors: list[Factor], x: Array) -> Array:
    terms = [weight + factor(x) for weight, factor in zip(log_weights, factors, strict=True)]
    return log_sum(np.array([*terms, np.full(x.shape[1], -np.inf)]), axis=0)
