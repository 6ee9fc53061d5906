"""Predictions of y = h(x) + noise: P(Y ≤ y) = E F(y − h(X)), with F the noise's cdf."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.model import Sensor, Step
from zakai.model.domain import circular_variance
from zakai.results.predictive.quadrature import adapt, is_smooth, likely_nodes, panels
from zakai.results.predictive.summary import Summary, moments
from zakai_grids.arrays import Array

Function = Callable[[Array], Array]

_DRAWS = 2**16


class SensorRows:
    """Summaries of a sensor's readings."""

    def __init__(self, sensor: Sensor, rng: np.random.Generator) -> None:
        self._sensor, self._rng = sensor, rng
        self._noises = [sensor.noise.marginal(j) for j in range(sensor.noise.dim)]
        self._noise_moments = [
            _circular(likely_nodes(noise)[0][0], likely_nodes(noise)[1], period)
            if period
            else (float(noise.mean[0]), float(noise.cov[0, 0]))
            for noise, period in zip(self._noises, sensor.period, strict=True)
        ]

    def __call__(self, law: Distribution, step: Step) -> list[Summary]:
        return [self._component(law, step, j) for j in range(len(self._noises))]

    def _component(self, law: Distribution, step: Step, j: int) -> Summary:
        noise, period = self._noises[j], self._sensor.period[j]
        law, h = _reduce(law, lambda x: self._sensor._h(x, step, len(self._noises))[j])
        points, weights = likely_nodes(law)
        values = h(points)
        centre, spread = _circular(values, weights, period) if period else moments(values, weights)
        mean, variance = centre + self._noise_moments[j][0], spread + self._noise_moments[j][1]
        reading = np.nan if step.y is None else float(step.y[j])
        if np.isnan(reading):
            return Summary(mean, variance)
        below: Function = partial(_below, noise, reading)
        if period:
            below = partial(_below_on_circle, noise, reading, mean, period)
        if h is _first and isinstance(noise, Gaussian) and not period:
            return Summary(mean, variance, float(Gaussian(mean, variance).cdf(reading)))
        if law.dim == 1 and is_smooth(law):
            return Summary(mean, variance, _integrate(law, lambda x: below(h(x))))
        if spread > (9 if law.dim < 4 else 1) * noise._frame()[1][0, 0] ** 2 and not law._is_atomic:
            # The noise's cdf would rise between one node and the next.
            values, weights = h(law._sample(_DRAWS, self._rng)), np.full(_DRAWS, 1 / _DRAWS)
        return Summary(mean, variance, float(below(values) @ weights))


def _first(x: Array) -> Array:
    return x[0]


def _reduce(law: Distribution, h: Function) -> tuple[Distribution, Function]:
    """A law of one component and a function of it that is distributed as h(X), if we see one."""
    if law._is_atomic or (law.dim == 1 and not isinstance(law, Gaussian)):
        return law, h
    x = law._sample(64 + law.dim, np.random.default_rng(0))
    if isinstance(law, Gaussian):
        z = 2 * np.random.default_rng(0).standard_normal((law._root.shape[1], x.shape[1]))
        values = h(law.mean[:, None] + law._root @ z)
        design = np.column_stack([np.ones(len(values)), z.T])
        if np.isfinite(values).all():
            fit = np.linalg.lstsq(design, values, rcond=None)[0]
            if np.abs(design @ fit - values).max() <= 1e-12 * np.abs(values).max():
                return Gaussian(fit[0], fit[1:] @ fit[1:]), _first
    for axis in range(law.dim if law.dim > 1 else 0):
        along = partial(_along, h, x[:, :1], axis)
        if np.array_equal(along(x[[axis]]), h(x)):
            return law.marginal(axis), along
    return law, h


def _along(h: Function, anchor: Array, axis: int, values: Array) -> Array:
    x = np.repeat(anchor, values.shape[1], axis=1)
    x[axis] = values[0]
    return h(x)


def _integrate(law: Distribution, f: Function) -> float:
    def integrand(x: Array) -> Array:
        density = law.pdf(x)
        return np.array([density, density * f(x[None])])

    _, weights, values = adapt(integrand, panels(law), 1e-9, 20_000)
    total, part = values @ weights
    return float(part / total)


def _below(noise: Distribution, reading: float, h: Array) -> Array:
    return noise._cdf(reading - h)


def _below_on_circle(
    noise: Distribution, reading: float, mean: float, period: float, h: Array
) -> Array:
    """The chance of the arc that runs up to the reading from opposite the predicted direction."""
    start = mean - period / 2
    arc, centre = (reading - start) % period, noise._frame()[0][0]
    turns = int(min(64, np.abs(noise._landmarks() - centre).max() / period + 1))
    first = (start - h - centre) % period + centre
    starts = first + period * np.arange(-turns - 1, turns + 1)[:, None]
    before, after = noise.cdf(starts), noise.cdf(starts + arc)
    # A heavy tail beyond the turns that are summed is all but uniform.
    rest = before[0] + 1 - noise._cdf(starts[-1] + period)
    return (after - before).sum(axis=0) + rest * arc / period


def _circular(values: Array, weights: Array, period: float) -> tuple[float, float]:
    """The mean direction and −2 log |R|, both of which add over independent angles."""
    radius = period / (2 * np.pi)
    mean = radius * np.angle(np.exp(1j * values / radius) @ weights)
    return float(mean), float(circular_variance(values - mean, weights, period))
