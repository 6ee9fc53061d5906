"""What all filters whose state is one Gaussian share: Bayes' rule, and the way back in time."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, OnCircles
from zakai.distributions.base import covariance_root
from zakai.errors import DataError, ModelError
from zakai.filters.kalman.algebra import ROUNDING, Channel, Inverse, lengths, magnifies_mean, square
from zakai.filters.kalman.smoothing import Conditioning, Frame, Standardised, WayBack, rotate_back
from zakai.filters.loop import Recursion
from zakai.model import Domain, Exact, Model, Step
from zakai.results import ErrorEstimate
from zakai_grids.arrays import Array


class Normal(NamedTuple):
    """N(mean, root rootᵀ). Angles are not wrapped, so the mean counts whole turns."""

    mean: Array
    root: Array
    loglik: float = 0.0
    error: ErrorEstimate = ErrorEstimate(0.0, 0.0, 0.0)
    trouble: str | None = None
    standard: Standardised | None = None
    """A smoothed state again, in the coordinates of the filtered one."""


class Rooted(Gaussian):
    """A filter's Gaussian, from which another can go on as if it were its own.

    Its square root has twice the digits of its covariance, and it must not be cut twice at a wall.
    """

    def __init__(self, mean: Array, root: Array, domain: Domain) -> None:
        super().__init__(domain.wrap(mean), root @ root.T)
        self._square_root, self._walls = root, np.array([domain.low, domain.high])

    def _is_cut_to(self, domain: Domain) -> bool:
        return np.array_equal(self._walls, [domain.low, domain.high])


class Passage(NamedTuple):
    """A step of the signal, given any data that accrue along it.

    The state sets off from N(start, root²), goes through `channel` and arrives about `mean`.
    With a `basis`, `root` and `channel` refer to coordinates ξ, and the start is `basis` ξ + c.
    """

    start: Array
    root: Array
    channel: Channel
    mean: Array
    log_mass: float = 0.0
    basis: Array | None = None
    tilt: Conditioning | None = None
    """What took the filtered state to the start."""

    @property
    def frame(self) -> Frame:
        root = self.root if self.basis is None else self.basis @ self.root
        return Frame(self.start, root, self.tilt)

    def way_back(self) -> WayBack:
        gain, root, *_ = self.channel.invert(self.root)
        if self.basis is not None:
            gain, root = self.basis @ gain, self.basis @ root
        return WayBack(self.start, gain, root, self.mean)


class Reading(NamedTuple):
    """`channel` gave `y`, whose components are angles where `periods` is not zero."""

    channel: Channel
    y: Array
    periods: Array | None

    def innovation(self, mean: Array) -> Array:
        return nearest_turn(self.y - self.channel.offset - self.channel.matrix @ mean, self.periods)

    def standard(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """The mean and root of ξ given the reading, where the state is mean + root ξ."""
        gain, kept, *_ = self.channel.invert_standard(root)
        return gain @ self.innovation(mean), kept


class NormalRecursion(Recursion[Normal]):
    """A subclass says how the state crosses a step, and what a reading tells."""

    @abstractmethod
    def passage(self, state: Normal, step: Step) -> Passage:
        """Across a step of some length."""

    @abstractmethod
    def conditioning(self, predicted: Normal, step: Step) -> Conditioning | None:
        """What `update` does with the data of `step`, if it reads them as linear."""

    def from_law(self, law: Distribution) -> Normal:
        """The state with the moments of `law`."""
        if isinstance(law, Rooted):
            return Normal(law.mean, law._square_root)
        mean, cov = moments_of(law, self.model._domain)
        return Normal(mean, square(covariance_root(cov)))

    def predict(self, state: Normal, step: Step) -> Normal:
        if step.span == 0:
            return state
        passage = self.passage(state, step)
        root = passage.channel.spread(passage.root)
        if not math.isfinite(passage.mean.sum() + np.vdot(root, root)):
            raise overflow(step)
        return Normal(passage.mean, root, state.loglik + passage.log_mass, *state[3:])

    def look_back(self, later: Normal, state: Normal, step: Step) -> Normal:
        after = later.standard or Standardised(
            Frame(later.mean, later.root), 0 * later.mean, np.eye(len(later.mean))
        )
        frame, way, is_standard = self._way_back(state, step, after.frame)
        if way is None:
            return later
        mean, root = way.smooth(*(after[1:] if is_standard else later[:2]))
        standard = Standardised(frame, mean, root)
        if step.span == 0:
            return later._replace(standard=standard)
        root = frame.root @ root
        root[lengths(root) < ROUNDING * lengths(frame.root)] = 0.0
        return Normal(frame.centre + frame.root @ mean, root, *later[2:5], standard)

    def sample_paths(
        self, last: Normal, earlier: Iterable[tuple[Normal, Step]], n: int, rng: np.random.Generator
    ) -> list[Array]:
        frame, standard = Frame(last.mean, last.root), rng.standard_normal((self.model.dim, n))
        paths = [frame.points(standard)]
        for state, step in earlier:
            before, way, is_standard = self._way_back(state, step, frame)
            if way is not None:
                frame, standard = before, way.draw(standard if is_standard else paths[-1], rng)
            paths.append(frame.points(standard) if step.span else paths[-1])
        return [fold(self.model._domain, x) for x in paths]

    def _way_back(
        self, state: Normal, step: Step, later: Frame
    ) -> tuple[Frame, WayBack | None, bool]:
        """The frame before `step`, the way to its ξ, and whether that starts from `later`'s ξ.

        If not, it starts from the later state itself.
        """

        def rotated(predicted: Normal, loading: Array, scale: Array) -> WayBack | None:
            reading = None if step.y is None else self.conditioning(predicted, step)
            return rotate_back(predicted.mean, loading, scale, reading, later)

        if step.span == 0:
            return (
                Frame(state.mean, state.root),
                rotated(state, state.root, lengths(state.root)),
                True,
            )
        passage = self.passage(state, step)
        channel, root = passage.channel, passage.root
        gain, kept, is_thin, whitening = channel.invert_standard(root)
        if is_thin or magnifies_mean(whitening, channel.noise, passage.mean):
            predicted = Normal(passage.mean, channel.spread(root))
            if way := rotated(predicted, channel.loading(root), channel.scale(lengths(root))):
                return passage.frame, way, True
        return passage.frame, WayBack(0 * state.mean, gain, kept, passage.mean), False

    def most_probable_path(
        self, first: Normal, last: Normal, earlier: Iterable[tuple[Normal, Step]], steps: list[Step]
    ) -> Array:
        smoothed = [last]
        for state, step in earlier:
            smoothed.append(self.look_back(smoothed[-1], state, step))
        return np.array([self.moments(state)[0] for state in reversed(smoothed)])

    def law(self, state: Normal) -> Distribution:
        domain = self.model._domain
        return on_domain(Rooted(state.mean, state.root, domain), domain)

    def moments(self, state: Normal) -> tuple[Array, Array]:
        return self.model._domain.wrap(state.mean), state.root @ state.root.T


def observe(state: Normal, reading: Reading, step: Step) -> tuple[Normal, Inverse, Array]:
    """The state given `reading`, with Bayes' rule and the innovation."""
    channel, y, _ = reading
    inverse, innovation = channel.invert(state.root), reading.innovation(state.mean)
    if len(inverse.fixed):
        size = np.abs(y) + np.abs(channel.matrix) @ np.abs(state.mean) + np.abs(channel.offset)
        if np.any(np.abs(inverse.fixed @ innovation) > 1e-9 * np.abs(inverse.fixed) @ size + 1e-12):
            raise DataError(
                f"{step.describe()} reads {np.asarray(step.y).tolist()}, which is impossible: the "
                "model leaves no doubt about that reading, and expects another. Give the sensor "
                "noise."
            )
    white = inverse.whitening @ innovation
    loglik = state.loglik + inverse.constant - float(white @ white) / 2
    if not math.isfinite(loglik):
        raise overflow(step)
    mean = state.mean + inverse.gain @ innovation
    return Normal(mean, inverse.root, loglik, *state[3:]), inverse, innovation


def nearest_turn(gaps: Array, periods: Array | None) -> Array:
    """Differences taken the short way round where the period, on the first axis, is not zero."""
    if periods is None:
        return gaps
    periods = periods.reshape(-1, *[1] * (gaps.ndim - 1))
    return gaps - periods * np.round(gaps / np.where(periods > 0, periods, 1.0))


def as_periods(periods: Iterable[float | None]) -> Array | None:
    """Zero for a component that is no angle, and None if there is no angle at all."""
    array = np.array([period or 0.0 for period in periods])
    return array if array.any() else None


def reading_periods(model: Model) -> Array | None:
    if isinstance(model.observation, Exact):
        return as_periods(model._domain.periods[axis] for axis in model.observation.axes)
    return as_periods(getattr(model.observation, "period", []))


def moments_of(law: Distribution, domain: Domain) -> tuple[Array, Array]:
    """The mean and covariance, circular on a periodic axis."""
    is_normal = isinstance(law.law if isinstance(law, OnCircles) else law, Gaussian)
    if any(domain.periods) and not is_normal:
        return domain.moments(*law._nodes())
    return law.mean, law.cov


def on_domain(law: Distribution, domain: Domain) -> Distribution:
    return OnCircles(law, domain.periods, domain.low) if any(domain.periods) else law


def fold(domain: Domain, x: Array) -> Array:
    """Points `(d, n)` mirrored in the walls and wound round the circles."""
    if domain.walled.any():
        x = confine(domain, domain.reflect(x).T).T
    return domain.wrap(x)


def confine(domain: Domain, x: Array) -> Array:
    """The nearest state that is not beyond a wall. Components run along the last axis."""
    return np.where(domain.walled, np.minimum(np.maximum(x, domain.low), domain.high), x)


def overflow(step: Step) -> ModelError:
    """The error for a state that outgrows floating point."""
    return ModelError(
        f"The state overflows at {step.describe()}: the signal is unstable and nothing holds it, "
        "or the data are vast. Check the signal's sign, and the units of times and y."
    )
