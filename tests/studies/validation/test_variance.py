import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zakai
from benchmarks.validation.filters import Bootstrap
from benchmarks.volatility.problem import EXCHANGE_RATE

UNIT = zakai.Gaussian(0, 1)
WALK = zakai.Model(UNIT, zakai.Map([[0.9]], UNIT), zakai.Sensor([[1]], UNIT))
DISGUISED = zakai.Model(
    UNIT, WALK.signal, zakai.Likelihood(lambda y, x: -0.5 * (np.log(2 * np.pi) + (y - x) ** 2))
)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-3, 3))
def test_one_row_is_importance_sampling(y):
    second_moment = 2 / np.sqrt(3) * np.exp(y**2 / 6)
    for model in (WALK, DISGUISED):
        found = zakai.particle_variance(model, [y])
        assert found.loglik == pytest.approx(second_moment - 1, rel=1e-4)
    assert found.mean[0, 0] == pytest.approx(second_moment * (1 / 3 + y**2 / 36), rel=1e-3)


def test_the_grid_agrees_with_the_gaussian_formula_and_finds_the_costly_row():
    y = [0.3, np.nan, -0.2, 4.0, 2.5]
    exact, on_grid = (zakai.particle_variance(model, y) for model in (WALK, DISGUISED))
    np.testing.assert_allclose(on_grid.terms, exact.terms, rtol=1e-3)
    assert np.argmax(on_grid.terms) == 3 and on_grid.terms[1] == 0
    assert "costliest rows:\n  row 3" in str(on_grid)


def test_it_predicts_the_variance_of_real_runs():
    y = EXCHANGE_RATE.simulate(8, 0)
    predicted = zakai.particle_variance(EXCHANGE_RATE.model(), y)
    runs = [Bootstrap(y, resampling="multinomial")(300, seed) for seed in range(2500)]
    for name in ("loglik", "mean"):
        observed = 300 * np.var([run[name] for run in runs], axis=0)
        np.testing.assert_allclose(np.squeeze(getattr(predicted, name)), observed, rtol=0.1)


def test_half_the_noise_takes_four_times_the_particles():
    found = zakai.particle_variance(WALK, [1.0, 2.0, 3.0])
    assert found.particles(loglik_sd=0.01) == np.ceil(found.loglik * 1e4)
    assert found.particles(mean_sd=0.01) == pytest.approx(4 * found.particles(mean_sd=0.02), abs=4)
    with pytest.raises(zakai.SettingsError, match="positive"):
        found.particles(0)


def test_weights_that_depend_on_the_path_are_refused():
    model = zakai.Model(UNIT, zakai.Diffusion(0, 1), zakai.Continuous([[1]]))
    with pytest.raises(zakai.ModelError, match="present state alone"):
        zakai.particle_variance(model, [0.1, 0.2])


def test_particles_that_leave_the_domain_are_lost():
    model = zakai.Model(zakai.Point(0.0), WALK.signal, WALK.observation, [(-0.5, 2)])
    x, weights = np.polynomial.legendre.leggauss(40)
    x, weights = 0.75 + 1.25 * x, 1.25 * weights
    predicted, likelihood = weights * UNIT.pdf(x), UNIT.pdf(1 - x)
    gain = likelihood / (predicted @ likelihood)
    wanted = predicted @ (gain * (x - predicted @ (gain * x))) ** 2
    found = zakai.particle_variance(model, [np.nan, 1.0])
    assert found.mean[:, 0] == pytest.approx([0, wanted], rel=1e-3)
