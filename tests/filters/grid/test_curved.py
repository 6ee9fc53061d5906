"""A linear model for z, written for x = sinh z: nonlinear throughout, with Kalman as the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from zakai import Continuous, Diffusion, Gaussian, GridFilter, KalmanFilter, Map, Model, Sensor

TOL = 1e-5
Y, SIGMA = [0.4, -0.3], 0.3
NOISE = Gaussian(0, 0.2)


def push(z, t):
    return 0.4 * np.sin(3 * t) - z


def first_curved(x):
    return np.array([np.sinh(x[0]), *x[1:]])


def first_straight(x):
    return np.array([np.arcsinh(x[0]), *x[1:]])


def curved_diffusion(d):
    def drift(x, t):
        rates = push(first_straight(x), t)
        rates[0] = np.hypot(1, x[0]) * rates[0] + SIGMA**2 * x[0] / 2
        return rates

    return Diffusion(drift, lambda x: [SIGMA * np.hypot(1, x[0]), SIGMA][:d])


def curved_map(x):
    return first_curved(0.8 * first_straight(x)[::-1] + 0.1)


SIGNALS = {
    "drift in time": lambda d: (Diffusion(push, SIGMA), curved_diffusion(d)),
    "map without noise": lambda d: (Map(lambda z: 0.8 * z[::-1] + 0.1), Map(curved_map)),
}
OBSERVATIONS = {"sampled": lambda h: Sensor(h, NOISE), "continuous": Continuous}


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    ("signal", "observation"),
    [
        ("drift in time", "sampled"),
        ("drift in time", "continuous"),
        ("map without noise", "sampled"),
    ],
)
def test_smoothing(signal, observation, d):
    (plain, curved), observe = SIGNALS[signal](d), OBSERVATIONS[observation]
    prior = [stats.johnsonsu(0, 4), stats.norm(0, 0.25)][:d]  # the law of sinh N(0, 1/16)
    linear = Model(Gaussian(np.zeros(d), 1 / 16), plain, observe(np.ones((1, d))))
    model = Model(prior, curved, observe(lambda x: first_straight(x).sum(axis=0)))
    times = [1, 2] if isinstance(plain, Map) else [0.4, 0.8]
    truth = KalmanFilter().smooth(linear, Y, times, 0)
    result = GridFilter(TOL).smooth(model, Y, times, 0)
    assert result.converged
    assert result.loglik == pytest.approx(truth.loglik, abs=TOL)
    for k in range(len(Y)):
        law = truth.posterior(k)
        z = law.sample(300, seed=1)
        ratios = result.posterior(k).pdf(first_curved(z)) * np.cosh(z[0]) / law.pdf(z)
        assert np.abs(ratios - 1).mean() < TOL
        assert_allclose((result.mean[k] - law.expect(first_curved)) / result.sd[k], 0, atol=TOL)
