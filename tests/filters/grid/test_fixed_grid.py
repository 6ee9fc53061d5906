"""The trapezoid rule on a grid of the user's choosing."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from tests.filters.grid.checks import PLANE, UNIT, WALK, assert_matches
from zakai import Diffusion, Grid, GridFilter, KalmanFilter, Map, Model, Sensor

Y = [1.0, np.nan, 0.3, -0.8]


def quietly(grid, model, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zakai.ToleranceWarning)
        return GridFilter(grid=grid).run(model, y)


def test_a_smooth_model_converges_faster_than_any_power():
    truth = KalmanFilter().run(WALK, Y).loglik
    results = [quietly(Grid([(-10, 10)], [n]), WALK, Y) for n in (13, 25, 49)]
    errors = np.array([abs(result.loglik - truth) for result in results])
    orders = -np.diff(np.log2(errors + 1e-16))
    assert orders[0] > 6 and orders[1] > 2 * orders[0] and errors[-1] < 1e-12
    assert [result.converged for result in results[::2]] == [False, True]
    for result, error in zip(results[:2], errors, strict=False):
        assert error / 1.1 <= result.error.loglik <= 10 * error


def test_a_density_that_ends_at_a_wall_converges_at_second_order():
    model = Model(stats.uniform(0, 1), Map([[1.0]], UNIT), Sensor([[1.0]], UNIT), [(0, 1)])
    truth = np.log(stats.norm.cdf(0.3) - stats.norm.cdf(-0.7))
    errors = [abs(quietly(Grid([(0, 1)], [n]), model, [0.3]).loglik - truth) for n in (11, 21, 41)]
    assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)
    assert errors[-1] < 1e-4


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize(
    ("model", "y", "grid"),
    [
        (WALK, Y, Grid([(-10, 10)], [141])),
        (PLANE, [[1, 0], [0.5, np.nan]], Grid([(-8, 8), (-7, 7)], [51, 45])),
    ],
    ids=["line", "plane"],
)
def test_a_fine_grid_matches_kalman(model, y, grid, method):
    result = getattr(GridFilter(1e-6, grid=grid), method)(model, y)
    truth = getattr(KalmanFilter(), method)(model, y)
    assert_matches(result, truth, 1e-6)
    x = truth.posterior(0).sample(20, seed=1)
    assert_allclose(result.posterior(0).pdf(x), truth.posterior(0).pdf(x), rtol=1e-5)


def test_a_grid_round_a_circle_counts_its_shared_end_once():
    sensor = Sensor([[1.0]], stats.vonmises(2), period=2 * np.pi)
    prior, circle = stats.uniform(-np.pi, 2 * np.pi), zakai.Periodic(-np.pi, np.pi)
    model = Model(prior, Diffusion(0.5, 0.6), sensor, [circle])
    method = GridFilter(grid=Grid([(-np.pi, np.pi)], [65]))
    result = method.run(model, [0.3, 1.2, -2.8, 2], 0.5 * np.arange(4))
    assert result.converged
    assert result.loglik == pytest.approx(-7.4005756780, abs=1e-9)


def test_a_step_without_a_density_is_refused():
    model = Model(UNIT, Map([[0.5]]), WALK.observation)
    with pytest.raises(zakai.ModelError, match="Leave grid out"):
        GridFilter(grid=Grid([(-7, 7)], [141])).run(model, Y)
