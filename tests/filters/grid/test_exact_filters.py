"""Models whose filter is known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import solve_ivp

import zakai
from tests.filters.grid.checks import DIRECT, PLANE, UNEVEN, UNIT, against_kalman, gappy_data
from tests.joint_gaussian import condition
from zakai import Continuous, Diffusion, Gaussian, GridFilter, Likelihood, Map, Model, Sensor

SIGMA, B = 1.3, 0.8 / 1.3


def benes_law(m, p):
    """The density proportional to cosh(Bx) N(x; m, p)."""
    weights = np.exp([B * m, -B * m]) / (2 * np.cosh(B * m))
    return zakai.Mixture(weights, [Gaussian(m + B * p, p), Gaussian(m - B * p, p)])


def benes(observation):
    signal = Diffusion(lambda x: B * SIGMA**2 * np.tanh(B * x), SIGMA)
    return Model(benes_law(0.2, 0.5), signal, observation)


def test_sampled_benes():
    model = benes(Sensor([[1.0]], Gaussian(0, 0.9)))
    result = GridFilter(1e-7).run(model, [0.5, -1, 2, 0.3], 0.7 * np.arange(1, 5), t0=0)
    assert result.converged
    assert result.loglik == pytest.approx(-8.1594913917, abs=1e-7)


def test_continuous_benes():
    c, span, increments = 1.1, 0.25, [0.4, -0.3, 0.9, 0.1, -0.6, 0.2]
    model = benes(Continuous([[c]]))
    result = GridFilter(1e-6).run(model, increments, span * np.arange(1, 7))
    assert result.converged

    def rates(t, state, slope):
        m, p, _ = state
        growth = c * m * slope - c**2 * (m**2 + p) / 2
        return [c * p * (slope - c * m), SIGMA**2 - (c * p) ** 2, growth]

    state = [0.2, 0.5, 0.0]
    for k, dy in enumerate(increments):
        state = solve_ivp(rates, (0, span), state, args=(dy / span,), rtol=1e-12, atol=1e-13).y
        state = state[:, -1]
        truth = benes_law(*state[:2])
        assert_allclose([result.mean[k], result.sd[k]], [truth.mean, truth.sd], atol=5e-7, rtol=0)
    m, p, log_mass = state
    log_mass += np.log(np.cosh(B * m) / np.cosh(B * 0.2)) + B**2 * (p - 0.5 - 1.5 * SIGMA**2) / 2
    assert result.loglik == pytest.approx(log_mass, abs=1e-6)


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize(
    "model",
    [
        Model(UNIT, Diffusion([[-0.5]], 0.8), Continuous([[1.5]], 0.7)),
        Model(PLANE.prior, PLANE.signal, Continuous([[1.0, 0.3]], 0.7)),
    ],
    ids=["line", "plane"],
)
def test_kalman_bucy(model, method):
    against_kalman(1e-6, model, [0.3, -0.2, np.nan, 0.5], [0.2, 0.3, 0.7, 1], method=method)


def test_a_phase_on_the_circle():
    sensor = Sensor([[1.0]], stats.vonmises(2), period=2 * np.pi)
    prior, circle = stats.uniform(-np.pi, 2 * np.pi), zakai.Periodic(-np.pi, np.pi)
    model = Model(prior, Diffusion(0.5, 0.6), sensor, [circle])
    result = GridFilter(1e-7).run(model, [0.3, 1.2, -2.8, 2], 0.5 * np.arange(4))
    assert result.converged
    assert result.loglik == pytest.approx(-7.4005756780, abs=1e-7)
    moment = result.posterior(-1).expect(lambda x: [np.cos(x[0]), np.sin(x[0])])
    assert_allclose(moment, [-0.4600183318, 0.7103238711], rtol=0, atol=1e-7)
    assert result.mean[-1, 0] == pytest.approx(np.arctan2(0.7103238711, -0.4600183318), abs=1e-7)


def test_a_square_root_diffusion_with_poisson_readings():
    scale = 1.1**2 / 2.4
    model = Model(
        stats.gamma(3 / scale, scale=scale),
        Diffusion(lambda x: 1.2 * (3 - x), lambda x: 1.1 * np.sqrt(x)),
        Likelihood(lambda y, x: stats.poisson.logpmf(y[0], x)),
        [(0, np.inf)],
    )
    result = GridFilter(1e-6).run(model, [4, 2, 7, 0, 3], 0.4 * np.arange(5))
    assert result.converged
    assert result.loglik == pytest.approx(-11.9227146576, abs=1e-6)
    assert result.mean[-1, 0] == pytest.approx(2.7928173850, abs=1e-6 * result.sd[-1, 0])


def test_wright_fisher_with_binomial_readings():
    model = Model(
        stats.beta(1.5, 2),
        Diffusion(lambda x: (1.5 * (1 - x) - 2 * x) / 2, lambda x: np.sqrt(x * (1 - x))),
        Likelihood(lambda y, x: stats.binom.logpmf(y[0], 10, x)),
        [(0, 1)],
    )
    result = GridFilter(1e-6).run(model, [3, 5, 8, 6], 0.1 * np.arange(4))
    assert result.converged
    assert result.loglik == pytest.approx(-8.8800904558, abs=1e-6)
    assert result.mean[-1, 0] == pytest.approx(0.6022954008, abs=1e-6 * result.sd[-1, 0])


def test_a_linear_diffusion_in_the_plane():
    against_kalman(1e-8, PLANE, gappy_data(PLANE), UNEVEN)


def test_a_linear_map_in_the_plane_given_as_functions():
    flow, noise = np.array([[0.9, 0.4], [-0.3, 0.8]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    model = Model(
        PLANE.prior,
        Map(lambda x: flow @ x + 0.2, Gaussian([0, 0], noise)),
        Likelihood(lambda y, x: stats.norm.logpdf(y[0], x[0] - x[1])),
    )
    y = np.array([0.3, 2.0, -1.1, np.nan, 0.6])
    result = GridFilter(1e-8).smooth(model, y, np.arange(1, 6), t0=0)
    moves, readings = [(flow, 0.2, noise)] * 5, [([[1, -1]], [0], [[1]])] * 5
    mean, cov, loglik, _ = condition(PLANE.prior.mean, PLANE.prior.cov, moves, readings, y)
    assert result.converged
    assert_allclose((result.mean - mean) / result.sd, 0, atol=1e-8)
    assert_allclose(result.cov, cov, rtol=0, atol=2e-8)
    assert result.loglik == pytest.approx(loglik, abs=1e-8)


def test_the_rotating_ornstein_uhlenbeck_density():
    signal = Diffusion([[-0.5, -2], [2, -0.5]], 0.5**0.5)
    model = Model(Gaussian([1.5, 0], np.diag([0.25, 0.09])), signal, Sensor([[1, 0]], UNIT))
    result = GridFilter(1e-8).run(model, [np.nan], [1], t0=0)
    mean, cov = [-0.37860872, 0.82727515], [[0.35936282, -0.02227297], [-0.02227297, 0.39783675]]
    assert_allclose(result.mean[0], mean, rtol=0, atol=1e-8)
    assert_allclose(result.cov[0], cov, rtol=0, atol=1e-8)
    x = np.mgrid[-5:5:0.1, -5:5:0.1].reshape(2, -1)
    gaps = result.posterior(0).pdf(x) - stats.multivariate_normal(mean, cov).pdf(x.T)
    assert np.abs(gaps).sum() * 0.01 < 3e-8  # the moments above have eight decimals


def test_a_long_gap_reaches_the_stationary_law():
    model = Model(UNIT, Diffusion(lambda x: x - x**3, 1), DIRECT)
    result = GridFilter(1e-5).run(model, [0.4, np.nan], [0, 1e5])
    x = np.arange(-4, 4, 0.02)
    masses = special.softmax(x**2 - x**4 / 2)
    assert result.converged
    assert np.abs(result.posterior(1).pdf(x) * 0.02 - masses).sum() < 1e-5
