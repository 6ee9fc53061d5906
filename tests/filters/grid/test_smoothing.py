"""Everything that conditions on later data, or looks ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import zakai
from tests.filters.grid.checks import (
    LINEAR,
    PLANE,
    UNEVEN,
    UNIT,
    against_kalman,
    assert_matches,
    assert_moments,
    gappy_data,
)
from tests.joint_gaussian import condition
from zakai import Gaussian, GridFilter, KalmanFilter, Map, Model, Sensor


@pytest.fixture(scope="module", params=LINEAR)
def pair(request):
    model = LINEAR[request.param]
    return [f.run(model, gappy_data(model), UNEVEN) for f in (GridFilter(1e-7), KalmanFilter())]


@pytest.mark.parametrize("model", LINEAR.values(), ids=LINEAR)
def test_smoothing_on_uneven_times_with_gaps(model):
    y = gappy_data(model)
    result = against_kalman(1e-7, model, y, UNEVEN, method="smooth")
    truth = KalmanFilter().smooth(model, y, UNEVEN)
    for k in range(len(y)):
        law = truth.posterior(k)
        x = law.sample(500, seed=1)
        assert np.abs(result.posterior(k).pdf(x) / law.pdf(x) - 1).mean() < 1e-7


def test_predicted(pair):
    result, truth = pair
    for k in range(len(UNEVEN)):
        assert_moments(result.predicted(k), truth.predicted(k), 1e-7)


def test_forecast(pair):
    assert_matches(*(r.forecast([11.5, 12, 30]) for r in pair), 1e-7)


def test_predicted_observations_and_residuals(pair):
    result, truth = pair
    assert_allclose(result.predicted_observations(), truth.predicted_observations(), atol=1e-6)
    assert_allclose(result.residuals(), truth.residuals(), rtol=0, atol=1e-6)


def test_the_most_probable_path_of_a_linear_model_is_the_smoothed_mean(pair):
    result = pair[0]
    truth = KalmanFilter().smooth(result.model, gappy_data(result.model), UNEVEN)
    assert_allclose((result.most_probable_path() - truth.mean) / truth.sd, 0, atol=1e-5)


def test_the_most_probable_path_takes_the_better_of_two_modes():
    y = np.array([3.0, 2.5, 4.0, 3.2])
    signal = Map(lambda x: 0.9 * x + 0.1, Gaussian(0, 0.25))
    model = Model(UNIT, signal, Sensor(np.square, Gaussian(0, 0.5)))

    def cost(x):
        moves = x[1:] - 0.9 * x[:-1] - 0.1
        return x[0] ** 2 / 2 + 2 * moves @ moves + np.sum((y - x**2) ** 2)

    best = min((optimize.minimize(cost, s * np.sqrt(y)) for s in (-1, 1)), key=lambda r: r.fun)
    assert_allclose(GridFilter().run(model, y).most_probable_path()[:, 0], best.x, atol=1e-5)


@pytest.mark.parametrize("d", [1, 2])
def test_sampled_paths_have_the_joint_law(d):
    flow, noise = np.array([[0.9, 0.4], [-0.3, 0.8]])[:d, :d], PLANE.prior.cov[:d, :d] / 4
    origin, h, y, n = np.zeros(d), np.eye(1, d), [0.3, np.nan, 2.0], 3000
    model = Model(Gaussian(origin, 1), Map(flow, Gaussian(origin, noise)), Sensor(h, UNIT))
    result = GridFilter().run(model, y, [1, 2, 3], t0=0)
    paths = result.sample_paths(n, seed=1)
    assert paths.shape == (n, 3, d)
    assert_array_equal(result.sample_paths(4, seed=2), result.sample_paths(4, seed=2))
    mean, _, _, joint = condition(origin, np.eye(d), [(flow, 0, noise)] * 3, [(h, 0, 1)] * 3, y)
    white = np.linalg.solve(np.linalg.cholesky(joint), (paths - mean).reshape(n, -1).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / n**0.5)
    assert_allclose(np.cov(white), np.eye(3 * d), atol=5 / n**0.5)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("model", LINEAR.values(), ids=LINEAR)
def test_a_fixed_lag_stream(model):
    y, stream = gappy_data(model), GridFilter(1e-7).start(model, lag=3)
    for k, t in enumerate(UNEVEN):
        stream.step(y[k], t)
        truth = KalmanFilter().smooth(model, y[: k + 1], UNEVEN[: k + 1])
        for back in {min(k, 1), min(k, 3)}:
            assert_moments(stream.smoothed(back), truth.posterior(k - back), 1e-7)
    with pytest.raises(zakai.SettingsError, match="lag"):
        stream.smoothed(4)


def test_a_lag_longer_than_a_stream_usually_remembers():
    model, y = LINEAR["line"], np.sin(np.arange(200))
    stream = GridFilter().start(model, lag=120)
    for k, reading in enumerate(y):
        stream.step(reading, k / 100)
    truth = KalmanFilter().smooth(model, y, np.arange(200) / 100)
    assert_moments(stream.smoothed(), truth.posterior(79), 1e-6)
    assert stream.loglik == pytest.approx(truth.loglik, abs=1e-6)


def test_branches_on_unlike_engines_carry_on_together():
    """The kinked component needs adaptive panels, and the smooth one keeps an even lattice."""
    kinked, smooth = stats.uniform(-9, 1), zakai.Gaussian(0, 1)
    signal = zakai.Map([[1.0]], zakai.Gaussian(0, 1e-4))
    sensor = zakai.Sensor([[1.0]], zakai.Gaussian(0, 25))
    model = zakai.Model(zakai.Mixture([1, 1], [kinked, smooth]), signal, sensor)
    result = zakai.GridFilter(1e-6).run(model, [-4.0, -5.0, -3.0])
    later = result.forecast([3, 4])
    assert later.converged
    assert later.mean[-1, 0] == pytest.approx(result.mean[-1, 0], abs=1e-6)
    assert later.cov[-1, 0, 0] == pytest.approx(result.cov[-1, 0, 0] + 2e-4, abs=1e-5)
