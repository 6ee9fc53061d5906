"""The trapezoid rule on a grid of the user's choosing."""

import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from tests.filters.grid.checks import PLANE, UNIT, WALK, assert_matches
from zakai import Diffusion, Gaussian, Grid, GridFilter, KalmanFilter, Map, Model, Sensor
from zakai.schemes import Quadrature
from zakai.schemes.operators import signal_alone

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


TURN, SKEWED = [[0.8, -0.3], [0.2, 0.7]], Gaussian([0.1, 0], [[0.3, 0.1], [0.1, 0.2]])
BOTH = Sensor(np.eye(2), Gaussian([0, 0], 0.5))


@pytest.mark.parametrize(
    "signal",
    [Map(TURN, SKEWED), Map(0.8 * np.eye(2), Gaussian([0, 0], 0.3)), PLANE.signal],
    ids=["map", "separable", "diffusion"],
)
def test_a_large_plane_takes_little_memory(signal):
    model, y = Model(Gaussian([0, 0], 1), signal, BOTH), [[1, 0], [0.5, -1], [0, 0.3]]
    GridFilter(0.5, grid=Grid([(-9, 9)] * 2, 61)).run(model, y)  # imports are not counted
    tracemalloc.start()
    result = GridFilter(grid=Grid([(-9, 9)] * 2, 301)).smooth(model, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # its matrix would take 65 GB
    assert_matches(result, KalmanFilter().smooth(model, y), 1e-6)


def test_a_long_line_holds_a_narrow_kernel_as_a_band():
    def logpdf(x_new, x):
        return -((x_new - 0.9 * x) ** 2) / 0.02 - np.log(0.02 * np.pi) / 2

    model, grid = Model(UNIT, zakai.Transition(logpdf), WALK.observation), Grid([(-9, 9)], 4001)
    tracemalloc.start()
    result = GridFilter(grid=grid).smooth(model, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4001**2
    truth = KalmanFilter().smooth(model._with(signal=Map([[0.9]], Gaussian(0, 0.01))), Y)
    assert_matches(result, truth, 1e-6)


def test_a_move_beyond_the_kernel_s_first_reach_is_followed():
    sharp = Sensor(np.eye(2), Gaussian([0, 0], 0.04))
    model, y = Model(Gaussian([0, 0], 0.04), Map(TURN, SKEWED), sharp), [[0, 0], [9.5, 0]]
    result = GridFilter(1e-5, grid=Grid([(-3, 11), (-4, 4)], [141, 81])).smooth(model, y)
    assert_matches(result, KalmanFilter().smooth(model, y), 1e-5)


@pytest.mark.parametrize(
    ("noise", "domain", "bounds"),
    [
        (zakai.Mixture([3, 1], [SKEWED, Gaussian([1, -1], 0.4)]), None, [(-8, 8)] * 2),
        (SKEWED, [zakai.Periodic(-2, 2), None], [(-2, 2), (-8, 8)]),
    ],
    ids=["mixture", "cylinder"],
)
def test_gridding_is_the_plain_sum(noise, domain, bounds):
    signal = Map(lambda x: [x[0] + x[1], np.sin(np.pi * x[0] / 2)], noise)
    model, grid = Model(Gaussian([0, 0], 1), signal, BOTH, domain), Grid(bounds, 47)
    mesh, rng = grid._mesh(model), np.random.default_rng(0)
    equation = signal_alone(model, mesh, 0.0, 1.0, None)
    gaps = mesh.points[:, :, None] - equation.image(mesh.points)[:, None]
    turns = [-12, -8, -4, 0, 4, 8, 12, 16, -16] if domain else [0]
    matrix = sum(noise.pdf(gaps + np.reshape([turn, 0], (2, 1, 1))) for turn in turns)
    matrix *= mesh.weights[:, None]
    operator, values = Quadrature().step(equation), rng.random(mesh.size)
    assert not isinstance(operator, np.ndarray)
    assert_allclose(operator @ values, matrix @ values, rtol=1e-11)
    assert_allclose(operator.T @ values, matrix.T @ values, rtol=1e-11)


def test_a_prior_beyond_the_grid_is_harmless_once_the_data_rule_it_out():
    model = Model(Gaussian(0, 1e4), WALK.signal, WALK.observation)
    result = GridFilter(grid=Grid([(-10, 10)], 81)).run(model, Y)
    assert_matches(result, KalmanFilter().run(model, Y), 1e-6)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (Model(Gaussian(0, 25), WALK.signal, Sensor(np.square, Gaussian(0, 0.1))), [16.0]),
        (
            Model(
                Gaussian(4, 0.04),
                Map([[1.0]], zakai.Mixture([999, 1], [Gaussian(0, 0.01), Gaussian(50, 1)])),
                WALK.observation,
            ),
            [4.0, np.nan],
        ),
    ],
    ids=["mirror image", "leap"],
)
@pytest.mark.parametrize("domain", [None, [(-20, None)]], ids=["open", "walled"])
def test_a_mode_far_outside_the_grid_is_not_passed_over(model, y, domain):
    model = Model(model.prior, model.signal, model.observation, domain)
    with pytest.warns(zakai.ToleranceWarning, match="left the grid"):
        assert not GridFilter(1e-4, grid=Grid([(2, 6)], 181)).run(model, y).converged


@pytest.mark.parametrize("observation", [WALK.observation, zakai.Continuous([[1.0]], 0.7)])
def test_a_nonlinear_diffusion_needs_few_nodes(observation):
    model = Model(Gaussian(0, 0.5), Diffusion(lambda x: -np.clip(x, -30, 30), 1), observation)
    data = [0.4, -0.3, 0.5], [0.5, 1, 1.5], 0
    result = GridFilter(1e-7, grid=Grid([(-6, 6)], 41)).smooth(model, *data)
    truth = KalmanFilter().smooth(model._with(signal=Diffusion([[-1.0]], 1)), *data)
    assert_matches(result, truth, 1e-7)


def test_without_a_check_a_stream_has_no_estimate_but_names_lost_mass():
    model = Model(Gaussian(0, 0.1), Diffusion(3.0, 0.5), WALK.observation)
    stream = GridFilter(1e-3, Quadrature(), Grid([(-3, 3)], 61), check=False).start(model)
    assert stream.step(0.1, 0.1).error is stream.converged is None
    with pytest.warns(zakai.ToleranceWarning, match=r"^A share .* left the grid"):
        assert stream.step(np.nan, 1).converged is None


@pytest.mark.parametrize("signal", [WALK.signal, Map([[0.9]], UNIT)], ids=["diffusion", "map"])
def test_a_known_start_between_the_nodes_costs_no_accuracy(signal):
    model = Model(zakai.Point(0.23), signal, WALK.observation)
    result = GridFilter(1e-7, grid=Grid([(-10, 10)], 41)).smooth(model, Y)
    assert_matches(result, KalmanFilter().smooth(model, Y), 1e-7)


def test_nodes_beyond_a_wall_are_left_out():
    model = Model(UNIT, Map([[0.9]], UNIT), WALK.observation, [(-10.05, None)])
    result = GridFilter(grid=Grid([(-14, 10)], 97)).run(model, Y)
    assert result.posterior(0).nodes.min() == -10
    assert_matches(result, KalmanFilter().run(Model(UNIT, model.signal, WALK.observation), Y), 1e-6)
