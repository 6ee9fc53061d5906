"""What must hold for any data."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.filters.grid.checks import assert_moments
from zakai import Diffusion, Gaussian, GridFilter, KalmanFilter, Likelihood, Map, Model, Sensor

TOL = 1e-6
quick = settings(max_examples=6, deadline=None, derandomize=True, database=None)
readings = st.lists(st.floats(-3, 3), min_size=2, max_size=5).map(np.array)


def bent(shift=0.0, scale=1.0):
    """One nonlinear model, for the state shift + scale × z."""

    def f(x):
        z = (x - shift) / scale
        return shift + scale * (0.7 * z + np.sin(z))

    sensor = Sensor(lambda x: 2 * np.tanh((x - shift) / scale), Gaussian(0, 0.5))
    return Model(Gaussian(shift, scale**2), Map(f, Gaussian(0, 0.3 * scale**2)), sensor)


@quick
@given(readings, st.floats(-1e3, 1e3), st.floats(-9, 9))
def test_shifting_and_scaling_the_state(y, distance, digits):
    scale = 10**digits
    plain, moved = (GridFilter(TOL).run(m, y) for m in (bent(), bent(distance * scale, scale)))
    assert_allclose((moved.mean / scale - distance - plain.mean) / plain.sd, 0, atol=2 * TOL)
    assert_allclose(moved.sd, scale * plain.sd, rtol=2 * TOL)
    assert moved.loglik == pytest.approx(plain.loglik, abs=2 * TOL)


def turned(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def logpdf(y, x):
        first, second = turn.T @ x
        return -0.5 * (y[0] - first - 0.5 * np.sin(second)) ** 2

    prior = Gaussian(turn @ [1, 0], turn @ np.diag([1, 0.3]) @ turn.T)
    return turn, Model(prior, Diffusion([[-0.3, 1], [-1, -0.3]], 0.5), Likelihood(logpdf))


@settings(quick, max_examples=3)
@given(readings, st.floats(0.1, 6))
def test_rotating_the_plane(y, angle):
    turn, model = turned(angle)
    plain, moved = (GridFilter(TOL).run(m, y) for m in (turned(0)[1], model))
    assert_allclose(moved.mean, plain.mean @ turn.T, rtol=0, atol=3 * TOL)
    assert_allclose(moved.cov, turn @ plain.cov @ turn.T, rtol=0, atol=4 * TOL)
    assert moved.loglik == pytest.approx(plain.loglik, abs=2 * TOL)


@quick
@given(readings, st.lists(st.floats(0.01, 0.99), min_size=1, max_size=3))
def test_empty_rows_change_nothing(y, extra):
    model = Model(bent().prior, Diffusion(lambda x: -np.tanh(x), 0.8), bent().observation)
    padded = np.insert(y, 1, np.full(len(extra), np.nan))
    times = np.insert(np.arange(len(y), dtype=float), 1, sorted(extra))
    plain, full = GridFilter(TOL).run(model, y), GridFilter(TOL).run(model, padded, times)
    assert_allclose((full.mean[~np.isnan(padded)] - plain.mean) / plain.sd, 0, atol=2 * TOL)
    assert full.loglik == pytest.approx(plain.loglik, abs=2 * TOL)


@quick
@given(readings)
def test_a_stream_equals_a_run(y):
    model = bent()
    result, stream = GridFilter(TOL).run(model, y), GridFilter(TOL).start(model)
    for k, reading in enumerate(y):
        assert_moments(stream.step(reading, k).posterior, result.posterior(k), 2 * TOL)
    assert stream.loglik == pytest.approx(result.loglik, abs=2 * TOL)


@settings(quick, max_examples=15)
@given(readings, st.integers(2, 9), st.floats(-1.2, 1.2), st.floats(-3, 1), st.floats(-2, 2))
def test_the_estimate_bounds_the_true_error(y, digits, slope, signal_digits, noise_digits):
    signal = Map([[slope]], Gaussian(0, 10**signal_digits))
    model = Model(Gaussian(0, 1), signal, Sensor([[1.0]], Gaussian(0, 10**noise_digits)))
    result, truth = GridFilter(10.0**-digits).run(model, y), KalmanFilter().run(model, y)
    law = truth.posterior(-1)
    x, spacing = np.linspace(*(law.mean[0] + law.sd[0] * np.array([-9, 9])), 400, retstep=True)
    errors = (
        np.max(np.abs(result.mean - truth.mean) / truth.sd),
        np.abs(result.posterior(-1).pdf(x) - law.pdf(x)).sum() * spacing,
        abs(result.loglik - truth.loglik),
    )
    assert result.converged
    assert np.all(np.array(errors) <= np.array(astuple(result.error)) + 1e-12)
