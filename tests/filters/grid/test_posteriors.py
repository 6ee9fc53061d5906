"""What can be asked of `posterior(k)`, against laws that are known exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import zakai
from tests.filters.grid.checks import DIRECT, PLANE, UNIT, WALK
from zakai import Diffusion, Gaussian, GridFilter, Likelihood, Map, Model, Sensor

TOL = 1e-7
CIRCLE = zakai.Periodic(-np.pi, np.pi)
ANGLE = stats.uniform(-np.pi, 2 * np.pi)
COMPASS = Likelihood(lambda y, x: 3 * np.cos(y[0] - x[0]))
TRIALS = Likelihood(lambda y, x: stats.binom.logpmf(y[0], 5, x[0]))
POISSON = Likelihood(lambda y, x: stats.poisson.logpmf(y[0], x[0]))


class Turned:
    """A von Mises law, with probabilities counted from −π."""

    def __init__(self, concentration, centre):
        self._law = stats.vonmises(concentration, centre)
        self.pdf, self.logpdf = self._law.pdf, self._law.logpdf

    def cdf(self, x):
        return self._law.cdf(x) - self._law.cdf(-np.pi)

    def ppf(self, levels):
        return np.array(
            [optimize.brentq(lambda x, q=q: self.cdf(x) - q, -np.pi, np.pi) for q in levels]
        )


def last_posterior(model, y):
    result = GridFilter(TOL).run(model, y)
    assert result.converged
    return result.posterior(-1)


def updated(prior, observation, y, domain=None):
    return last_posterior(Model(prior, Diffusion(0, 1), observation, domain), [y])


def cut(mean, variance, low):
    return stats.truncnorm((low - mean) / variance**0.5, np.inf, mean, variance**0.5)


def in_the_plane():
    return last_posterior(PLANE, [[0.3, 1.0], [1.2, -0.4]])


PLANE_TRUTH = zakai.KalmanFilter().run(PLANE, [[0.3, 1.0], [1.2, -0.4]]).posterior(-1)
BESIDE_A_WALL = ([stats.halfnorm(), UNIT], Sensor([[1, 0]], UNIT), 1.0, [(0, np.inf), None])
ON_A_CYLINDER = ([ANGLE, UNIT], COMPASS, 2.8, [CIRCLE, None])
LINES = {
    "open": (
        lambda: last_posterior(WALK, [1, 2, 3]),
        stats.norm(31 / 13, (8 / 13) ** 0.5),
        31 / 13,
    ),
    "two walls": (
        lambda: updated(stats.beta(1.5, 2), TRIALS, 3, [(0, 1)]),
        stats.beta(4.5, 4),
        7 / 13,
    ),
    "peak at a wall": (
        lambda: updated(stats.halfnorm(), DIRECT, -1.0, [(0, np.inf)]),
        cut(-0.5, 0.5, 0),
        0.0,
    ),
    "singular at a wall": (
        lambda: updated(stats.gamma(0.6), POISSON, 0, [(0, np.inf)]),
        stats.gamma(0.6, scale=0.5),
        0.0,
    ),
    "circle": (lambda: updated(ANGLE, COMPASS, 2.8, [CIRCLE]), Turned(3, 2.8), 2.8),
    "marginal": (
        lambda: in_the_plane().marginal(1),
        stats.norm(PLANE_TRUTH.mean[1], PLANE_TRUTH.sd[1]),
        PLANE_TRUTH.mean[1],
    ),
    "marginal at a wall": (lambda: updated(*BESIDE_A_WALL).marginal(0), cut(0.5, 0.5, 0), 0.5),
    "marginal along a wall": (lambda: updated(*BESIDE_A_WALL).marginal(1), stats.norm(), 0.0),
    "marginal on a circle": (lambda: updated(*ON_A_CYLINDER).marginal(0), Turned(3, 2.8), 2.8),
}
PLANES = {
    "open": (in_the_plane, PLANE_TRUTH.logpdf, PLANE_TRUTH.mean),
    "wall": (
        lambda: updated(*BESIDE_A_WALL),
        lambda x: cut(0.5, 0.5, 0).logpdf(x[0]) + stats.norm.logpdf(x[1]),
        [0.5, 0],
    ),
    "cylinder": (
        lambda: updated(*ON_A_CYLINDER),
        lambda x: stats.vonmises(3, 2.8).logpdf(x[0]) + stats.norm.logpdf(x[1]),
        [2.8, 0],
    ),
}
LEVELS = np.array([1e-4, 0.05, 0.3, 0.5, 0.9, 0.9999])


@pytest.fixture(scope="module", params=LINES)
def line(request):
    build, truth, mode = LINES[request.param]
    return build(), truth, mode


@pytest.fixture(scope="module", params=PLANES)
def plane(request):
    build, logpdf, mode = PLANES[request.param]
    return build(), logpdf, mode


def test_density(line):
    law, truth, _ = line
    x = truth.ppf(LEVELS)
    assert_allclose(law.pdf(x), truth.pdf(x), rtol=10 * TOL, atol=TOL)
    assert_allclose(law.logpdf(x[None]), truth.logpdf(x), rtol=0, atol=100 * TOL)


def test_cdf_and_quantile(line):
    law, truth, _ = line
    assert_allclose(law.cdf(truth.ppf(LEVELS)), LEVELS, rtol=0, atol=TOL)
    assert_allclose(truth.cdf(law.quantile(LEVELS)), LEVELS, rtol=0, atol=TOL)
    assert_array_equal(law.cdf([-np.inf, np.inf]), [0, 1])


def test_expect(line):
    law, truth, _ = line
    # The cdf of a continuous law is uniform under that law.
    found = law.expect(lambda x: [np.ones_like(x[0]), truth.cdf(x[0])])
    assert found[0] == pytest.approx(1, abs=1e-12)
    assert found[1] == pytest.approx(0.5, abs=1e-4)


def test_samples(line):
    law, truth, _ = line
    draws = law.sample(4000, seed=1)
    assert draws.shape == (1, 4000)
    assert_array_equal(draws, law.sample(4000, seed=1))
    assert stats.kstest(draws[0], truth.cdf).pvalue > 1e-3


def test_mode(line):
    law, _, mode = line
    assert_allclose(law.mode, [mode], rtol=0, atol=1e-4)


def test_expectations_of_smooth_functions_meet_the_tolerance():
    law = last_posterior(WALK, [1, 2, 3])
    assert law.expect(lambda x: np.cos(2 * x[0])) == pytest.approx(
        np.cos(62 / 13) * np.exp(-16 / 13), abs=TOL
    )
    wave = np.array([1.0, -2.0])
    truth = np.cos(wave @ PLANE_TRUTH.mean) * np.exp(-wave @ PLANE_TRUTH.cov @ wave / 2)
    assert in_the_plane().expect(lambda x: np.cos(wave @ x)) == pytest.approx(truth, abs=TOL)


def test_there_is_no_density_beyond_a_wall():
    assert_array_equal(LINES["two walls"][0]().pdf([-0.1, 1.1]), 0)
    assert updated(*BESIDE_A_WALL).logpdf([-0.1, 0]) == -np.inf


def test_a_density_on_the_circle_repeats():
    law = LINES["circle"][0]()
    assert_allclose(law.pdf(1 + 2 * np.pi * np.array([-3, 1])), law.pdf(1), rtol=1e-12)
    assert_allclose(law.mean, [2.8], rtol=0, atol=TOL)


def test_the_mode_is_the_higher_of_two_peaks():
    prior = zakai.Mixture([0.7, 0.3], [Gaussian(-4, 1), Gaussian(5, 0.01)])
    law = last_posterior(Model(prior, Map([[1.0]], Gaussian(0, 0.01)), DIRECT), [np.nan] * 2)
    assert_allclose(law.mode, [5], atol=1e-4)


def test_density_in_the_plane(plane):
    law, logpdf, _ = plane
    x = np.array([[0.01, 0.5, 2.0, 3.1], [0.0, -1.5, 1.0, 0.3]])
    assert_allclose(law.logpdf(x), logpdf(x), rtol=0, atol=100 * TOL)
    assert_allclose(law.pdf(x), np.exp(logpdf(x)), rtol=0, atol=TOL)


def test_mode_in_the_plane(plane):
    law, _, mode = plane
    assert_allclose(law.mode, mode, rtol=0, atol=1e-4)


def test_samples_in_the_plane(plane):
    law, logpdf, _ = plane
    draws = law.sample(6000, seed=1)
    assert draws.shape == (2, 6000) and np.isfinite(logpdf(draws)).all()
    for axis in range(2):
        assert stats.kstest(draws[axis], law.marginal(axis).cdf).pvalue > 1e-3
    assert np.mean(draws[0] * draws[1]) == pytest.approx(
        law.expect(lambda x: x[0] * x[1]), abs=4 * np.std(draws[0] * draws[1]) / 6000**0.5
    )


def test_a_quantile_needs_one_component():
    with pytest.raises(zakai.SettingsError, match="marginal"):
        in_the_plane().quantile(0.5)
