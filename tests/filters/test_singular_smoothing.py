"""Smoothing where noise is singular, against the conditioned joint Gaussian."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm, solve_discrete_lyapunov

import zakai
from tests.joint_gaussian import condition
from zakai import Continuous, Diffusion, Exact, Gaussian, Map, Model, Sensor

KALMAN = zakai.KalmanFilter()
SMOOTHERS = [KALMAN, zakai.ExtendedKalmanFilter(), zakai.UnscentedKalmanFilter()]
each_smoother = pytest.mark.parametrize("smoother", SMOOTHERS, ids=lambda f: type(f).__name__)


def arma(autoregressive, moving_average):
    """The stationary covariance, F and Q of Harvey's form, whose first state is the series."""
    d = max(len(autoregressive), len(moving_average) + 1)
    flow, shock = np.eye(d, k=1), np.eye(d)[0]
    flow[: len(autoregressive), 0] = autoregressive
    shock[1 : len(moving_average) + 1] = moving_average
    noise = np.outer(shock, shock)
    cov = solve_discrete_lyapunov(flow, noise)
    return (cov + cov.T) / 2, flow, noise


def truth(cov, flow, noise, sensor, y, error=0.0):
    d, m = len(flow), len(sensor)
    moves = [(np.eye(d), np.zeros(d), 0 * noise)] + [(flow, np.zeros(d), noise)] * (len(y) - 1)
    return condition(
        np.zeros(d), cov, moves, [(sensor, np.zeros(m), error * np.eye(m))] * len(y), y
    )


def model_of(cov, flow, noise, observation):
    return Model(Gaussian(np.zeros(len(cov)), cov), Map(flow, Gaussian(0, noise)), observation)


def series(count):
    k = np.arange(count)
    return np.sin(1.7 * k) + np.cos(0.3 * k**2)


def assert_exact(result, expected, atol=1e-9):
    assert_allclose(result.mean, expected[0], rtol=0, atol=atol)
    assert_allclose(result.cov, expected[1], rtol=0, atol=atol)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.03, 0.3]), st.sampled_from([0.0, 1e-16]))
def test_random_pairs_of_arma_series_with_missing_readings(seed, missing, error):
    rng = np.random.default_rng(seed)

    def polynomial(degree, largest):
        return np.atleast_1d(np.poly(rng.uniform(-largest, largest, degree)))[1:]

    parts = [
        arma(-polynomial(rng.integers(3), 0.8), polynomial(rng.integers(1, 4), 1.1))
        for _ in range(2)
    ]
    cov, flow, noise = (block_diag(*pair) for pair in zip(*parts, strict=True))
    sensor = np.eye(len(flow))[[0, len(parts[0][0])]]
    # In turned axes no zero is exact.
    turn = np.linalg.qr(rng.normal(size=flow.shape))[0] if seed % 2 else np.eye(len(flow))
    cov, flow, noise = (turn @ matrix @ turn.T for matrix in (cov, flow, noise))
    sensor, y = sensor @ turn.T, rng.normal(size=(70, 2))
    y[rng.random(y.shape) < missing] = np.nan
    result = KALMAN.smooth(model_of(cov, flow, noise, Sensor(sensor, Gaussian([0, 0], error))), y)
    assert_exact(result, truth(cov, flow, noise, sensor, y, error))


@each_smoother
def test_a_seasonal_moving_average_in_levels(smoother):
    period = 4
    cov, flow, noise = arma([], np.convolve([1, -0.4], [1, 0, 0, 0, -0.55])[1:])
    levels = period + 1
    flow = block_diag(np.eye(levels, k=-1), flow)
    flow[0, [0, period - 1, period, levels]] = 1, 1, -1, 1
    cov, noise = block_diag(np.eye(levels), cov), block_diag(np.zeros((levels, levels)), noise)
    sensor, y = flow[:1], series(30)
    result = smoother.smooth(model_of(cov, flow, noise, Sensor(sensor, Gaussian(0, 0))), y)
    assert_exact(result, truth(cov, flow, noise, sensor, y))


@each_smoother
def test_a_moving_average_given_as_functions(smoother):
    cov, flow, noise = arma([0.3], [0.5])
    signal, y = Map(lambda x: flow @ x, Gaussian(0, noise)), series(80)
    model = Model(Gaussian([0, 0], cov), signal, Sensor(lambda x: x[0], Gaussian(0, 0)))
    assert_exact(smoother.smooth(model, y), truth(cov, flow, noise, np.eye(1, 2), y))


def test_the_start_of_a_long_series_and_of_a_stream():
    parts, y = arma([], [0.5]), series(1500)
    model, expected = model_of(*parts, Exact(0)), truth(*parts, np.eye(1, 2), y[:100])
    assert_allclose(KALMAN.smooth(model, y).mean[:100], expected[0], rtol=0, atol=1e-10)
    stream = KALMAN.start(model, lag=99)
    for time, value in enumerate(y[:100]):
        stream.step(value, time)
    assert_allclose(stream.smoothed(99).mean, expected[0][0], rtol=0, atol=1e-10)


def test_rows_at_one_time_are_one_row():
    cov, flow, noise = (block_diag(part, part) for part in arma([], [0.5]))
    model, y = model_of(cov, flow, noise, Exact([0, 2])), series(140).reshape(70, 2)
    apart = np.where(np.tile(np.eye(2), (70, 1)), y.repeat(2, axis=0), np.nan)
    result = KALMAN.smooth(model, apart, np.arange(70).repeat(2))
    expected = truth(cov, flow, noise, np.eye(4)[[0, 2]], y)
    assert_exact(result, [part.repeat(2, axis=0) for part in expected[:2]])


@each_smoother
def test_sampled_paths_have_the_joint_law(smoother):
    parts, y, count = arma([], [0.5]), series(70), 4000
    mean, _, _, joint = truth(*parts, np.eye(1, 2), y)
    paths = smoother.smooth(model_of(*parts, Exact(0)), y).sample_paths(count, seed=1)
    first, sd = paths[:, 0, 1], np.sqrt(joint[1, 1])
    assert abs(first.mean() - mean[0, 1]) < 4 * sd / np.sqrt(count)
    assert first.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * count))
    # The first shock fixes all the others.
    shocks = (first[:, None] - mean[0, 1]) * joint[1, 1::2] / joint[1, 1] + mean[:, 1]
    assert_allclose(paths[:, :, 1], shocks, rtol=0, atol=1e-9)


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("observation", [Sensor([[1, 0]], Gaussian(0, 1)), Continuous([[1, 0]], 1)])
def test_a_mode_that_decays_without_noise(observation, is_discrete):
    """With no noise the smoothed means lie on one orbit, which starts where a static fit says."""
    drift, y = np.array([[-0.6, 0.5], [0.5, -0.6]]), series(60)
    flow, times = expm(drift), np.arange(1.0, 61)
    signal = Map(flow) if is_discrete else Diffusion(drift, np.zeros((2, 1)))
    powers = np.array([np.linalg.matrix_power(flow, k) for k in range(61)])
    accrues = isinstance(observation, Continuous) and not is_discrete
    seen = (np.linalg.solve(drift, np.diff(powers, axis=0)) if accrues else powers[1:])[:, 0]
    if accrues:  # the energy of h along the orbit, by Lyapunov's equation
        gram = np.linalg.solve(np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift), [-1, 0, 0, 0])
        gram = gram.reshape(2, 2) - powers[-1].T @ gram.reshape(2, 2) @ powers[-1]
    else:
        gram = seen.T @ seen
    start = np.linalg.solve(np.eye(2) + gram, seen.T @ y)
    result = KALMAN.smooth(Model(Gaussian([0, 0], 1), signal, observation), y, times, 0.0)
    assert_allclose(result.mean, powers[1:] @ start, rtol=0, atol=1e-9)


def test_a_component_that_becomes_far_smaller_than_the_others():
    flow = np.array([[0.01, 0, 0], [1, 0, 0], [-1.1, 0.9, 0.6]])
    parts, y = (np.eye(3), flow, np.diag([0, 0.25, 4])), series(40)
    sensor = np.array([[1.2, 0.6, -1.4]])
    result = KALMAN.smooth(model_of(*parts, Sensor(sensor, Gaussian(0, 0))), y)
    assert_exact(result, truth(*parts, sensor, y))
