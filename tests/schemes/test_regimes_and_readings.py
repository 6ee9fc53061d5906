"""Switching signals and Exact readings, on fixed and moving grids."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import zakai
from tests.filters.grid.checks import DIRECT, PLANE, UNIT, assert_matches
from tests.filters.grid.fourier import fourier_filter
from tests.filters.grid.test_exact_readings import TIMES, nearly_exact
from tests.filters.grid.test_exact_readings import Y as READINGS
from tests.filters.grid.test_switching import CHAIN, LINE, MODELS, START, Y, exact
from zakai import Diffusion, Exact, Gaussian, Grid, GridFilter, Map, Model, Switching
from zakai.io.store import state_tags
from zakai.schemes import (
    FiniteDifference,
    FrobeniusPerron,
    Implicit,
    LogTransform,
    MarkovChain,
    Quadrature,
    Spectral,
    Splitting,
)

BOX, SQUARE = Grid([(-11, 12)], 231), Grid([(-9, 11), (-7, 8)], [101, 81])
RATES = np.array([[-1.0, 1.0], [2.0, -2.0]])
DRIFTING = Model(UNIT, Switching([Diffusion(0.8, 0.5), Diffusion(-1, 1.0)], RATES, START), DIRECT)


def assert_streams_alike(method, model, y, times, t0, tmp_path):
    """Row by row, through a checkpoint, and looking back."""
    whole, stream = method.smooth(model, y, times, t0), method.start(model, t0, lag=2)
    for k, (reading, t) in enumerate(zip(y, times, strict=True)):
        stream.step(reading, t)
        if k == 1:
            stream.save(path := tmp_path / "stream.nc")
            stream = zakai.load(path, model)
    slack = 2 * method.tol
    assert stream.converged and stream.loglik == pytest.approx(whole.loglik, abs=slack)
    assert_allclose(stream.smoothed(2).mean, whole.mean[-3], atol=slack)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *[(name, GridFilter(1e-6, grid=BOX)) for name in MODELS if name != "plane"],
        ("plane", GridFilter(1e-5, grid=SQUARE)),
        ("line", GridFilter(1e-4, Implicit(), BOX)),
        ("line", GridFilter(1e-6, Quadrature())),
        ("one way", GridFilter(1e-6, Spectral())),
    ],
)
def test_switching_maps_sum_over_every_history(name, method):
    model = MODELS[name]
    for how in ("run", "smooth"):
        result, truth = getattr(method, how)(model, Y), exact(model, Y, how)
        assert_matches(result, truth, method.tol)
        assert_allclose(result.regimes, truth.regimes, atol=method.tol)
        assert_allclose(result.posterior(1).mean, truth.mean[1], atol=method.tol)


@pytest.mark.parametrize(
    "method",
    [
        GridFilter(1e-6, grid=BOX),
        GridFilter(1e-2, MarkovChain(), BOX),
        GridFilter(1e-3, Splitting(dt=0.01), BOX),
        GridFilter(1e-6, Quadrature()),
        GridFilter(1e-5, FiniteDifference(order=6)),
    ],
    ids=lambda method: type(method.scheme).__name__,
)
@pytest.mark.parametrize("how", ["run", "smooth"])
def test_switching_diffusions_match_the_fourier_series(method, how):
    y, times = [0.3, 1.5, 0.2], [0.5, 1.0, 1.7]
    symbols = [lambda w: -0.8j * w - w**2 / 8, lambda w: 1j * w - w**2 / 2]
    truth = fourier_filter(DRIFTING, symbols, y, times, switches=RATES, initial=START)[how]
    result = getattr(method, how)(DRIFTING, y, times, t0=0)
    assert_matches(result, truth, method.tol)
    assert_allclose(result.regimes, truth.regimes, atol=method.tol)


@pytest.mark.parametrize(
    ("observation", "y"),
    [
        (zakai.Continuous([[1.0]], 0.7), [0.4, -0.3, 0.5]),
        (zakai.Counts(lambda x: 3 + 2 * np.tanh(x)), [1, 0, 3]),
    ],
    ids=["path", "counts"],
)
def test_equal_regimes_are_one_under_data_that_accrue(observation, y):
    pull, times = Diffusion([[-1.0]], 1.0), [0.25, 0.5, 1.0]
    model = Model(UNIT, Switching([pull, pull], RATES, START), observation)
    result = GridFilter(1e-5, grid=Grid([(-7, 7)], 141)).smooth(model, y, times)
    assert_matches(result, GridFilter(1e-8).smooth(Model(UNIT, pull, observation), y, times), 1e-5)
    assert_allclose(result.regimes[-1], START @ model.signal._chances(1.0), atol=1e-5)


@pytest.mark.parametrize(
    "method",
    [
        GridFilter(1e-4, grid=Grid([(-8, 9), (-7, 7)], [241, 71])),
        GridFilter(1e-2, FiniteDifference(order=8), Grid([(-7, 8), (-6, 6)], [151, 61])),
        GridFilter(1e-2, Spectral()),
    ],
    ids=["fixed", "named", "moving"],
)
@pytest.mark.parametrize(("how", "missing"), [("run", []), ("smooth", [2]), ("smooth", [0, 4])])
def test_one_axis_read_exactly_matches_kalman(method, how, missing):
    model, y = Model(PLANE.prior, PLANE.signal, Exact([0])), READINGS.copy()
    y[missing] = np.nan
    result = getattr(method, how)(model, y, TIMES)
    assert_matches(result, nearly_exact(model, y, how), method.tol)
    assert result.posterior(1).marginal(0).quantile(0.9) == y[1]


def test_a_prior_that_is_sure_of_the_axis_that_is_read():
    model = Model(Gaussian([0.8, 0], [0, 1]), PLANE.signal, Exact([0]))
    result = GridFilter(1e-4, grid=Grid([(-8, 9), (-7, 7)], [241, 71])).smooth(
        model, READINGS, TIMES
    )
    y = np.r_[np.nan, READINGS[1:]]
    assert_matches(result, nearly_exact(model, y, "smooth"), 1e-4)


def test_a_switching_autoregression_that_is_read_exactly_is_hamilton_s_filter():
    y, chances, loglik = [0.2, 0.4, 1.9, 1.5], START, stats.norm.logpdf(0.2)
    for old, new in pairwise(y):
        chances = chances @ CHAIN * [s.noise.pdf(new - s.f[0][0] * old) for s in LINE]
        loglik, chances = loglik + np.log(chances.sum()), chances / chances.sum()
    model = Model(UNIT, Switching(LINE, CHAIN, START), Exact([0]))
    result = GridFilter(grid=Grid([(-6, 8)], 281)).run(model, y)
    assert result.converged and result.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(result.regimes[-1], chances, atol=1e-6)
    assert np.all(result.sample_paths(3, seed=1)[..., 0] == y)


def test_a_reading_beyond_the_grid_is_named():
    model = Model(UNIT, Map([[0.9]], UNIT), Exact([0]))
    with pytest.raises(zakai.DataError, match=r"row 1.*widen"):
        GridFilter(grid=Grid([(-8, 8)], 161)).run(model, [0.0, 9.0])


@pytest.mark.parametrize(
    ("method", "model", "y", "times"),
    [
        (GridFilter(1e-6, grid=BOX), MODELS["line"], Y, [0, 1, 2, 3]),
        (GridFilter(1e-4, FiniteDifference(order=8)), DRIFTING, Y, [0.5, 1, 1.2, 2]),
        (
            GridFilter(1e-3, grid=Grid([(-8, 9), (-7, 7)], [171, 61])),
            Model(PLANE.prior, PLANE.signal, Exact([0])),
            READINGS,
            TIMES,
        ),
    ],
    ids=["maps", "diffusions", "exact"],
)
@pytest.mark.parametrize("restarts", [False, True], ids=["state", "laws"])
def test_streams(method, model, y, times, restarts, tmp_path, monkeypatch):
    if restarts:  # as when another version wrote the checkpoint
        monkeypatch.delitem(state_tags._CURRENT, "scheme engine 1")
    assert_streams_alike(pickle.loads(pickle.dumps(method)), model, y, times, 0, tmp_path)


@pytest.mark.parametrize(
    ("scheme", "model", "cure"),
    [
        (LogTransform(), DRIFTING, "FiniteDifference"),
        (LogTransform(), Model(UNIT, Diffusion(0, 1), Exact([0])), "FiniteDifference"),
        (FrobeniusPerron(), Model(UNIT, Map([[0.9]]), Exact([0])), "Implicit"),
        (MarkovChain(), MODELS["line"], "Quadrature"),
    ],
)
def test_a_scheme_that_cannot_says_so(scheme, model, cure):
    with pytest.raises(zakai.ModelError, match=cure):
        GridFilter(scheme=scheme, grid=BOX).run(model, Y)
