"""Nonlinear systems from the literature. `docs/gallery.md` says which settings are ours."""

from functools import cache, partial

import numpy as np

from zakai.distributions import Gaussian
from zakai.model import Diffusion, Map, Model, Sensor
from zakai_grids.arrays import Array

SHIP_STEP = 0.05
_TUMOUR_STEP = 0.2
_TINY = 1e-300


def ship(sigma: float = 1.0, *, euler: bool = True, full_circle: bool = True) -> Model:
    """The ship of Budhiraja, Chen and Lee: it spirals outwards, and is pushed back at radius 9.

    With `euler` a unit of time is one Euler step of 0.05; without, the signal is the diffusion
    itself. Without `full_circle` the bearing is the printed arctan(x₂/x₁), alike for x and −x.
    """
    noise = Gaussian(0.0, 0.32**2)
    return Model(
        prior=Gaussian([0.5, -0.5], 10.0),
        signal=Map(_ship_step, Gaussian([0.0, 0.0], sigma**2 * SHIP_STEP))
        if euler
        else Diffusion(_ship_drift, sigma),
        observation=Sensor(_bearing, noise, period=2 * np.pi)
        if full_circle
        else Sensor(_half_bearing, noise),
        names=["east", "north"],
    )


def tumour() -> Model:
    """Gompertz growth towards a moving capacity (Bao, Cao, Webster and Zhang), in steps of 0.2."""
    return Model(
        prior=Gaussian([0.78, 0.32], [0.05**2, 0.1**2]),
        signal=Map(_tumour_step, Gaussian([0.0, 0.0], 0.01**2 * _TUMOUR_STEP)),
        observation=Sensor(np.eye(2), Gaussian([0.0, 0.0], 0.1**2 * _TUMOUR_STEP)),
        domain=[(0.0, np.inf), (0.0, np.inf)],  # the growth rate is undefined elsewhere
        names=["volume", "capacity"],
    )


def henon(decibels: float = 15.0) -> Model:
    """Hénon's map with no signal noise; x₁ + x₂ is read at this ratio of signal to noise.

    The posterior thins onto a fractal, so no grid resolves its density for long.
    """
    return Model(
        prior=Gaussian([0.0, 0.0], 0.1**2),  # well inside the attractor's basin
        signal=Map(_henon_step),
        observation=Sensor([[1.0, 1.0]], Gaussian(0.0, _henon_power() / 10 ** (decibels / 10))),
        names=["x1", "x2"],
    )


def lorenz(sigma: float = 1.0, noise_sd: float = 1.0) -> Model:
    """Lorenz-63 at (10, 28, 8/3), with noise on each component. Only the first is read."""
    return Model(
        prior=Gaussian([1.5, -1.5, 25.0], 1.0),
        signal=Diffusion(_lorenz_drift, sigma),
        observation=Sensor([[1.0, 0.0, 0.0]], Gaussian(0.0, noise_sd**2)),
        names=["x", "y", "z"],
    )


def target_6d(noise: float = 0.6) -> Model:
    """A target in space, whose angles two platforms read (Bao, Cao, Webster and Zhang).

    A unit of time is one step of 0.3, and each noise has the variance 0.3 × its coefficient².
    """
    step, sigma = 0.3, np.repeat([0.1, 0.01], 3)
    return Model(
        prior=Gaussian([2.0, 2.0, 1.0, 0.4, 0.4, 0.0], np.repeat([1.0, 0.2**2], 3)),
        signal=Map(partial(_target_step, step), Gaussian(np.zeros(6), sigma**2 * step)),
        observation=Sensor(_platform_angles, Gaussian(np.zeros(4), noise**2 * step)),
        names=["x1", "x2", "x3", "x4", "x5", "x6"],
    )


def _ship_drift(x: Array) -> Array:
    radius = np.maximum(np.hypot(*x), 1e-100)  # so that the centre itself stays put
    outward = 2 / radius**2 - 50 * (radius >= 9) / radius
    return outward * x + [-x[1], x[0]]


def _ship_step(x: Array) -> Array:
    return x + SHIP_STEP * _ship_drift(x)


def _bearing(x: Array) -> Array:
    return np.arctan2(x[1], x[0])


def _half_bearing(x: Array) -> Array:
    return _arctan_of_ratio(x[1], x[0])


def _arctan_of_ratio(top: Array, bottom: Array) -> Array:
    return np.arctan2(np.where(bottom < 0, -top, top), np.abs(bottom))


def _tumour_step(x: Array) -> Array:
    volume, capacity = np.maximum(x, _TINY)  # finite on the walls too
    growth = volume * (np.log(capacity) - np.log(volume))
    return x + _TUMOUR_STEP * np.array([growth, 0.2 * (volume - capacity * volume ** (2 / 3))])


def _henon_step(x: Array) -> Array:
    return np.array([1 - 1.4 * x[0] ** 2 + 0.3 * x[1], x[0]])


@cache
def _henon_power() -> float:
    """The variance of x₁ + x₂ on the attractor, to the two figures that any orbits agree on."""
    x = np.array([np.linspace(-0.1, 0.1, 200_000), np.zeros(200_000)])
    for _ in range(60):
        x = _henon_step(x)
    return round(float(x.sum(axis=0).var()), 2)


def _lorenz_drift(state: Array) -> list[Array]:
    x, y, z = state
    return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]


def _target_step(step: float, x: Array) -> Array:
    rates = np.full(x.shape, 0.05)
    rates[:3] = x[3], np.sin(3 * x[4]), x[5] ** 2
    return x + step * rates


def _platform_angles(x: Array) -> list[Array]:
    offsets = [(x[0] - a, x[1] - b) for a, b in ((16.0, 6.0), (8.0, 15.0))]
    elevations = [np.arctan2(x[2], np.hypot(*offset)) for offset in offsets]
    return elevations + [_arctan_of_ratio(*offset) for offset in offsets]
