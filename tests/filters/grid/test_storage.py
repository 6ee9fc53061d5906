"""Pickles, and posteriors that are replayed from checkpoints."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import zakai
from tests.filters.grid.checks import LINEAR, UNEVEN, WALK, assert_moments, gappy_data
from zakai import GridFilter, KalmanFilter

every_model = pytest.mark.parametrize("model", LINEAR.values(), ids=LINEAR)


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def test_a_filter_pickles():
    method = GridFilter(1e-4, grid=zakai.Grid([(-7, 7)], [141]), max_nodes=10_000)
    assert copied(method) == method and hash(copied(method)) == hash(method)


@every_model
@pytest.mark.parametrize("method", ["run", "smooth"])
def test_a_result_pickles(model, method):
    result = getattr(GridFilter(), method)(model, gappy_data(model), UNEVEN)
    law, x = result.posterior(4), result.mean.T
    copy = copied(result)
    assert (copy.loglik, copy.error, copy.converged) == (result.loglik, result.error, True)
    assert_array_equal(copy.mean, result.mean)
    assert_allclose(copy.posterior(4).pdf(x), law.pdf(x), rtol=1e-10)
    assert_allclose(copied(law).pdf(x), law.pdf(x), rtol=1e-10)
    assert_allclose(copy.forecast([20]).cov, result.forecast([20]).cov, rtol=1e-10)


@every_model
def test_a_stream_pickles_and_its_copy_is_independent(model):
    y, stream = gappy_data(model), GridFilter().start(model, lag=2)
    for k in range(4):
        stream.step(y[k], UNEVEN[k])
    copy, before = copied(stream), stream.loglik
    copy.step(y[4], UNEVEN[4])
    assert stream.loglik == before
    stream.step(y[4], UNEVEN[4])
    assert copy.loglik == pytest.approx(stream.loglik, abs=1e-12)
    assert_moments(copy.smoothed(), stream.smoothed(), 1e-10)


@pytest.mark.parametrize("method", ["run", "smooth"])
@pytest.mark.parametrize(("name", "length"), [("line", 2500), ("plane", 70)])
def test_checkpoints_replay_to_the_same_posterior(name, length, method):
    model, times = LINEAR[name], np.arange(length)
    y = model.simulate(times, seed=1).y
    result, truth = (getattr(f, method)(model, y) for f in (GridFilter(), KalmanFilter()))
    rows = [length - 1, 0, length // 2, 17, length // 2 + 1, 16, length - 1, 0]
    seen = {}
    for k in rows:
        law, x = result.posterior(k), truth.posterior(k).sample(10, seed=1)
        assert_allclose(law.pdf(x), truth.posterior(k).pdf(x), rtol=1e-5)
        assert_allclose(law.expect(lambda x: x), result.mean[k], rtol=0, atol=1e-6)
        assert_allclose(law.pdf(x), seen.setdefault(k, law.pdf(x)), rtol=1e-12)


def test_a_result_keeps_no_table_for_each_row():
    sizes = [len(pickle.dumps(GridFilter().run(WALK, np.sin(np.arange(n))))) for n in (500, 5000)]
    assert (sizes[1] - sizes[0]) / 4500 < 200  # bytes: the data and moments, but no density
