"""Settings that are refused, and tolerances that cannot be met."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import zakai
from tests.filters.grid.checks import DIRECT, PLANE, UNIT, WALK
from zakai import Diffusion, Gaussian, Grid, GridFilter, Likelihood, Map, Model, Sensor

RING = Model(
    Gaussian([0.5, 0], 1),
    Map(np.eye(2), Gaussian([0, 0], 0.1)),
    Sensor(lambda x: np.hypot(*x), Gaussian(0, 0.02**2)),
)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("tol", v) for v in (0, -1e-3, 1e-20, 1, np.nan, "1e-6", None, True)],
        *[("max_nodes", v) for v in (0, -5, 100.5, np.nan, np.inf, "many", None)],
        ("grid", [(-1, 1)]),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(zakai.SettingsError, match=name):
        GridFilter(**{name: value})


@pytest.mark.parametrize(
    ("bounds", "shape"),
    [
        ([(1, -1)], [11]),
        ([(0, np.inf)], [11]),
        ([(0, 1)], [2]),
        ([(0, 1)], [10.5]),
        ([(0, 1)], [11, 11]),
        ([(0, 1, 2)], [11]),
        ("wide", [11]),
    ],
)
def test_a_bad_grid_shows_a_good_one(bounds, shape):
    with pytest.raises(zakai.SettingsError, match=r"Grid\(\[\(-7, 7\)\]"):
        Grid(bounds, shape)


def test_a_filter_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        GridFilter().tol = 1e-3


def test_a_grid_needs_an_axis_per_component():
    with pytest.raises(zakai.SettingsError, match="state has 2"):
        GridFilter(grid=Grid([(-1, 1)], [11])).run(PLANE, [[0, 0]])


def test_a_fixed_grid_too_large_for_memory():
    with pytest.raises(zakai.SettingsError, match="too large for memory"):
        GridFilter(grid=Grid([(-1, 1)] * 2, [10**4] * 2)).run(PLANE, [[0, 0]])


def test_too_many_dimensions():
    model = Model(Gaussian(np.zeros(12), 1), Diffusion(0, 1), Sensor(np.eye(1, 12), UNIT))
    with pytest.raises(zakai.SettingsError, match=r"12 dimensions.*ParticleFilter"):
        GridFilter().run(model, [0.0])


def test_too_few_nodes_give_one_warning_with_the_row_the_cause_and_the_cure():
    with pytest.warns(zakai.ToleranceWarning) as caught:
        result = GridFilter(1e-8, max_nodes=2000).run(RING, [np.nan, 2.0])
    (warning,) = caught
    for part in ("1e-08", "row 1", "max_nodes=2,000", "Raise max_nodes"):
        assert part in str(warning.message)
    assert warning.filename == __file__
    assert result.converged is False and max(dataclasses.astuple(result.error)) > 1e-8


def test_a_stream_warns_too_and_remembers():
    stream = GridFilter(1e-8, max_nodes=2000).start(RING).step(np.nan, 0)
    assert stream.converged
    with pytest.warns(zakai.ToleranceWarning, match="row 1") as caught:
        stream.step(2.0, 1)
    assert caught[0].filename == __file__
    assert stream.converged is False


def test_rounding_is_named_when_it_is_the_limit():
    model = Model(Gaussian(1e12, 1), WALK.signal, DIRECT)
    with pytest.warns(zakai.ToleranceWarning, match="subtract a constant"):
        assert not GridFilter(1e-8).run(model, [1e12 + 1, 1e12]).converged


def test_a_posterior_without_a_mean_is_not_called_converged():
    with pytest.warns(zakai.ToleranceWarning, match="quantile"):
        result = GridFilter().run(Model(stats.cauchy(), WALK.signal, DIRECT), [np.nan])
    assert result.posterior(0).quantile(0.75) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("prior", [UNIT, PLANE.prior], ids=["line", "plane"])
def test_a_likelihood_that_is_nan_where_the_state_may_be_is_named(prior):
    model = Model(prior, Diffusion(0, 1), Likelihood(lambda y, x: -y[0] * np.sqrt(x[0])))
    with pytest.raises(zakai.ModelError, match=r"logpdf.*row 1"):
        GridFilter().run(model, [np.nan, 1.0])
