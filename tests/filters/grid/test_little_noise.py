"""Signals with no noise, or with none on one axis."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import zakai
from tests.filters.grid.checks import DIRECT, UNIT
from zakai import Gaussian, GridFilter, KalmanFilter, Map, Model, Sensor

TOL = 1e-5
Y = np.array([0.4, -0.3, 1.1])
FIRST = Sensor([[1.0, 0.0]], UNIT)


def by_the_first_state(prior, f, low, high):
    """The last mean and the log-likelihood, as integrals over the state that fixes all the rest."""
    nodes, weights = special.roots_legendre(40)
    edges = np.linspace(low, high, 21)
    half = (edges[1] - edges[0]) / 2
    x = (edges[:-1, None] + half * (nodes + 1)).ravel()
    masses = prior.pdf(x) * np.tile(half * weights, 20)
    for k, y in enumerate(Y):
        x = f(x) if k else x
        masses *= stats.norm.pdf(y, x)
    return x @ masses / masses.sum(), np.log(masses.sum())


def assert_ends_at(result, mean, loglik):
    assert result.mean[-1, 0] == pytest.approx(mean, abs=TOL * result.sd[-1, 0])
    assert result.loglik == pytest.approx(loglik, abs=TOL)


@pytest.mark.parametrize(
    ("prior", "f", "bounds", "domain"),
    [
        (stats.norm(), np.tanh, (-9, 9), None),
        (stats.norm(), np.abs, (-9, 9), None),
        (stats.uniform(), lambda x: 4 * x * (1 - x), (0, 1), [(0, 1)]),
    ],
    ids=["tanh", "abs", "logistic"],
)
def test_a_map_without_noise(prior, f, bounds, domain):
    result = GridFilter(TOL).run(Model(prior, Map(f), DIRECT, domain), Y)
    assert result.converged
    assert_ends_at(result, *by_the_first_state(prior, f, *bounds))


@pytest.mark.parametrize("f", [lambda x: np.maximum(x, 0), np.sign], ids=["clip", "sign"])
def test_a_map_that_makes_an_atom_is_right_or_flagged(f):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zakai.ToleranceWarning)
        try:
            result = GridFilter(TOL).run(Model(UNIT, Map(f), DIRECT), Y)
        except zakai.ModelError as error:
            assert "noise" in str(error)
            return
    if result.converged:
        assert_ends_at(result, *by_the_first_state(UNIT, f, -9, 9))


def test_a_constant_parameter_in_the_state():
    """Given the parameter the model is linear, so the truth is a mixture of Kalman filters."""
    signal = Map(lambda x: [x[0] * x[1], x[1]], Gaussian([0, 0], np.diag([0.5, 0])))
    result = GridFilter(TOL).run(Model([UNIT, Gaussian(0.5, 0.04)], signal, FIRST), Y)
    nodes, weights = special.roots_hermitenorm(30)
    given = [
        KalmanFilter().run(Model(UNIT, Map([[slope]], Gaussian(0, 0.5)), DIRECT), Y)
        for slope in 0.5 + 0.2 * nodes
    ]
    masses = weights / weights.sum() * np.exp([part.loglik for part in given])
    mean = np.average([part.mean[-1, 0] for part in given], weights=masses)
    assert result.converged
    assert_ends_at(result, mean, np.log(masses.sum()))


def test_paths_from_a_prior_with_a_known_axis():
    signal = Map([[0.8, 0.5], [-0.4, 0.9]], Gaussian([0, 0], 0.3))
    model = Model(Gaussian([1, 2], np.diag([1, 0])), signal, FIRST)
    result, truth = GridFilter(TOL).run(model, Y), KalmanFilter().smooth(model, Y)
    assert_allclose(result.most_probable_path(), truth.mean, rtol=0, atol=1e-4)
    assert_allclose(result.sample_paths(5, seed=1)[:, 0, 1], 2, rtol=0, atol=1e-4)
