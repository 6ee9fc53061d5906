"""The Kalman filter's steps, on a model that a rule makes linear about the current Gaussian."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from zakai.distributions.base import covariance_root
from zakai.errors import DataError, ModelError
from zakai.filters.gaussian.curve import Curve
from zakai.filters.gaussian.dynamics import DiffusionDynamics, MapDynamics, finite_moments
from zakai.filters.gaussian.flow import Evidence, Motion, flow
from zakai.filters.gaussian.rules import Fit, Rule
from zakai.filters.gaussian.walls import truncate
from zakai.filters.kalman.algebra import Channel, lengths
from zakai.filters.kalman.linear import as_sensor
from zakai.filters.kalman.normal import (
    Normal,
    NormalRecursion,
    Passage,
    Reading,
    Rooted,
    confine,
    observe,
    reading_periods,
)
from zakai.filters.kalman.smoothing import Conditioning
from zakai.model import Continuous, Counts, Diffusion, Exact, Map, Model, Sensor, Signal, Step
from zakai_grids.arrays import Array, log_sum

TRAITS = frozenset({"jumps", "exact", "correlation"})


class Approximation(NormalRecursion):
    """With the tangent it is the extended filter, and with sigma points the unscented one."""

    takes_likelihoods = False

    def __init__(self, model: Model, rule: Rule, owner: str) -> None:
        """`owner` is the filter's name, for errors."""
        self.model, self.rule, self.owner = model, rule, owner
        self.domain = domain = model._domain
        observation = model.observation
        self.observation = (
            as_sensor(observation, domain) if isinstance(observation, Exact) else observation
        )
        self._periods = reading_periods(model)
        if isinstance(self.observation, Sensor | Continuous):
            self.h = Curve.of(self.observation._h, None, domain, self._periods)
        elif isinstance(observation, Counts):
            self.h = Curve(observation._rate, "rate is negative, or it", domain)
        elif not self.takes_likelihoods:
            raise needs_a_sensor(owner)
        self.vet()

    def vet(self) -> None:
        """Refuse noise that has no moments."""
        if isinstance(self.observation, Sensor):
            _ = self._noise

    @cached_property
    def dynamics(self) -> MapDynamics | DiffusionDynamics:
        signal = self.model.signal
        if isinstance(signal, Map):
            return MapDynamics(signal, self.domain, self.rule, self.owner)
        if not isinstance(signal, Diffusion):
            raise ModelError(
                f"{self.owner} needs a Map or a Diffusion, and the signal is a "
                f"{type(signal).__name__}. Use GridFilter, ParticleFilter or EnsembleKalmanFilter."
            )
        if self.domain.absorbing.any():
            raise ModelError(
                f"{self.owner} cannot follow a diffusion to an Absorbing wall. "
                "Use GridFilter or ParticleFilter."
            )
        return DiffusionDynamics(signal, self.domain, self.rule, self.owner)

    def initial(self) -> Normal:
        _ = self.dynamics
        prior = self.model.prior
        finite_moments(prior, "the prior", self.owner)
        state = self.from_law(prior)
        is_cut = isinstance(prior, Rooted) and prior._is_cut_to(self.domain)
        if is_cut or self.domain.contains(prior._support()).all():
            return state
        return Normal(*truncate(self.domain, state.mean, state.root)[:2])

    def passage(self, state: Normal, step: Step) -> Passage:
        with np.errstate(all="ignore"):
            if self.model.signal._discrete or not self._accrues(step):
                return self.unwatched(state, step)
            passage = flow(self.watched, state, step)
        return passage._replace(log_mass=passage.log_mass + self._log_constant(step))

    def unwatched(self, state: Normal, step: Step) -> Passage:
        """Across a step that has no data on the way."""
        return self.dynamics.passage(state, step)

    def predict(self, state: Normal, step: Step) -> Normal:
        with np.errstate(all="ignore"):
            state = super().predict(state, step)
        if step.span == 0 or not self.domain.walled.any() or _stands_still(self.model.signal):
            return state
        mean, root, log_kept = truncate(self.domain, state.mean, state.root)
        lost = log_kept if self.model.signal._discrete else 0.0  # a diffusion reflects
        if not math.isfinite(lost):
            raise ModelError(f"The state leaves the domain for certain at {step.describe()}.")
        return Normal(mean, root, state.loglik + lost, *state[3:])

    def update(self, state: Normal, step: Step) -> Normal:
        if self.observation._integrated and not (self.model.signal._discrete and step.span):
            return state
        with np.errstate(all="ignore"):
            return self.condition(state, step)

    def condition(self, state: Normal, step: Step) -> Normal:
        """Given a reading of the state as it is now."""
        if isinstance(self.observation, Counts):
            passage = flow(lambda mean, root, _: self._held(mean, root, step), state, step)
            loglik = state.loglik + passage.log_mass + self._log_constant(step)
            after = Normal(passage.mean, passage.channel.spread(passage.root), loglik, *state[3:])
        else:
            after = self.read(state, state.mean, step)
        return self.within_walls(state, self.over_all_turns(state, after), step)

    def over_all_turns(self, before: Normal, after: Normal) -> Normal:
        """A reading that fixes an angle fits each turn that a vague forecast covers."""
        loglik = after.loglik
        for axis in np.flatnonzero(self.domain.periodic):
            period, sd = self.domain.high[axis] - self.domain.low[axis], lengths(before.root)[axis]
            if lengths(after.root)[axis] < period / 8 < sd:
                gap, reach = after.mean[axis] - before.mean[axis], min(sd / period, 2.0)
                turns = np.arange(-20, 21) * period + gap
                # Beyond two turns the wound law is flat, whatever its width.
                wound = log_sum(-((turns / (reach * period)) ** 2) / 2) - math.log(reach * period)
                loglik += float(wound) + math.log(sd) + (gap / sd) ** 2 / 2
        return after._replace(loglik=loglik)

    def read(self, state: Normal, about: Array, step: Step) -> Normal:
        """Kalman's update, with the sensor made linear `about` a point."""
        reading, log_unit = self._linearised(about, state.root, step)
        state = observe(state, reading, step)[0]
        return state._replace(loglik=state.loglik - log_unit)

    def conditioning(self, predicted: Normal, step: Step) -> Conditioning | None:
        is_read = isinstance(self.observation, Continuous) and self.model.signal._discrete
        if not (isinstance(self.observation, Sensor) or (is_read and step.span)):
            return None
        with np.errstate(all="ignore"):
            return self._linearised(predicted.mean, predicted.root, step)[0].standard

    def _linearised(self, about: Array, root: Array, step: Step) -> tuple[Reading, float]:
        y, bias, noise, periods, log_unit = self.reading(step)
        value, slope, scatter = self.sensed(about, root, step)
        channel = Channel(slope, value + bias - slope @ about, np.hstack([noise, scatter]))
        return Reading(channel, y, periods), log_unit

    def reading(self, step: Step) -> tuple[Array, Array, Array, Array | None, float]:
        """What was seen of h, its noise's mean and root, its periods, and loglik's zero."""
        assert step.y is not None
        seen = step.y == step.y
        if isinstance(self.observation, Continuous):
            slope = step.y[seen] / step.span
            noise = self.observation._root(len(seen))[seen] / math.sqrt(step.span)
            cov = noise @ noise.T
            pure_noise = slope @ np.linalg.solve(cov, slope) + np.linalg.slogdet(2 * np.pi * cov)[1]
            return slope, 0 * slope, noise, None, -pure_noise / 2
        periods = None if self._periods is None else self._periods[seen]
        return step.y[seen], self._noise[0][seen], self._noise[1][seen], periods, 0.0

    def within_walls(self, before: Normal, after: Normal, step: Step) -> Normal:
        """Cut off what a reading has moved beyond the walls."""
        if not self.domain.walled.any():
            return after
        mean, root, log_kept = truncate(self.domain, after.mean, after.root)
        if not math.isfinite(log_kept):
            raise impossible(step, "it puts the state outside the domain")
        loglik = after.loglik + log_kept - truncate(self.domain, before.mean, before.root)[2]
        return Normal(mean, root, loglik, *after[3:])

    def watched(self, mean: Array, root: Array, step: Step) -> Motion:
        """A diffusion's motion while increments or counts accrue at an even rate."""
        assert isinstance(self.dynamics, DiffusionDynamics) and step.y is not None
        drift, slope, diffusion, _ = self.dynamics.motion(mean, root, step)
        sensed, gain = self.sensed(mean, root, step), None
        if "correlation" in self.model._traits:
            # The data reveal part of the noise: the drift gains K (v − h), and the rest diffuses.
            assert isinstance(self.observation, Continuous)
            noise = self.observation._root(len(step.y))[step.y == step.y]
            shared = self.dynamics.sigma(mean, root, step) @ self.observation.correlation @ noise.T
            gain = np.linalg.solve(noise @ noise.T, shared.T).T
            drift = drift + gain @ (rates(step) - sensed.value)
            slope, diffusion = slope - gain @ sensed.slope, diffusion - gain @ shared.T
        return Motion(drift, slope, diffusion, self.evidence(sensed, gain, mean, root, step))

    def evidence(
        self, sensed: Fit, gain: Array | None, mean: Array, root: Array, step: Step
    ) -> Evidence:
        """Counts weigh as a sensor would whose variance is their rate."""
        value, slope, scatter = sensed
        v = rates(step)
        if isinstance(self.observation, Counts):
            if np.any((value <= 0) & (v > 0)):
                raise impossible(step, "the rate is zero where the filter has the state")
            precision = np.diag(1 / np.where(value > 0, value, np.inf))
            rate = special.xlogy(v, value).sum() - value.sum()
        else:
            precision = self.precision(step)
            rate = value @ precision @ (v - value / 2)
        spread = np.concatenate([slope @ root, scatter], axis=1)
        rate -= np.vdot(spread, precision @ spread) / 2
        if gain is not None:  # Stratonovich's correction, since the path is smooth
            rate -= np.vdot(gain.T, slope) / 2
        return Evidence(rate, slope.T @ precision @ (v - value), slope.T @ precision @ slope)

    def precision(self, step: Step) -> Array:
        """R⁻¹ for the continuous channels that are seen."""
        assert isinstance(self.observation, Continuous) and step.y is not None
        noise = self.observation._root(len(step.y))[step.y == step.y]
        return 1 / (noise @ noise.T) if len(noise) == 1 else np.linalg.inv(noise @ noise.T)

    def log_likelihood(self, x: Array, step: Step) -> Array:
        """Of the reading, at states that may lie outside the domain, where it is -inf."""
        inside, values = self.domain.contains(x), np.full(x.shape[1], -np.inf)
        if inside.any():
            values[inside] = self.observation._log_likelihood(self.domain.wrap(x[:, inside]), step)
        return values

    def moments(self, state: Normal) -> tuple[Array, Array]:
        mean, cov = super().moments(state)
        return confine(self.domain, mean), cov  # the smoother knows nothing of walls

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        assert isinstance(self.observation, Sensor)
        mean, cov = finite_moments(self.observation.noise, "the sensor's noise", self.owner)
        return mean, covariance_root(cov)

    def _accrues(self, step: Step) -> bool:
        return self.observation._integrated and step.y is not None

    def sensed(self, mean: Array, root: Array, step: Step) -> Fit:
        assert step.y is not None
        seen = step.y == step.y
        return Fit(*(part[seen] for part in self.rule.fit(self.h, mean, root, step)))

    def _held(self, mean: Array, root: Array, step: Step) -> Motion:
        """A map's state stays put while its counts accrue."""
        evidence = self.evidence(self.sensed(mean, root, step), None, mean, root, step)
        return Motion(0 * mean, 0 * root, 0 * root, evidence)

    def _log_constant(self, step: Step) -> float:
        if not isinstance(self.observation, Counts):
            return 0.0
        assert step.y is not None
        whole_row = np.nansum(step.y * math.log(step.dt) - special.gammaln(step.y + 1))
        return float(whole_row) * step.span / step.dt


def rates(step: Step) -> Array:
    """The increments or counts that are seen, per unit of time."""
    assert step.y is not None
    return step.y[step.y == step.y] / step.dt


def needs_a_sensor(owner: str) -> ModelError:
    return ModelError(
        f"{owner} needs readings that are a function of the state plus noise, and a "
        "Likelihood has none. Use MomentClosureFilter, ParticleFilter or GridFilter."
    )


def impossible(step: Step, reason: str) -> DataError:
    return DataError(
        f"{step.describe()} reads {np.asarray(step.y).tolist()}, which is impossible: {reason}. "
        "Check that value; if the model allows it, use GridFilter or ParticleFilter."
    )


def _stands_still(signal: Signal) -> bool:
    """Such a state has been cut at its walls already."""
    if not isinstance(signal, Map) or signal.noise is not None or callable(signal.f):
        return False
    return np.array_equal(signal.f, np.eye(len(signal.f)))
