from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, stats

import zakai
from zakai import Continuous, Counts, Diffusion, Gaussian, Likelihood, Map, Model, Sensor
from zakai.model import Domain, Step
from zakai.model.signals import linear_flow

UNIT, PAIR = Gaussian(0, 1), Gaussian([0, 0], 1)
BROWNIAN, WALK, DIRECT = Diffusion(0, 1), Map([[1.0]], UNIT), Sensor([[1.0]], UNIT)
STEP = Step(0.0, 1.0, 1.0)


def read(model, y, times=None, t0=None, inputs=None):
    return model._series(y, times, t0, inputs)


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.DataFrame({"y": [1.0, np.nan, 3.0]}),
    ],
)
def test_containers_and_their_missing_values(y):
    assert_array_equal(read(Model(UNIT, WALK, DIRECT), y).y, [[1], [np.nan], [3]])


def test_default_times():
    sampled, counted = (read(Model(UNIT, BROWNIAN, o), [1, 2]) for o in (DIRECT, Counts(np.exp)))
    assert (sampled.starts.tolist(), sampled.times.tolist()) == ([0, 0], [0, 1])
    assert (counted.starts.tolist(), counted.times.tolist()) == ([0, 1], [1, 2])


def test_a_map_takes_one_step_per_unit_and_its_t_is_where_it_lands():
    model = Model(zakai.Point(0), Map(lambda x, t: 10 * x + t), DIRECT)
    assert model.simulate([1, 4, 4], t0=0).x[:, 0].tolist() == [1, 1234, 1234]


@pytest.mark.parametrize(
    ("observation", "arguments", "message"),
    [
        (DIRECT, ([],), "not empty"),
        (DIRECT, ([1, np.inf],), "row 1 of y is infinite"),
        (DIRECT, ([1, "a"],), "row 1 is 'a'"),
        (DIRECT, ([[1], [1, 2]],), "row 1 of y differs"),
        (DIRECT, ([[1, 2]],), r"shape \(T, 1\)"),
        (DIRECT, ([1, 2], [0]), "one entry for each"),
        (DIRECT, ([1, 2], [0, np.nan]), "row 1 has no finite time"),
        (DIRECT, ([1, 2], [0, 1.5]), "one step per unit"),
        (DIRECT, ([1, 2], [0, 1e12]), "Rescale"),
        (DIRECT, ([1, 2], pd.date_range("2020", periods=2)), "dates into days"),
        (DIRECT, ([1, 2], [0, 1], 1), "no later"),
        (Sensor(lambda x, u: x + u, UNIT), ([1, 2],), "give inputs"),
        (Counts(np.exp), ([1, 2.5],), "row 1"),
        (Counts(np.exp), ([1, 2], [1, 1]), "no length"),
    ],
)
def test_bad_data_are_explained(observation, arguments, message):
    with pytest.raises(zakai.DataError, match=message):
        read(Model(UNIT, WALK, observation), *arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(UNIT, DIRECT, WALK), "signal is a"),
        (lambda: Model(UNIT, Map(0.9), DIRECT), r"\[\[a\]\]"),
        (lambda: Model(UNIT, Map(lambda x, rate: x), DIRECT), "any of t, dt and u"),
        (lambda: Model(UNIT, Map(lambda x: x if x > 0 else -x), DIRECT), "np.where"),
        (lambda: Model(UNIT, Map(lambda x: None), DIRECT), "real numbers"),
        (lambda: Model(PAIR, Map(lambda x: x.T), Sensor([[1, 0]], UNIT)), "one row per component"),
        (lambda: Model(PAIR, Map(np.eye(2), UNIT), Sensor([[1, 0]], UNIT)), "noise has 1"),
        (lambda: Model(PAIR, Diffusion(0, [1, 2, 3]), Sensor([[1, 0]], UNIT)), "sigma does not"),
        (lambda: Model(PAIR, BROWNIAN, DIRECT), "one column for each"),
        (lambda: Model(UNIT, WALK, Sensor(np.log, UNIT)), "h is NaN"),
        (lambda: Model(UNIT, WALK, Counts([[1.0]])), "rate is negative"),
        (lambda: Model(UNIT, WALK, Continuous([[1.0]], 0)), "need noise"),
        (lambda: Model(UNIT, WALK, Sensor([[1.0]], UNIT, period="360")), "period"),
        (lambda: Model(UNIT, WALK, DIRECT, [(1, 0)]), "low < high"),
        (lambda: Model(UNIT, WALK, DIRECT, [(50, 60)]), "no mass"),
        (lambda: Model(UNIT, WALK, DIRECT, names=["a", "b"]), "names"),
    ],
)
def test_bad_models_are_explained(build, message):
    with pytest.raises(zakai.ModelError, match=message):
        read(build(), [1, 2])


@pytest.mark.parametrize(
    ("sigma", "expected"),
    [
        (2, [[4, 0], [0, 4]]),
        ([1, 2], [[1, 0], [0, 4]]),
        ([[1], [2]], [[1, 2], [2, 4]]),
        (lambda x: x[0], [[9, 0], [0, 9]]),
        (lambda x: [x[0], 2], [[9, 0], [0, 4]]),
        (lambda x: [[x[0], 0], [1, 1]], [[9, 3], [3, 2]]),
    ],
)
@pytest.mark.parametrize("n", [1, 2, 5])
def test_every_form_of_sigma(sigma, expected, n):
    root = Diffusion(0, sigma)._sigma(np.full((2, n), 3.0), STEP)[..., -1]
    assert_allclose(root @ root.T, expected)


@pytest.mark.parametrize("span", [0.01, 2.0, 500.0])
def test_linear_flow_matches_the_lyapunov_equation(span):
    drift, offset, diffusion = np.array([[-1, 3], [-2, -0.5]]), np.array([1, 2]), np.diag([0, 2.0])
    flow, shift, noise = linear_flow(drift, offset, diffusion, span)
    exact, steady = linalg.expm(drift * span), linalg.solve_continuous_lyapunov(drift, -diffusion)
    assert_allclose(flow, exact, atol=1e-13)
    assert_allclose(shift, np.linalg.solve(drift, (exact - np.eye(2)) @ offset), atol=1e-13)
    assert_allclose(noise, steady - exact @ steady @ exact.T, atol=1e-13)


def test_wrapping_and_reflecting():
    circle, box = Domain([zakai.Periodic(0, 360)], 1), Domain([(0, 1)], 1)
    assert circle.wrap(np.array([[-1e-20, 360, 725, -5]])).tolist() == [[0, 0, 5, 355]]
    assert_allclose(box.reflect(np.array([[-0.2, 1.3, 2.4]])), [[0.2, 0.7, 0.4]])
    mean, cov = circle.moments(np.array([[350.0, 20]]), np.array([0.5, 0.5]))
    assert mean[0] == pytest.approx(5)
    assert cov[0, 0] == pytest.approx(-2 * np.log(np.cos(np.radians(15))) * np.degrees(1) ** 2)


def test_a_simulated_diffusion_has_its_stationary_law():
    model = Model(zakai.Point(1), Diffusion(lambda x: x - x**3, 1), DIRECT)
    path, x = model.simulate(np.arange(150.0), seed=1), np.linspace(-4, 4, 401)
    density = np.exp(x**2 - x**4 / 2)
    expected = integrate.simpson(x**2 * density, x=x) / integrate.simpson(density, x=x)
    assert np.mean(path.x**2) == pytest.approx(expected, abs=0.2)
    assert stats.kstest((path.y - path.x)[:, 0], "norm").pvalue > 1e-3


def test_simulated_increments_and_counts_integrate_along_the_path():
    signal, times = Diffusion(1.0, 0.0), [1.0, 3.0]
    path = Model(zakai.Point(0), signal, Continuous([[1.0]], 1e-9)).simulate(times, seed=1)
    assert_allclose(path.y[:, 0], [0.5, 4], atol=1e-7)
    path = Model(zakai.Point(0), signal, Counts([[1e8]])).simulate(times, seed=1)
    assert_allclose(path.y[:, 0], [0.5e8, 4e8], rtol=1e-3)


def test_simulation_repeats_with_its_seed_and_needs_samplers():
    model = Model(UNIT, WALK, DIRECT, [(-3, 3)])
    first, second = (model.simulate(range(5), seed=4) for _ in range(2))
    assert_array_equal(first.y, second.y)
    with pytest.raises(zakai.ModelError, match="sampler"):
        Model(UNIT, WALK, Likelihood(lambda y, x: -(x**2))).simulate([0, 1])


def test_a_function_may_write_to_its_argument():
    def logpdf(y, x):
        x -= y
        return -(x[0] ** 2)

    x = np.array([[0.0, 1.0]])
    observation = Likelihood(logpdf)
    values = observation._log_likelihoods(x, zakai.model.read_series(WALK, observation, [1, 3]))
    assert (values.tolist(), x.tolist()) == ([[-1, 0], [-9, -4]], [[0, 1]])


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_returned_matrix_of_noises_is_one_whatever_the_number_of_states(n):
    matrix, step = np.array([[1.0, 2.0], [0.0, 3.0]]), zakai.model.Step(0, 1, 1)
    sigma = zakai.Diffusion(0, lambda x: matrix)._sigma(np.zeros((2, n)), step)
    assert np.array_equal(sigma[..., -1], matrix)


def test_a_time_step_that_the_user_has_bound_stands():
    signal = zakai.Map(partial(lambda x, dt: x + dt, dt=0.01))
    model = zakai.Model(zakai.Point(0), signal, zakai.Sensor([[1.0]], zakai.Gaussian(0, 1)))
    assert model.simulate([1, 2], seed=1, t0=0).x[-1, 0] == pytest.approx(0.02)
