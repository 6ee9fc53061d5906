"""Student and Cauchy noise, in the signal, the sensor or both."""

import numpy as np
from numpy.random import Generator
from scipy import stats

import zakai
from benchmarks.trust.families.draws import coin, length, log_uniform, orbit, sign, with_holes
from benchmarks.trust.families.linear import disguised
from benchmarks.trust.families.nonlinear import Autoregression
from benchmarks.trust.records import Problem
from benchmarks.trust.truths import conjugate
from benchmarks.trust.truths.kernels import log_normal, log_student, normal
from benchmarks.trust.truths.panels import Kernel, Span, by_panels


def _student(rng: Generator, scale: float) -> tuple[float, object]:
    degrees = 1.0 if coin(rng, 0.4) else rng.uniform(1.5, 6)
    return degrees, stats.cauchy(0, scale) if degrees == 1 else stats.t(degrees, 0, scale)


def heavy_signal(rng: Generator) -> Problem:
    """A level with heavy-tailed steps, which usually takes one leap of up to 50 sensor sds."""
    step, slope = log_uniform(rng, 0.3, 2), 1.0 if coin(rng) else rng.uniform(0.7, 1)
    degrees, law = _student(rng, step)
    leaps = step * rng.standard_t(degrees, length(rng, 3, 14)).clip(-100, 100)
    if coin(rng, 0.7):
        leaps[rng.integers(len(leaps) - 1)] = sign(rng) * rng.uniform(6, 50)
    pending = iter(leaps)
    y = rng.normal(orbit(rng.normal(0, 2), lambda x: slope * x + next(pending), len(leaps)), 1.0)
    model = zakai.Model(
        stats.norm(0, 2),
        zakai.Map(disguised(rng, np.array([[slope]])), law),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.norm()),
    )
    # Predictions fall only as a power, so each posterior stays near its own reading.
    spans = [Span(reading - 11, reading + 11, min(1.4 * step, 2.0)) for reading in y]
    kernel = Kernel(lambda new, old: np.exp(log_student(new - slope * old, degrees, step)))
    kernels = [None] + [kernel] * (len(y) - 1)
    solve = by_panels(
        lambda x: normal(x, 2.0), spans, kernels, lambda y, x: log_normal(y - x, 1), y
    )
    return Problem(model, y, solve)


def heavy_sensor(rng: Generator) -> Problem:
    """A heavy-tailed sensor with a wild reading, or a run of them that comes to be believed."""
    signal, noise = Autoregression(rng, length(rng, 4)), log_uniform(rng, 0.2, 1.5)
    degrees, law = _student(rng, noise)
    y = signal.states + noise * rng.standard_t(degrees, len(signal.states))
    row = rng.integers(1, len(y))
    if coin(rng):
        y[row] += sign(rng) * rng.uniform(6, 50) * noise
    else:
        y[row:] += sign(rng) * rng.uniform(3, 7)
    return signal.problem(
        zakai.Sensor(disguised(rng, np.eye(1)), law),
        lambda y, x: log_student(y - x, degrees, noise),
        with_holes(rng, y, 0.1),
        1.4 * noise,
        reach=(-16.0, 16.0),
    )


def cauchy_throughout(rng: Generator) -> Problem:
    """Cauchy prior, steps and sensor: posteriors fall as x⁻⁴, and only just have a variance."""
    spread, step, noise = (log_uniform(rng, 0.3, 2) for _ in range(3))
    slope, rows = 1.0 if coin(rng) else rng.uniform(0.6, 1), length(rng, 3, 10)
    start = spread * rng.standard_cauchy()
    states = orbit(start, lambda x: slope * x + step * rng.standard_cauchy(), rows)
    y = (states + noise * rng.standard_cauchy(rows)).clip(-100, 100) + rng.normal(0, 0.1, rows)
    model = zakai.Model(
        stats.cauchy(0, spread),
        zakai.Map(disguised(rng, np.array([[slope]])), stats.cauchy(0, step)),
        zakai.Sensor(disguised(rng, np.eye(1)), stats.cauchy(0, noise)),
    )
    return Problem(
        model,
        y,
        lambda smooth, _: None if smooth else conjugate.cauchy(spread, slope, step, noise, y),
    )
