"""Exact observations: the density lives on a slice, and only the other axes have a grid.

With Gaussian noise, or a Transition, a step never leaves the slices: the reading weighs the old
state, which then moves by the noise that is left unknown. Otherwise, and round a missing reading,
the slice is given a width too small to matter, moved in the whole space, and cut again.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, Point
from zakai.errors import ModelError
from zakai.filters.grid.engine import GridExtent
from zakai.filters.grid.slice_posterior import SlicePosterior, filled, padded
from zakai.filters.grid.slicing import cut, free_axes, law_as_slice, slice_widths, thickened
from zakai.filters.grid.space import (
    Belief,
    Density,
    LogLikelihood,
    SomeSpace,
    Space,
    SpaceFactory,
    held,
)
from zakai.model import Exact, Likelihood, Map, Model, Signal, Step, Transition
from zakai.schemes.adaptive.kernels import kernel_of
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.source import Factor


@dataclass(frozen=True)
class Slice:
    values: Array
    """Of the known components; NaN on the other axes."""
    rest: Belief | None
    """The belief about the other axes, if there are any."""

    @property
    def free(self) -> tuple[int, ...]:
        return free_axes(self.values)

    @property
    def unknown(self) -> Belief:
        """`rest`, where some axis is free."""
        assert self.rest is not None
        return self.rest

    @property
    def nbytes(self) -> int:
        return self.rest.nbytes if self.rest else 0


class _Read(NamedTuple):
    """A prediction that has already met its reading."""

    belief: Slice
    log_mass: float


class ExactSpace(Space[Slice, _Read, Factor]):
    def __init__(self, model: Model, goal: Goal, space_for: SpaceFactory) -> None:
        super().__init__(model, goal)
        assert isinstance(model.observation, Exact)
        self._axes, self._space_for = list(model.observation.axes), space_for
        self.whole = space_for(model._with(observation=Likelihood(_Flat())), goal)

    def _part(
        self,
        free: tuple[int, ...],
        move: Signal | None = None,
        weight: Factor = lambda z: np.zeros(z.shape[1]),
    ) -> SomeSpace:
        """The space of the axes `free`, whose state the data `weight` and the signal `move`."""
        if len(free) == self.model.dim and move is None:
            return self.whole
        model = Model(
            Point(np.zeros(len(free))),
            move or Map(np.eye(len(free))),
            Likelihood(lambda y, x: weight(x)),
            self.domain.part(free)._axes,
        )
        return self._space_for(model, self.goal)

    def _reading(self, step: Step | None) -> Array:
        values = np.full(self.model.dim, np.nan)
        if step is not None and step.y is not None:
            values[self._axes] = step.y
        return self.domain.wrap(values[:, None])[:, 0]

    def predict(self, belief: Slice | Atom, step: Step) -> _Read:
        belief, values = held(belief), self._reading(step)
        if split := self._split(belief, values, step):
            space, weight = split
            weighed, log_mass = space.update(belief.unknown, weight)
            rest, log_kept = space.update(space.predict(weighed, step), None)
            return _Read(Slice(values, rest), log_mass + log_kept)
        moved = self.whole.predict(self._thickened(belief, step), step._replace(y=None))
        return self._cut(self.whole, moved, values, np.full(len(values), np.nan), step)

    def _split(
        self, belief: Slice, values: Array, step: Step
    ) -> tuple[SomeSpace, LogLikelihood] | None:
        """The step between two slices, as a likelihood of the old state and then a map."""
        free, known = np.isnan(values), ~np.isnan(values)
        if free.all() or not free.any() or np.any(free != np.isnan(belief.values)):
            return None
        if isinstance(self.model.signal, Transition):
            return self._split_transition(self.model.signal, belief, values, step)
        centre, cov = self.moments(belief)
        scale = np.sqrt(np.diag(cov))
        kernel = kernel_of(self.model.signal, self.domain, centre, scale, step)
        if not (kernel and isinstance(kernel.noise, Gaussian)) or self.domain.periodic[known].any():
            return None
        noise, seen = kernel.noise, kernel.noise.marginal(np.flatnonzero(known).tolist())
        if not seen._has_density:
            raise _no_density(step)
        if not self.domain.contains(np.where(free, centre, values)[:, None])[0]:
            raise EmptyError
        gain = np.linalg.solve(seen.cov, noise.cov[np.ix_(known, free)]).T
        left = noise.cov[np.ix_(free, free)] - gain @ noise.cov[np.ix_(known, free)]
        left *= np.outer(*[np.diag(left) > 1e-14 * np.diag(noise.cov)[free]] * 2)

        def weight(z: Array) -> Array:
            return seen._logpdf(values[known, None] - kernel.image(filled(belief.values, z))[known])

        def move(z: Array) -> Array:
            image = kernel.image(filled(belief.values, z))
            return image[free] + gain @ (values[known, None] - seen.mean[:, None] - image[known])

        signal = Map(move, Gaussian(noise.mean[free], (left + left.T) / 2))
        space = self._part(belief.free, signal, weight)
        return space, LogLikelihood(space.model, step._replace(y=values[known]))

    def _split_transition(
        self, signal: Transition, belief: Slice, values: Array, step: Step
    ) -> tuple[SomeSpace, LogLikelihood]:
        """The kernel between the slices, whose mass is the reading's density."""

        def logpdf(new: Array, old: Array) -> Array:
            return signal._logpdf.scalars(step, filled(values, new), filled(belief.values, old))

        space = self._part(belief.free, Transition(logpdf))
        return space, LogLikelihood(space.model, step)

    def _thickened(self, belief: Slice, step: Step) -> Belief:
        if not belief.free:
            return Atom(belief.values)
        if len(belief.free) == self.model.dim:
            return belief.unknown
        return thickened(belief.values, belief.unknown, self._part(belief.free), self.whole, step)

    def _cut(
        self,
        space: SomeSpace,
        density: Belief | Density | Distribution | None,
        values: Array,
        known: Array,
        step: Step,
    ) -> _Read:
        """`density`, over the axes where `known` is NaN, at the reading `values`."""
        if np.any(np.abs(self.domain.offset(values, known)) > 0):
            raise EmptyError
        merged, inner = np.where(np.isnan(known), values, known), values[np.isnan(known)]
        free = free_axes(merged)
        if density is None:
            return _Read(Slice(merged, None), 0.0)
        rest: Belief | None
        if np.isnan(inner).all():
            rest, log_mass = space.update(density, None)
        elif found := cut(density, inner, space, self._part(free) if free else None):
            rest, log_mass = found
        else:
            raise _no_density(step)
        return _Read(Slice(merged, rest), log_mass)

    def update(
        self, density: Slice | _Read | Atom | Distribution, likelihood: LogLikelihood | None
    ) -> tuple[Slice, float]:
        if isinstance(density, _Read):
            return density
        rest: Belief | Distribution | None
        if isinstance(density, Distribution):
            known, rest = law_as_slice(density, self._axes)
        else:
            known, rest = held(density).values, held(density).rest
        step = likelihood.step if likelihood else Step(0.0, 0.0, 0.0)
        space = self.whole if rest is None else self._part(free_axes(known))
        return self._cut(space, rest, self._reading(step), known, step)

    def pull_back(
        self,
        beta: Factor | None,
        likelihood: LogLikelihood | None,
        smoothed: Slice,
        earlier: Slice,
        step: Step,
    ) -> Factor | None:
        """Backward functions are factors of the axes that are not known."""
        if not earlier.free or isinstance(earlier.unknown, Atom):
            return None
        if not step.span and smoothed.free == earlier.free:
            return beta
        if not step.span:
            raise ModelError(
                f"{step.describe()} repeats a time with other components read exactly. To smooth, "
                "merge the rows of that time."
            )
        if split := self._split(earlier, smoothed.values, step):
            space, weight = split
            later = space.from_factor(beta, smoothed.unknown) if beta else None
            weighed = space.update(earlier.unknown, weight)[0]
            pulled = space.as_factor(space.carry_back(later, None, smoothed.unknown, weighed, step))
            return lambda z: pulled(z) + weight(z)
        return self._through_whole(beta, smoothed, earlier, step)

    def _through_whole(
        self, beta: Factor | None, smoothed: Slice, earlier: Slice, step: Step
    ) -> Factor:
        whole, free, known = self.whole, list(smoothed.free), ~np.isnan(smoothed.values)
        part = self._part(smoothed.free) if free else None
        later = (
            thickened(smoothed.values, smoothed.rest, part, whole, step)
            if known.any()
            else smoothed.unknown
        )
        widths = slice_widths(whole, self.moments(smoothed)[0], step)[known, None]

        def message(x: Array) -> Array:
            gaps = self.domain.offset(x, smoothed.values[:, None])[known] / widths
            return (beta(x[free]) if beta else 0.0) - (gaps**2).sum(axis=0) / 2

        pulled = whole.carry_back(
            whole.from_factor(message, later),
            None,
            later,
            self._thickened(earlier, step),
            step._replace(y=None),
        )
        return lambda z: whole.as_factor(pulled)(filled(earlier.values, z))

    def weigh(self, filtered: Slice | Atom, beta: Factor | None) -> tuple[Slice, float]:
        filtered = held(filtered)
        if beta is None:
            return filtered, 0.0
        if not filtered.free:
            return filtered, float(beta(np.zeros((0, 1)))[0])
        space = self._part(filtered.free)
        rest, log_mass = space.weigh(filtered.unknown, space.from_factor(beta, filtered.unknown))
        return Slice(filtered.values, rest), log_mass

    def _logs(self, density: Slice | _Read | Factor) -> Factor:
        assert callable(density)
        return density

    def from_factor(self, factor: Factor, like: Slice | Atom) -> Factor:
        return factor

    def _blend(self, log_weights: Array, beliefs: Sequence[Slice]) -> Slice:
        first = beliefs[0]
        if not first.free:
            return first
        rests = [belief.unknown for belief in beliefs]
        return Slice(first.values, self._part(first.free).blend_live(log_weights, rests))

    def moments(self, belief: Slice) -> tuple[Array, Array]:
        if not belief.free:
            return belief.values, np.zeros((self.model.dim,) * 2)
        mean, cov = self._part(belief.free).moments_of(belief.unknown)
        return filled(belief.values, mean[:, None])[:, 0], padded(belief.values, cov)

    def distance(self, answer: Slice, check: Slice) -> float:
        return (
            self._part(answer.free).distance_of(answer.unknown, check.unknown)
            if answer.free
            else 0.0
        )

    def law(self, belief: Slice, mean: Array, cov: Array) -> Distribution:
        if not cov.any():
            return Point(mean)
        free = list(belief.free)
        rest = self._part(belief.free).law_of(belief.unknown, mean[free], cov[np.ix_(free, free)])
        return rest if len(free) == len(mean) else SlicePosterior(belief.values, rest)

    def extent(self, belief: Slice) -> GridExtent:
        """An axis that is read exactly has one node, at its reading."""
        if not belief.free:
            return GridExtent(belief.values, belief.values, 1)
        rest = self._part(belief.free).extent_of(belief.unknown)
        low, high = filled(belief.values, np.column_stack([rest.low, rest.high])).T
        return GridExtent(low, high, rest.nodes)

    def is_capped(self, belief: Slice | Atom) -> bool:
        belief = held(belief)
        return bool(belief.free) and self._part(belief.free).is_capped(belief.unknown)


class _Flat:
    """The likelihood of no data. It is an object, since a checkpoint holds no functions."""

    def __call__(self, y: Array, x: Array) -> float:
        return 0.0


def _no_density(step: Step) -> ModelError:
    return ModelError(
        f"The components read exactly at {step.describe()} have no density, since no noise "
        "reaches them. Give them signal noise, or read them through a Sensor."
    )
