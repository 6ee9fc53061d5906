"""Small models, and the comparison of a result with the truth, for the grid filter's tests."""

import numpy as np
from numpy.testing import assert_allclose

import zakai
from zakai import Diffusion, Gaussian, Map, Model, Sensor

UNIT = Gaussian(0, 1)
DIRECT = Sensor([[1.0]], UNIT)
WALK = Model(UNIT, Diffusion(0, 1), DIRECT)
SLOW_WALK = Model(UNIT, Map([[1.0]], Gaussian(0, 0.01)), DIRECT)
PLANE = Model(
    Gaussian([1, -0.5], [[2, 0.6], [0.6, 1]]),
    Diffusion([[-0.2, 1], [-0.7, -0.3]], [[0.5, 0], [0.2, 0.8]]),
    Sensor([[1, 0], [0.5, 1]], Gaussian([0, 0], [[0.5, 0.1], [0.1, 0.8]])),
)
LINEAR = {"line": WALK, "plane": PLANE}
UNEVEN = np.array([0, 0.3, 0.3, 1.5, 1.6, 4, 11, 11.5])


def gappy_data(model):
    """Readings at `UNEVEN`, with a row and a component missing."""
    y = model.simulate(UNEVEN, seed=3).y
    y[3] = y[5, 0] = np.nan
    return y


def assert_matches(result, truth, tol):
    """`result` claims `tol`, and its moments and log-likelihood are that close to the truth's."""
    assert result.converged
    assert_moments(result, truth, tol)
    assert_allclose(result.loglik, truth.loglik, rtol=0, atol=tol)


def assert_moments(found, truth, tol):
    """Means in units of sd, and covariances in units of a product of two, for laws or results."""
    sd = np.where(truth.sd > 0, truth.sd, 1.0)
    assert_allclose((found.mean - truth.mean) / sd, 0, atol=tol)
    assert_allclose((found.cov - truth.cov) / sd[..., None] / sd[..., None, :], 0, atol=2 * tol)


def against_kalman(tol, *arguments, method="run", **options):
    result = getattr(zakai.GridFilter(tol), method)(*arguments, **options)
    assert_matches(result, getattr(zakai.KalmanFilter(), method)(*arguments, **options), tol)
    return result
