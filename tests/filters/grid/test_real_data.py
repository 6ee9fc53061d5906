"""Whole real series, against published figures and independent fine grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import zakai
from tests.filters.grid.checks import against_kalman
from tests.gallery import references
from zakai import GridFilter, gallery


def test_the_nile():
    data = gallery.observations("nile")
    result = against_kalman(1e-8, gallery.nile(), data.y, data.times)
    assert result.loglik == pytest.approx(-641.58557846, abs=1e-8)


def test_the_nile_smoothed():
    plain = gallery.nile()
    model = zakai.Model(zakai.Gaussian(1000, 1e5), plain.signal, plain.observation)
    result = against_kalman(1e-7, model, gallery.observations("nile").y, method="smooth")
    assert result.loglik == pytest.approx(-639.30072381, abs=1e-7)
    published = [1107.340193, 999.584234, 834.763258, 798.370293]
    assert_allclose(result.mean[[0, 27, 49, 99], 0], published, rtol=0, atol=5e-6)


def test_the_pound_against_the_dollar():
    datasets = pytest.importorskip("particles.datasets")
    model = gallery.volatility(-1.02, 0.9702, 0.178)
    result = GridFilter(1e-8).run(model, datasets.GBP_vs_USD_9798().data)
    assert result.converged
    assert result.loglik == pytest.approx(-492.4542426223, abs=1e-8)
    last = result.mean[-1, 0], result.sd[-1, 0]
    assert_allclose(last, [-1.83445849, 0.49008734], rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", ["volatility", "coal", "wind"])
def test_a_series_agrees_with_an_independent_fine_grid(name):
    data = gallery.observations(name)
    result = GridFilter(1e-7).run(gallery.MODELS[name](), data.y, data.times, data.t0)
    assert result.converged
    assert result.loglik == pytest.approx(getattr(references, name)(data.y), abs=1e-7)


def test_the_likelihood_is_called_about_once_a_step():
    plain, calls = gallery.volatility(), []

    def logpdf(y, x):
        calls.append(None)
        return -0.5 * (np.log(2 * np.pi) + x[0] + y[0] ** 2 * np.exp(-x[0]))

    y = plain.simulate(np.arange(3000), seed=1).y
    model = zakai.Model(plain.prior, plain.signal, zakai.Likelihood(logpdf))
    assert GridFilter(1e-6).run(model, y).converged
    assert len(calls) <= 1.2 * len(y)


def test_noise_that_grows_with_the_state_on_its_own_data():
    """A replay with more effort starts from nodes that were laid for less."""
    rng, x = np.random.default_rng(103), np.zeros(600)
    for k in range(1, 600):
        x[k] = 0.8 * x[k - 1] + 0.5 * rng.normal()
    y = x + 0.5 * np.exp(x / 2) * rng.normal(size=600)

    def log_likelihood(y, x):
        sd = 0.5 * np.exp(x / 2)
        return -0.5 * ((y - x) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    signal = zakai.Map([[0.8]], zakai.Gaussian(0, 0.25))
    model = zakai.Model(zakai.Gaussian(0, 0.7), signal, zakai.Likelihood(log_likelihood))
    nodes, h = np.linspace(-8, 8, 801, retstep=True)
    kernel = np.exp(-2 * (nodes[:, None] - 0.8 * nodes) ** 2) * h / np.sqrt(np.pi / 2)
    predicted, loglik = model.prior.pdf(nodes) * h, 0.0
    for row in y:
        masses = predicted * np.exp(log_likelihood(row, nodes))
        loglik, predicted = loglik + np.log(masses.sum()), kernel @ masses / masses.sum()
    result = zakai.GridFilter().run(model, y)
    assert result.converged and abs(result.loglik - loglik) < 1e-6
