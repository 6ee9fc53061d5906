"""Maps of the plane that are linear in no coordinates, or whose sensors are not Gaussian."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats

import zakai
from benchmarks.trust.families.draws import coin, length, log_uniform, orbit, sign
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.records import Array, Problem
from benchmarks.trust.truths.kernels import (
    log_normal,
    log_student,
    normal,
    radial_step,
    wrapped_normal,
)
from benchmarks.trust.truths.panels import Span, by_panels
from benchmarks.trust.truths.plane import on_plane, revolved


class Wanderer:
    """A state that keeps within about one unit of the origin, and a path of it."""

    def __init__(self, rng: Generator, f: Callable[[Array], Array] | None = None) -> None:
        turn, shrink = rng.uniform(-0.6, 0.6), rng.uniform(0.7, 0.88)
        matrix = shrink * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        self.f, self.noise = f or matrix.dot, rng.uniform(0.3, 0.45, 2)
        self.start = rng.normal(0, 0.3, 2)
        first, rows = rng.normal(self.start, 0.8), length(rng, 3, 8)
        self.states = orbit(first, lambda x: rng.normal(self.f(x), self.noise), rows).T
        self.signal = zakai.Map(f or disguised(rng, matrix), zakai.Gaussian([0, 0], self.noise**2))

    def problem(
        self, observation: Any, log_likelihood: Callable[[Array, Array], Array], y: Array
    ) -> Problem:
        def prior(x: Array) -> Array:
            return normal(x - self.start[:, None], 0.8).prod(axis=0)

        solve = on_plane(prior, self.f, self.noise, log_likelihood, y, (7.6, 7.6), 0.115)
        model = zakai.Model(zakai.Gaussian(self.start, 0.8**2), self.signal, observation)
        return Problem(model, y, solve)

    def seen_through(self, rng: Generator, h: Callable[[Array], Array], noise: float) -> Problem:
        y, sensor = rng.normal(h(self.states), noise), zakai.Sensor(h, stats.norm(0, noise))
        return self.problem(sensor, lambda y, x: log_normal(y - h(x), noise), y)


def odd_sensors(rng: Generator) -> Problem:
    """Student readings of both axes with an outlier, or counts that depend on both."""
    state = Wanderer(rng)
    if coin(rng):
        degrees, scale = rng.uniform(2, 5), rng.uniform(0.5, 1)
        y = state.states.T + scale * rng.standard_t(degrees, state.states.T.shape)
        y[rng.integers(len(y)), 0] += sign(rng) * rng.uniform(4, 30) * scale
        sensor = zakai.Sensor(disguised(rng, np.eye(2)), [stats.t(degrees, 0, scale)] * 2)
        return state.problem(
            sensor, lambda y, x: log_student(y[:, None] - x, degrees, scale).sum(axis=0), y
        )
    loadings, level = rng.uniform(-0.6, 0.6, 2), rng.uniform(0, 2)

    def log_likelihood(y: Array, x: Array) -> Array:
        log_rate = level + loadings @ x
        return y * log_rate - np.exp(log_rate) - special.gammaln(y + 1)

    y = rng.poisson(np.exp(level + loadings @ state.states)).astype(float)
    return state.problem(zakai.Likelihood(log_likelihood), log_likelihood, y)


def pendulum(rng: Generator) -> Problem:
    """A damped pendulum, of which the sine of the angle is read."""
    gravity = rng.uniform(0.4, 0.9)

    def f(x: Array) -> Array:
        return np.array([0.75 * x[0] + 0.35 * x[1], 0.6 * x[1] - gravity * np.sin(x[0])])

    return Wanderer(rng, f).seen_through(rng, lambda x: np.sin(x[0]), rng.uniform(0.25, 0.6))


def ring(rng: Generator) -> Problem:
    """Only the slant range to a beacon overhead is read, so posteriors are rings."""
    beacon = rng.normal(0, 0.4, 2)

    def slant(x: Array) -> Array:
        return np.sqrt((x[0] - beacon[0]) ** 2 + (x[1] - beacon[1]) ** 2 + 1)

    return Wanderer(rng).seen_through(rng, slant, rng.uniform(0.17, 0.3))


def thin_ring(rng: Generator) -> Problem:
    """A sharp range from the prior's centre, so that posteriors fill little of their box."""
    shrink, step, turn = rng.uniform(0.8, 1), rng.uniform(0.1, 0.5), rng.normal(0, 0.5)
    noise, centre = log_uniform(rng, 0.01, 0.1), rng.normal(0, 3, 2)
    matrix = shrink * np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    offsets = orbit(rng.normal(size=2), lambda x: rng.normal(matrix @ x, step), length(rng, 3, 12))
    y = rng.normal(np.hypot(*offsets.T), noise)
    model = zakai.Model(
        zakai.Gaussian(centre, 1.0),
        zakai.Map(
            disguised(rng, matrix, centre - matrix @ centre), zakai.Gaussian([0, 0], step**2)
        ),
        zakai.Sensor(lambda x: np.hypot(*(x - centre[:, None])), stats.norm(0, noise)),
    )
    # A span that refinement could stretch past the centre starts there instead.
    lows = np.where(y < 18 * noise, 0.0, y - 12 * noise)
    spans = [
        Span(low, reading + 12 * noise, 1.5 * noise, walls=(low == 0, False))
        for low, reading in zip(lows, y, strict=True)
    ]
    radial = by_panels(
        stats.rayleigh.pdf,
        spans,
        [None] + [radial_step(shrink, step)] * (len(y) - 1),
        lambda y, radius: log_normal(y - radius, noise),
        y,
    )
    return Problem(model, y, lambda *settings: revolved(radial(*settings), centre))


def bearings(rng: Generator) -> Problem:
    """Only the bearing is read, from a station that sees the target across the angle's seam."""
    state, distance, noise = Wanderer(rng), rng.uniform(10, 14), rng.uniform(0.022, 0.06)

    def bearing(x: Array) -> Array:
        return np.arctan2(x[1], x[0] - distance)

    return state.problem(
        zakai.Sensor(bearing, stats.norm(0, noise), period=2 * np.pi),
        lambda y, x: np.log(wrapped_normal(y - bearing(x), noise, 2 * np.pi)),
        rng.normal(bearing(state.states), noise),
    )


def terrain(rng: Generator) -> Problem:
    """The height of rolling ground is read, which leaves many modes."""
    waves, phases = rng.uniform(-2, 2, (4, 2)), rng.uniform(0, 2 * np.pi, (4, 1))

    def height(x: Array) -> Array:
        return np.sin(waves @ x + phases).sum(axis=0)

    steepest = np.abs(waves).sum(axis=0).max()
    return Wanderer(rng).seen_through(rng, height, steepest * rng.uniform(0.17, 0.25))
