"""A model as the matrices of each step."""

from functools import partial
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, Point
from zakai.distributions.base import covariance_root
from zakai.filters.kalman.affine import Affine, unsuited
from zakai.filters.kalman.algebra import Channel, Memo, Tilt
from zakai.filters.kalman.normal import overflow
from zakai.model import Continuous, Diffusion, Domain, Exact, Map, Model, Sensor, Step
from zakai.model.functions import dependence
from zakai.model.signals import linear_flow
from zakai.schemes.adaptive.riccati import Coefficients, steady_kernel, varying_kernel
from zakai_grids.arrays import Array


class Move(NamedTuple):
    """A step of the signal. Continuous data tilt the state before it, and steer it."""

    channel: Channel
    tilt: Tilt | None = None
    steering: Array | None = None
    """Takes the slope of the observed path to a shift of the new state."""


class LinearModel:
    """The matrices of a linear Gaussian model. Any other model is refused."""

    def __init__(self, model: Model) -> None:
        signal, observation, d = model.signal, model.observation, model.dim
        if not isinstance(signal, Map | Diffusion):
            raise unsuited(f"the signal is a {type(signal).__name__}")
        if isinstance(observation, Exact):
            observation = as_sensor(observation, model._domain)
        if not isinstance(observation, Sensor | Continuous):
            raise unsuited(f"the observation is a {type(observation).__name__}")
        if model._domain.walled.any():
            raise unsuited("the domain has walls")
        self.prior = _gaussian(model.prior, "the prior")
        self._origin = self.prior.mean  # quadratic forms about zero would lose a far state's digits
        self._signal, self._observation, self._dim = signal, observation, d
        self._periods = np.array([period or 0.0 for period in model._domain.periods])
        self._moves, self._readings = Memo(), Memo()
        self.accrues = isinstance(signal, Diffusion) and isinstance(observation, Continuous)
        self.is_correlated = "correlation" in model._traits

        field = signal._f if isinstance(signal, Map) else signal._drift
        self.motion = [Affine(partial(field, size=d), field.name, field.uses, d, not field.user)]
        if isinstance(signal, Map):
            self._noise = _gaussian(signal.noise or Point(np.zeros(d)), "the signal's noise")
        else:
            sigma = signal._sigma_function
            uses = sigma.uses if sigma else ()
            self.motion.append(Affine(signal._variances, "sigma", uses, d, not sigma, flat=True))
            if self.is_correlated:
                self.motion.append(Affine(self._loading, "sigma", uses, d, not sigma, flat=True))
        if isinstance(observation, Sensor):
            self._sensor_noise = _gaussian(observation.noise, "the sensor's noise")
        self.sensor = Affine(observation._h, "h", observation._uses, d, not observation._h.user)

    def move(self, step: Step) -> Move:
        """The signal's step, with the data that accrue along it."""
        seen = ~np.isnan(step.y) if self.accrues and step.y is not None else None
        uses = self._signal._uses + (() if seen is None else self._observation._uses)
        key = step.span, dependence(uses, step), seen is None or seen.tobytes()
        return self._moves.recall(key, self._move, step, seen, "t" in uses)

    def reading(self, step: Step, seen: Array) -> Channel | Tilt:
        """What the components `seen` say of the state at the end of the step."""
        span = self._observation._integrated and step.span
        key = span, dependence(self._observation._uses, step), seen.tobytes()
        return self._readings.recall(key, self._reading, step, seen)

    def diffusion(self, step: Step) -> tuple[Array, Array, Array]:
        """A, b and σσᵀ."""
        diffusion = self._coefficients(step, None)[1][: self._dim, : self._dim]
        return *self.motion[0].at(step), diffusion

    def _reading(self, step: Step, seen: Array) -> Channel | Tilt:
        if isinstance(self._observation, Continuous):
            return Tilt(self._potential(step, seen) * step.span, 0.0, self._origin)
        return self.sampled(step, seen)

    def sampled(self, step: Step, seen: Array) -> Channel:
        assert isinstance(self._observation, Sensor)
        matrix, offset = self.sensor.at(step)
        self._check_turns("h", matrix, np.array([p or 0.0 for p in self._observation.period]))
        noise = self._sensor_noise
        return Channel(matrix[seen], (offset + noise.mean)[seen], noise._root[seen])

    def _move(self, step: Step, seen: Array | None, varies: bool) -> Move:
        d = self._dim
        matrix, offset = self.motion[0].at(step)
        if isinstance(self._signal, Map):
            self._check_turns("f", matrix, self._periods)
            return Move(Channel(matrix, offset + self._noise.mean, self._noise._root))
        tilt = None
        with np.errstate(all="ignore"):
            if varies:
                kernel = varying_kernel(lambda t: self._coefficients(step.at(t), seen), step)
            elif seen is not None:
                kernel = steady_kernel(self._coefficients(step, seen), step.span)
            else:
                flow, shift, noise = linear_flow(*self.diffusion(step), step.span)
                return Move(Channel(flow, shift, _root(noise, step)))
        if seen is not None:
            tilt = Tilt((kernel.form + kernel.form.T) / 2, kernel.constant, self._origin)
        flow = kernel.flow[:d]
        shift = flow[:, d] + (self._origin - flow[:, :d] @ self._origin)
        channel = Channel(flow[:, :d], shift, _root(kernel.noise[:d, :d], step))
        return Move(channel, tilt, flow[:, d + 1 :])

    def _coefficients(self, step: Step, seen: Array | None) -> Coefficients:
        """A, D and M for the state (x − origin, 1, slope of Y)."""
        d = self._dim
        potential = np.zeros((d + 1, d + 1)) if seen is None else self._potential(step, seen)
        drift, diffusion = np.zeros_like(potential), np.zeros_like(potential)
        matrix, offset = self.motion[0].at(step)
        drift[:d, :d], drift[:d, d] = matrix, offset + matrix @ self._origin
        self._check_turns("drift", drift[:d, :d], np.zeros(d))
        diffusion[:d, :d] = self.motion[1].at(step)[1].reshape(d, d)
        if seen is not None and self.is_correlated:
            # The data reveal part of the noise: the drift gains K (v − h), and the rest diffuses.
            shared, gain = self._shared_noise(step, seen)
            drift[:d] += gain @ np.hstack([-self._level(step)[seen], np.eye(seen.sum())])
            diffusion[:d, :d] -= gain @ shared.T
            # Along a smooth path the weight also loses ½ tr(K H), Stratonovich's correction.
            potential[d, d] += np.trace(gain @ self.sensor.at(step)[0][seen])
        return drift, diffusion, potential

    def _shared_noise(self, step: Step, seen: Array) -> tuple[Array, Array]:
        """C = d⟨X, Y⟩/dt, and K = C R⁻¹."""
        assert isinstance(self._observation, Continuous)
        root = self._observation._root(len(seen))[seen]
        shared = self.motion[2].at(step)[1].reshape(self._dim, -1) @ root.T
        return shared, np.linalg.solve(root @ root.T, shared.T).T

    def _level(self, step: Step) -> Array:
        """h as a matrix on (x − origin, 1)."""
        matrix, offset = self.sensor.at(step)
        self._check_turns("h", matrix, np.zeros(len(matrix)))
        return np.column_stack([matrix, offset + matrix @ self._origin])

    def _potential(self, step: Step, seen: Array) -> Array:
        """M such that hᵀR⁻¹(v − h/2) = −½ zᵀM z, for z = (x − origin, 1, v)."""
        assert isinstance(self._observation, Continuous)
        h, root = self._level(step)[seen], self._observation._root(len(seen))[seen]
        weighted = np.linalg.solve(root @ root.T, h)
        return np.block([[h.T @ weighted, -weighted.T], [-weighted, np.zeros((len(h), len(h)))]])

    def _loading(self, x: Array, step: Step) -> Array:
        """How the signal loads on the observation's noise."""
        assert isinstance(self._signal, Diffusion) and isinstance(self._observation, Continuous)
        sigma, correlation = self._signal._sigma(x, step), np.asarray(self._observation.correlation)
        loading = np.einsum("irn,rm->imn", sigma, correlation).reshape(-1, sigma.shape[-1])
        return np.broadcast_to(loading, (len(loading), x.shape[1]))

    def _check_turns(self, name: str, matrix: Array, periods: Array) -> None:
        """A whole turn of the state must move each output by whole turns, or not at all."""
        if not self._periods.any():
            return
        turns = matrix * self._periods / np.where(periods > 0, periods, 1.0)[:, None]
        if np.abs(turns - np.round(turns) * (periods > 0)[:, None]).max() > 1e-9:
            cure = " (a Sensor of an angle needs period=...)" if name == "h" else ""
            raise unsuited(f"{name} jumps where a periodic axis wraps round{cure}")


def as_sensor(exact: Exact, domain: Domain) -> Sensor:
    """The same observation, as a linear sensor with no noise."""
    axes = list(exact.axes)
    if max(axes) >= domain.dim:
        exact._probe(np.zeros((domain.dim, 1)), Step(0.0, 0.0, 0.0))  # which names the fault
    periods = [domain.periods[axis] for axis in axes]
    return Sensor(np.eye(domain.dim)[axes], Point(np.zeros(len(axes))), periods)


def _gaussian(law: Distribution, role: str) -> Gaussian:
    (_, only), *others = law._components()
    if others or not isinstance(only, Gaussian):
        raise unsuited(f"{role} is {law!r:.60}")
    return only


def _root(noise: Array, step: Step) -> Array:
    if not np.isfinite(noise).all():
        raise overflow(step)
    return covariance_root((noise + noise.T) / 2)
