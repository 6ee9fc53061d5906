"""Where a run's blocks end changes none of its numbers."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import zakai
from zakai import Gaussian, Map, Model, Sensor
from zakai.filters.particle import memory

MODEL = Model(Gaussian(0, 1), Map([[0.9]], Gaussian(0, 1)), Sensor([[1.0]], Gaussian(0, 1)))


@pytest.mark.parametrize("count", [32, 33, 45])
@pytest.mark.parametrize("method", [zakai.ParticleFilter, zakai.EnsembleKalmanFilter])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_replayed_run_is_the_run_that_kept_every_state(monkeypatch, count, method, smooth):
    y, calls = np.sin(np.arange(count)), []
    run = method(1000, 1).smooth if smooth else method(1000, 1).run
    whole = run(MODEL, y)
    monkeypatch.setattr(memory, "_KEEP_ALL_BYTES", 0)
    parts = pickle.loads(pickle.dumps(run(MODEL, y, progress=lambda *done: calls.append(done))))
    for name in ("mean", "cov", "logliks", "ess"):
        assert_array_equal(getattr(parts, name), getattr(whole, name))
    for k in (count - 1, 0, 16, 15, 31):
        assert_array_equal(parts.posterior(k).points, whole.posterior(k).points)
        assert_array_equal(parts.predicted(k).points, whole.predicted(k).points)
    assert_array_equal(parts.sample_paths(3, 1), whole.sample_paths(3, 1))
    total = 2 * count - 1 if smooth else count
    assert calls == [(done + 1, total) for done in range(total)]
