"""A narrow peak on a broad floor can lie between the nodes of both the answer and its check."""

import numpy as np
import pytest
from scipy import special, stats

from zakai import Gaussian, GridFilter, Likelihood, Map, Mixture, Model, Sensor

TOL = 1e-5


def clutter(y, x):
    """Readings above one may also be sharp."""
    broad, sharp = stats.norm.logpdf(y, x), stats.norm.logpdf(y, x, 0.01)
    return np.logaddexp(broad, sharp) - np.log(2) if y[0] > 1 else broad


def evidence(y, variances):
    """Of a random walk whose readings have these variances."""
    steps = np.arange(len(y))
    cov = 1 + 0.25 * np.minimum.outer(steps, steps) + np.diag(variances)
    return stats.multivariate_normal(cov=cov).logpdf(y)


@pytest.mark.parametrize(("length", "row"), [(2, 0), (2, 1), (40, 33), (510, 411)])
def test_one_sharp_row_in_a_smooth_series(length, row):
    y, variances = 0.5 * np.sin(np.arange(length)), np.ones(length)
    y[row], variances[row] = 1.37, 1e-4
    truth = np.logaddexp(evidence(y, variances), evidence(y, np.ones(length))) - np.log(2)
    model = Model(Gaussian(0, 1), Map([[1.0]], Gaussian(0, 0.25)), Likelihood(clutter))
    result = GridFilter(TOL).run(model, y)
    assert result.converged
    assert result.loglik == pytest.approx(truth, abs=TOL)


def test_a_sharp_part_of_the_signal_s_noise():
    noise = Mixture([0.9, 0.1], [Gaussian(0, 1), Gaussian(1.3, 1e-4)])
    model = Model(Gaussian(0, 1), Map([[0.0]], noise), Sensor([[1.0]], Gaussian(0, 1)))
    terms = stats.norm.logpdf(0.8, [0, 1.3], np.sqrt([2, 1 + 1e-4]))
    result = GridFilter(TOL).run(model, [np.nan, 0.8])
    assert result.converged
    assert result.loglik == pytest.approx(special.logsumexp(terms, b=[0.9, 0.1]), abs=TOL)


def test_a_sharp_part_of_a_sensor_s_noise_in_the_plane():
    variances, y = (1.0, 9e-4), [0.31, -0.17]
    noise = Mixture([1, 1], [Gaussian([0, 0], variance) for variance in variances])
    model = Model(Gaussian([0, 0], 1), Map(np.eye(2), noise), Sensor(np.eye(2), noise))
    terms = [stats.multivariate_normal([0, 0], 1 + variance).logpdf(y) for variance in variances]
    result = GridFilter(1e-3).run(model, [y])
    assert result.converged
    assert result.loglik == pytest.approx(special.logsumexp(terms, b=0.5), abs=1e-3)
