"""Transition densities in closed form."""

from collections.abc import Callable

import numpy as np
from scipy import special

from benchmarks.trust.records import Array
from benchmarks.trust.truths.panels import Kernel


def log_normal(gap: Array, sd: Array | float) -> Array:
    return -((gap / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))


def normal(gap: Array, sd: Array | float) -> Array:
    # The floor, near 1e-304, avoids subnormal numbers, which are slow.
    return np.exp(np.maximum(log_normal(gap, sd), -700.0))


def log_student(gap: Array, degrees: float, scale: float) -> Array:
    constant = special.gammaln((degrees + 1) / 2) - special.gammaln(degrees / 2)
    constant -= np.log(scale * np.sqrt(degrees * np.pi))
    return constant - (degrees + 1) / 2 * np.log1p((gap / scale) ** 2 / degrees)


def wrapped_normal(gap: Array, sd: float, period: float) -> Array:
    nearest = gap - period * np.round(gap / period)
    turns = int(10 * sd / period) + 1
    return sum(normal(nearest + turn * period, sd) for turn in range(-turns, turns + 1))


def gaussian_step(f: Callable[[Array], Array], sd: float) -> Kernel:
    return Kernel(lambda new, old: normal(new - f(old), sd))


def radial_step(shrink: float, sd: float) -> Kernel:
    """Rice's law: the radius after a point of the plane is turned, shrunk and shaken evenly."""

    def pdf(new: Array, old: Array) -> Array:
        bessel = special.i0e(new * shrink * old / sd**2)
        return np.sqrt(2 * np.pi) * new / sd * normal(new - shrink * old, sd) * bessel

    return Kernel(pdf)


def between_walls(length: float, push: float, sigma: float, span: float, absorbing: bool) -> Kernel:
    """Brownian motion on [0, length], by images. Only absorbing walls allow a drift `push`."""
    sd, sign = sigma * np.sqrt(span), -1 if absorbing else 1
    turns = int(5 * sd / length) + 1
    shifts = [0.0] if np.isinf(length) else 2 * length * np.arange(-turns, turns + 2)

    def pdf(new: Array, old: Array) -> Array:
        images = sum(normal(new - old - s, sd) + sign * normal(new + old - s, sd) for s in shifts)
        return images * np.exp(push * (new - old - push * span / 2) / sigma**2)

    return Kernel(pdf)


def reflected_with_drift(push: float, sigma: float, span: float) -> Kernel:
    """Brownian motion with drift on [0, ∞), reflected at zero."""
    sd, tilt = sigma * np.sqrt(span), 2 * push / sigma**2

    def pdf(new: Array, old: Array) -> Array:
        mirrored = new + old + push * span
        returned = normal(mirrored, sd) - tilt * special.ndtr(-mirrored / sd)
        return normal(new - old - push * span, sd) + np.exp(tilt * new) * returned

    return Kernel(pdf)


def reverting_to_wall(rate: float, sigma: float, span: float, absorbing: bool) -> Kernel:
    """dX = −rate X dt + σ dW on [0, ∞): symmetric about the wall, so one image suffices."""
    decay, sign = np.exp(-rate * span), -1 if absorbing else 1
    sd = sigma * np.sqrt(-np.expm1(-2 * rate * span) / (2 * rate))
    return Kernel(
        lambda new, old: normal(new - decay * old, sd) + sign * normal(new + decay * old, sd)
    )
