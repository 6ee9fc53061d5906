"""Linear models on one axis whose data, or whose scales, make trouble for a grid."""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

import zakai
from benchmarks.trust.families.draws import coin, length, log_uniform, sign
from benchmarks.trust.families.linear import Linear, disguised, law_of, scalar
from benchmarks.trust.records import Problem, Truth
from benchmarks.trust.truths.blends import blend, blend_truth
from benchmarks.trust.truths.kalman import kalman


def _tracker(rng: Generator, rows: int) -> tuple[Linear, float]:
    """A level in noise, and the steady sd of its innovations."""
    noise = log_uniform(rng, 0.1, 10)
    step = noise * log_uniform(rng, 0.05, 2)
    slope = 1.0 if coin(rng) else rng.uniform(0.7, 0.99)
    system = scalar(rng, rows, step, noise, noise * log_uniform(rng, 0.5, 3), slope)
    return system, (step + np.sqrt(step**2 + 4 * noise**2)) / 2


def outlier(rng: Generator) -> Problem:
    """One or two readings that are 6 to 50 sd out."""
    system, sd = _tracker(rng, length(rng, 4))
    y = system.simulate(rng)
    for row in rng.choice(len(y), rng.integers(1, 3), replace=False):
        y[row] += sign(rng) * rng.uniform(6, 50) * sd
    return system.problem(rng, y)


def level_shift(rng: Generator) -> Problem:
    """The level jumps by 4 to 30 sd, and stays there."""
    system, sd = _tracker(rng, length(rng, 8, 60))
    y = system.simulate(rng)
    y[rng.integers(2, len(y) - 2) :] += sign(rng) * log_uniform(rng, 4, 30) * sd
    return system.problem(rng, y)


def swing(rng: Generator) -> Problem:
    """Surprises to one side are cancelled by surprises to the other."""
    system, sd = _tracker(rng, length(rng, 6))
    y = system.simulate(rng)
    sides = (-1.0) ** (np.arange(len(y)) // rng.integers(1, 5))
    return system.problem(rng, y + log_uniform(rng, 4, 25) * sd * sides[:, None])


def faint_mode(rng: Generator) -> Problem:
    """The data slowly choose a distant component whose prior weight is 1e-4 to 1e-40."""
    rows, distance, faintness = length(rng, 6), sign(rng) * rng.uniform(15, 80), rng.uniform(4, 40)
    # Each row gives the distant mode distance² / 2 noise² of log odds: it wins part way through.
    noise = abs(distance) * np.sqrt(rng.uniform(0.2, 0.6) * rows / (2 * np.log(10) * faintness))
    variances = np.array([1.0, log_uniform(rng, 0.05, 2)])
    prior = blend([1.0, 10**-faintness], np.array([0.0, distance]), variances)
    system = replace(scalar(rng, rows, log_uniform(rng, 0.05, 0.5), noise, 1.0), prior=prior)
    return system.problem(rng, system.simulate(rng, component=1))


def narrow_likelihood(rng: Generator) -> Problem:
    """The sensor is 100 to 100,000 times sharper than the prior, and often than each prediction."""
    noise = log_uniform(rng, 1e-5, 1e-2)
    step = min(noise * log_uniform(rng, 1, 1000), 1.0)
    system = scalar(rng, length(rng, 3, 15), step, noise, 1.0)
    return _within_precision(system.problem(rng))


def spike_on_clutter(rng: Generator) -> Problem:
    """Each reading is either very sharp or nearly useless, so spikes stand on a broad floor."""
    rows, share = int(rng.integers(2, 6)), rng.uniform(0.1, 0.9)
    sds = np.array([log_uniform(rng, 2e-3, 5e-2), log_uniform(rng, 1, 5)])
    chances = np.array([share, 1 - share])
    system = scalar(rng, rows, log_uniform(rng, 0.05, 1), 1.0, 1.0)
    y = system.states(rng) + (rng.choice(sds, rows, p=chances) * rng.normal(size=rows))[:, None]
    noise = zakai.Mixture(chances, [zakai.Gaussian(0.0, sd**2) for sd in sds])

    def logpdf(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        terms = np.log(chances / sds)[:, None] - ((y[0] - x[0]) / sds[:, None]) ** 2 / 2
        return np.logaddexp(*terms) - np.log(2 * np.pi) / 2

    # As a Likelihood, nothing tells the filter where the spike is.
    sensor = zakai.Sensor(disguised(rng, system.sensor), noise)
    observation = zakai.Likelihood(logpdf) if coin(rng) else sensor
    model = zakai.Model(law_of(rng, system.prior), system.signal(rng), observation)
    histories = np.array(list(product([0, 1], repeat=rows)))

    def solve(smooth: bool, refinement: float) -> Truth:
        prior = blend(chances[histories].prod(axis=1), np.zeros(len(histories)), np.ones(1))
        readings = [
            reading._replace(noise=sds[kinds, None, None] ** 2)
            for reading, kinds in zip(system.readings(y), histories.T, strict=True)
        ]
        return blend_truth(*kalman(prior, system.moves(), readings, smooth))

    return Problem(model, y, solve)


def narrow_noise(rng: Generator) -> Problem:
    """The signal's noise is 30 to a million times narrower than the posterior."""
    slope = 1.0 if coin(rng) else rng.uniform(0.85, 1.1)
    system = scalar(rng, length(rng), log_uniform(rng, 1e-6, 0.03), rng.uniform(1, 4), 1.0, slope)
    if coin(rng):
        prior = blend(rng.uniform(0.2, 1, 2), rng.normal(0, 2, 2), rng.uniform(0.1, 1, 2))
        system = replace(system, prior=prior)
    return system.problem(rng)


def far_from_zero(rng: Generator) -> Problem:
    """The state is 100 to 1e8 sd from zero, in units from 1e-8 to 1e8."""
    unit = log_uniform(rng, 1e-8, 1e8)
    centre = sign(rng) * unit * log_uniform(rng, 1e2, 1e8)
    system = scalar(rng, length(rng), unit * log_uniform(rng, 0.2, 2), unit, unit)
    prior = blend([1.0], np.array([centre]), np.array(4 * unit**2))
    return _within_precision(replace(system, prior=prior).problem(rng))


def _within_precision(problem: Problem) -> Problem:
    """Keep the tolerance a thousand roundings of the state away from what doubles can say."""
    truth = problem.truth()
    assert truth is not None
    return replace(problem, tightest=max(1e-9, 1000 * truth.rounding))
