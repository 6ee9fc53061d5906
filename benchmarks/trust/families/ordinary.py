"""Everyday models on one axis that Kalman's equations solve, Beneš's among them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

import zakai
from benchmarks.trust.families.draws import clock, coin, length, log_uniform, spans_of, with_holes
from benchmarks.trust.families.linear import Linear, disguised, law_of, random_cov, scalar
from benchmarks.trust.records import Problem, Truth
from benchmarks.trust.truths import kalman
from benchmarks.trust.truths.blends import blend, blend_truth
from benchmarks.trust.truths.extended import extended, linear_flow


def _reverting(rng: Generator, rows: int) -> Linear:
    step, noise, spread = (log_uniform(rng, 0.3, 3) for _ in range(3))
    return scalar(rng, rows, step, noise, spread, rng.uniform(0.5, 1))


def long_series(rng: Generator) -> Problem:
    """100 to 300 rows, over which errors of the log-likelihood add up."""
    system = _reverting(rng, length(rng, 100, 300))
    return system.problem(rng, with_holes(rng, system.simulate(rng), 0.05))


def uneven_times(rng: Generator) -> Problem:
    """Two correlated sensors, with repeated times, long gaps, and missing rows and components."""
    rows = length(rng, 5)
    system = _reverting(rng, rows)
    gaps = rng.integers(1, 6, rows) if system.discrete else 10 ** rng.uniform(-3, 1, rows)
    times = np.cumsum(gaps * (rng.random(rows) > 0.2), dtype=float)
    sensor, noise = rng.uniform(0.5, 2, (2, 1)), random_cov(rng, 2, 0.4, 2)
    system = replace(system, times=times, sensor=sensor, noise=noise)
    return system.problem(rng, with_holes(rng, system.simulate(rng), 0.3))


def point_prior(rng: Generator) -> Problem:
    """A start that is known exactly, or is one of two points, sometimes just before a reading."""
    system, count = _reverting(rng, length(rng)), 1 + coin(rng, 0.3)
    prior = blend(rng.uniform(0.2, 1, count), rng.normal(0, 2, count), np.zeros(count))
    delay = 1.0 if system.discrete else log_uniform(rng, 1e-4, 1)
    return replace(system, prior=prior, times=system.times + delay).problem(rng)


def inputs(rng: Generator) -> Problem:
    """A known input drives the state, and the coefficients change with time."""
    rows = length(rng)
    system = _reverting(rng, rows)
    slope, step, pace = system.matrix[0, 0], system.root[0, 0], rng.uniform(0.3, 2)
    times = np.arange(1.0, rows + 1) if system.discrete else clock(rng, rows, 0.7)
    controls = rng.normal(0, log_uniform(rng, 0.5, 10), (rows, 1))
    if system.discrete:
        signal = zakai.Map(
            lambda x, t, u: slope * np.cos(pace * t) * x + u[0], zakai.Gaussian(0.0, step**2)
        )
        moves = [
            kalman.Move(extended([[slope * np.cos(pace * t)]]), u, system.root**2)
            for t, u in zip(times, controls, strict=True)
        ]
    else:
        signal = zakai.Diffusion(lambda x, t, u: slope * x + u[0] + np.sin(pace * t), step)
        forced = (-np.exp(1j * pace * np.r_[0, times]) / (slope - 1j * pace)).imag
        moves = []
        for k, span in enumerate(spans_of(times)):
            flow, gain, noise = linear_flow(system.matrix, system.root, span)
            shift = gain @ controls[k] + forced[k + 1] - flow[0] * forced[k]
            moves.append(kalman.Move(flow, shift, noise))
    x, readings = 0.0, []
    for t, (flow, shift, noise) in zip(times, moves, strict=True):
        x = float(flow[0, 0] * x + shift[0] + np.sqrt(noise[0, 0]) * rng.normal())
        sensor = np.array([[1 + 0.8 * np.sin(t)]])
        reading = rng.normal(sensor[0] * x, np.sqrt(system.noise[0]))
        readings.append(kalman.Reading(reading, sensor, system.noise))
    sensor = zakai.Sensor(lambda x, t: (1 + 0.8 * np.sin(t)) * x, zakai.Gaussian(0, system.noise))
    model = zakai.Model(law_of(rng, system.prior), signal, sensor)

    def solve(smooth: bool, refinement: float) -> Truth:
        return blend_truth(*kalman.kalman(system.prior, moves, readings, smooth))

    return Problem(model, np.array([row.y for row in readings]), solve, times, 0.0, controls)


def benes_system(
    bend: float, sigma: float, centre: float, variance: float, noise: float, times: np.ndarray
) -> Linear:
    """From cosh(bx) N(centre, variance), Beneš's signal is a Brownian motion of drift ±bσ²."""
    sides = np.array([1.0, -1.0])
    prior = blend(
        np.exp(sides * bend * centre), centre + sides * bend * variance, np.array(variance)
    )
    pushes, one = sides[:, None] * bend * sigma**2, np.eye(1)
    return Linear(prior, 0 * one, sigma * one, one, noise * one, times, False, pushes)


def _benes(rng: Generator, typical: float) -> tuple[Linear, zakai.Diffusion]:
    bend, sigma = rng.uniform(0.3, 1.5), rng.uniform(0.5, 1.5)
    variance = 0.0 if coin(rng, 0.2) else rng.uniform(0.2, 2)
    times, noise = clock(rng, length(rng, 3, 25), typical), log_uniform(rng, 0.2, 9)
    system = benes_system(bend, sigma, rng.normal(0, 0.5), variance, noise, times)
    return system, zakai.Diffusion(lambda x: bend * sigma**2 * np.tanh(bend * x), sigma)


def benes(rng: Generator) -> Problem:
    """A drift of tanh that splits the density in two, read at separate times."""
    system, signal = _benes(rng, log_uniform(rng, 0.2, 1))
    return system.problem(rng, signal=signal)


def benes_continuous(rng: Generator) -> Problem:
    """The same signal, watched continuously."""
    return watched(rng, *_benes(rng, log_uniform(rng, 0.03, 0.4)))


def kalman_bucy(rng: Generator) -> Problem:
    """A linear diffusion watched continuously, through one channel or two."""
    rows, channels = length(rng), rng.integers(1, 3)
    system = replace(
        _reverting(rng, rows),
        matrix=np.array([[rng.uniform(-2, 0.2)]]),
        sensor=rng.uniform(0.5, 1.5, (channels, 1)),
        noise=random_cov(rng, channels, 0.4, 1.5),
        times=clock(rng, rows, log_uniform(rng, 0.02, 0.4)),
        discrete=False,
    )
    return watched(rng, system, system.signal(rng))


def watched(rng: Generator, system: Linear, signal: zakai.Diffusion) -> Problem:
    """The system's sensor as dY = sensor X dt + noise, along the path through its increments."""
    spans, root = spans_of(system.times), np.linalg.cholesky(system.noise)
    y = system.states(rng) @ system.sensor.T * spans[:, None]
    y += rng.normal(size=y.shape) @ root.T * np.sqrt(spans)[:, None]
    observation = zakai.Continuous(disguised(rng, system.sensor), root)
    pushes = np.zeros(system.prior.means.shape) if system.push is None else system.push

    def solve(smooth: bool, refinement: float) -> Truth:
        dynamics = system.prior, system.matrix, pushes, system.root, spans
        return blend_truth(*kalman.kalman_bucy(*dynamics, system.readings(y), smooth, refinement))

    model = zakai.Model(law_of(rng, system.prior), signal, observation)
    return Problem(model, y, solve, system.times)
