"""The Kalman filter, the Kalman–Bucy filter and their smoother."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, OnCircles
from zakai.distributions.base import covariance_root
from zakai.errors import DataError
from zakai.filters.base import Filter, Progress
from zakai.filters.kalman.algebra import Channel, Inverse, Tilt, square
from zakai.filters.kalman.linear import LinearModel, overflow
from zakai.filters.loop import Recursion
from zakai.filters.record import Record
from zakai.filters.stream import Tracker
from zakai.filters.window import Window
from zakai.model import Model, Series, Step
from zakai.results import ErrorEstimate, Result
from zakai_grids.arrays import Array

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class KalmanFilter(Filter):
    """The exact filter for a linear Gaussian `Map` or `Diffusion`, sampled or continuous.

    Functions are accepted if they prove to be affine. An angle is read at its nearest turn; if
    another turn is plausible, the result is not exact and says so.
    """

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        recursion = KalmanRecursion(model)
        # A function of t or u may be linear only at first, so look ahead before the long work.
        for k in np.unique(np.linspace(0, len(series) - 1, 5).astype(int)):
            recursion.vet(series.step(k))
        with np.errstate(over="ignore", invalid="ignore"):
            return Record(recursion, series, recursion.initial()).run(smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        recursion = KalmanRecursion(model)
        if not model.signal._uses + model.observation._uses:
            recursion.vet(Step(0.0, 1.0, 1.0, y=np.zeros(1)))
        return Window(recursion, lag)


class Normal(NamedTuple):
    """N(mean, root rootᵀ). Angles are not wrapped, so the mean counts whole turns."""

    mean: Array
    root: Array
    loglik: float = 0.0
    error: ErrorEstimate = ErrorEstimate(0.0, 0.0, 0.0)
    trouble: str | None = None


class KalmanRecursion(Recursion[Normal]):
    def __init__(self, model: Model) -> None:
        self.model, self._linear = model, LinearModel(model)
        periods = getattr(model.observation, "period", [])
        self._periods = np.array([period or 0.0 for period in periods]) if any(periods) else None

    def vet(self, step: Step) -> None:
        """Refuse functions that are not affine at this step."""
        for function in self._linear.motion if step.span > 0 else []:
            function.at(step)
        if step.y is not None:
            self._linear.sensor.at(step)

    def initial(self) -> Normal:
        return Normal(self._linear.prior.mean, covariance_root(self._linear.prior.cov))

    def predict(self, state: Normal, step: Step) -> Normal:
        if step.span == 0:
            return state
        start, channel, mean = self._set_off(state, step)
        root = channel.spread(start.root)
        if not math.isfinite(mean.sum() + np.vdot(root, root)):
            raise overflow(step)
        for function in self._linear.motion:
            function.verify(start.mean, start.root, step)
        return Normal(mean, root, *start[2:])

    def update(self, state: Normal, step: Step) -> Normal:
        assert step.y is not None
        if self.model.observation._integrated and step.span == 0:
            return state
        self._linear.sensor.verify(state.mean, state.root, step)
        if self._linear.accrues:
            return state
        seen = step.y == step.y
        reading = self._linear.reading(step, seen)
        if isinstance(reading, Tilt):
            return _tilted(state, reading, step.y[seen] / step.span)
        inverse = reading.invert(state.root)
        innovation = step.y[seen] - reading.offset - reading.matrix @ state.mean
        if self._periods is not None:
            periods = self._periods[seen]
            innovation -= periods * np.round(innovation / np.where(periods > 0, periods, 1.0))
            state = _doubt_turns(state, inverse, innovation, periods, step)
        if len(inverse.fixed):
            size = np.abs(step.y[seen]) + np.abs(reading.matrix) @ np.abs(state.mean)
            _refuse_contradiction(inverse.fixed, innovation, size + np.abs(reading.offset), step)
        white = inverse.whitening @ innovation
        mean = state.mean + inverse.gain @ innovation
        self._linear.sensor.verify(mean, inverse.root, step)
        loglik = state.loglik + inverse.constant - float(white @ white) / 2
        if not math.isfinite(loglik):
            raise overflow(step)
        return Normal(mean, inverse.root, loglik, *state[3:])

    def look_back(self, later: Normal, state: Normal, step: Step) -> Normal:
        if step.span == 0:
            return later
        start, channel, expected = self._set_off(state, step)
        inverse = channel.invert(start.root)
        root = square(np.concatenate([inverse.root, inverse.gain @ later.root], axis=1))
        return Normal(start.mean + inverse.gain @ (later.mean - expected), root, *later[2:])

    def sample_paths(
        self, last: Normal, earlier: Iterable[tuple[Normal, Step]], n: int, rng: np.random.Generator
    ) -> list[Array]:
        x = last.mean[:, None] + last.root @ rng.standard_normal((self.model.dim, n))
        paths = [x]
        for state, step in earlier:
            if step.span > 0:
                start, channel, expected = self._set_off(state, step)
                inverse = channel.invert(start.root)
                x = start.mean[:, None] + inverse.gain @ (x - expected[:, None])
                x += inverse.root @ rng.standard_normal(x.shape)
            paths.append(x)
        return [self.model._domain.wrap(x) for x in paths]

    def most_probable_path(
        self, last: Normal, earlier: Iterable[tuple[Normal, Step]], steps: list[Step]
    ) -> Array:
        smoothed = [last]
        for state, step in earlier:
            smoothed.append(self.look_back(smoothed[-1], state, step))
        return np.array([self.moments(state)[0] for state in reversed(smoothed)])

    def law(self, state: Normal) -> Distribution:
        law, domain = Gaussian(*self.moments(state)), self.model._domain
        return OnCircles(law, domain.periods, domain.low) if any(domain.periods) else law

    def moments(self, state: Normal) -> tuple[Array, Array]:
        return self.model._domain.wrap(state.mean), state.root @ state.root.T

    def verdict(self, state: Normal) -> tuple[ErrorEstimate, bool]:
        return state.error, state.trouble is None

    def _set_off(self, state: Normal, step: Step) -> tuple[Normal, Channel, Array]:
        """The state at the start given the data on the way, its channel, and its mean after."""
        channel, tilt, steering = self._linear.move(step)
        if tilt is None:
            return state, channel, channel.matrix @ state.mean + channel.offset
        assert step.y is not None and steering is not None
        slope = step.y[step.y == step.y] / step.span
        state = _tilted(state, tilt, slope)
        return state, channel, channel.matrix @ state.mean + channel.offset + steering @ slope


def _tilted(state: Normal, tilt: Tilt, slope: Array) -> Normal:
    mean, root, log_mass = tilt.apply(state.mean, state.root, slope)
    return Normal(mean, root, state.loglik + log_mass, *state[3:])


def _refuse_contradiction(fixed: Array, innovation: Array, size: Array, step: Step) -> None:
    if np.any(np.abs(fixed @ innovation) > 1e-9 * (np.abs(fixed) @ size) + 1e-12):
        raise DataError(
            f"{step.describe()} reads {np.asarray(step.y).tolist()}, which is impossible: the "
            "model leaves no doubt about that reading, and expects another. Give the sensor noise."
        )


def _doubt_turns(
    state: Normal, inverse: Inverse, innovation: Array, periods: Array, step: Step
) -> Normal:
    """Count as error the weight of reading an angle one turn either way."""
    white, turns = inverse.whitening @ innovation, (inverse.whitening * periods)[:, periods > 0]
    reach = (turns * turns).sum(axis=0)
    log_odds = np.array([-1, 1])[:, None] * (white @ turns) - reach / 2
    odds = np.exp(np.minimum(log_odds, 50.0)) * (reach > 0)
    if odds.sum() < _NEGLIGIBLE:
        return state
    share = float(odds.sum() / (1 + odds.sum()))
    shift = np.linalg.pinv(inverse.root) @ (inverse.gain * periods)
    error = ErrorEstimate(
        state.error.mean + share * float(np.linalg.norm(shift)),
        min(2.0, state.error.density + 2 * share),
        state.error.loglik + float(np.log1p(odds.sum())),
    )
    trouble = state.trouble or (
        f"At {step.describe()} an angle may be a whole turn from where KalmanFilter reads it "
        f"(chance {share:.1g}), so the posterior is not Gaussian. GridFilter is exact on a circle."
    )
    return state._replace(error=error, trouble=trouble)
