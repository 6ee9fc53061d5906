"""Data that pull the state far into the tails of earlier posteriors."""

import numpy as np
import pytest

import zakai
from tests.filters.grid.checks import SLOW_WALK, UNIT, against_kalman, assert_moments
from zakai import Gaussian, Map, Model, Sensor


def after_calm(surprise):
    return SLOW_WALK, np.concatenate([np.zeros(30), surprise])


def sets_off(shape):
    """A target at rest whose speed jumps by 25 times the sd of a step's change in speed."""
    signal = Map([[1, 1], [0, 1]], Gaussian([0, 0], 0.1**2 * np.array(shape)))
    model = Model(Gaussian([0, 0], 1), signal, Sensor([[1, 0]], UNIT))
    return model, np.concatenate([np.zeros(20), 2.5 * np.arange(1, 13)])


SURPRISES = {
    "outlier of 10": after_calm([10] + [0] * 10),
    "outlier of 30": after_calm([30] + [0] * 10),
    "level shift of 5": after_calm([5] * 30),
    "target, full-rank noise": sets_off([[1 / 3, 1 / 2], [1 / 2, 1]]),
    "target, singular noise": sets_off([[1 / 4, 1 / 2], [1 / 2, 1]]),
}
every_surprise = pytest.mark.parametrize(("model", "y"), SURPRISES.values(), ids=SURPRISES)


@every_surprise
@pytest.mark.parametrize("method", ["run", "smooth"])
def test_a_run_matches_kalman(model, y, method):
    against_kalman(1e-6, model, y, method=method)


@every_surprise
def test_a_stream_matches_kalman(model, y):
    stream, truth = zakai.GridFilter(1e-6).start(model), zakai.KalmanFilter().start(model)
    for t, reading in enumerate(y):
        assert_moments(stream.step(reading, t).posterior, truth.step(reading, t).posterior, 1e-6)
    assert stream.converged
    assert stream.loglik == pytest.approx(truth.loglik, abs=1e-6)
