"""Exponentials that are shared among many steps, against SciPy's of each alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from tests.grids.orders import assert_order
from zakai_grids import semigroup
from zakai_grids.banded import Banded, by_band

SEEDED = settings(max_examples=15, deadline=None, derandomize=True)


def generator(size, seed=0):
    rates = np.random.default_rng(seed).random((size, size))
    return rates - np.diag(rates.sum(axis=0))


def as_matrices(move, size):
    """The move and its adjoint, each applied to one vector at a time as the chain does."""
    found = np.empty((2, size, size))
    for k, unit in enumerate(np.eye(size)):
        move.dot(unit, found[0, k])
        move.T.dot(unit, found[1, k])
    return found[0].T, found[1]


def test_a_slow_mode_keeps_its_digits_beside_a_stiff_one():
    found = semigroup.exponential_less_one(np.diag([-1e-12, -1e9]))
    assert_allclose(np.diag(found), np.expm1([-1e-12, -1e9]), rtol=1e-12)


def test_the_coefficients_in_z_are_the_chances_of_each_count():
    rates = np.array([0.1, 3.0, 25.0])
    found = semigroup.exponential_less_one(-np.diag(rates), [rates], [30])
    chances = np.einsum("kii->ki", found) + (np.arange(31) == 0)[:, None]
    assert_allclose(chances[1:], stats.poisson.pmf(np.arange(1, 31)[:, None], rates), rtol=1e-6)


@SEEDED
@given(st.integers(0, 1000), st.floats(1e-7, 30))
def test_modes_and_digits_give_the_exponential_and_its_adjoint(seed, time):
    matrix = generator(7, seed)
    for flow in (semigroup.Modes(matrix), semigroup.Flow(matrix, 2.0**-10)):
        move = semigroup.Product(flow.factors(np.array([time]))[0])
        assert_allclose(as_matrices(move, 7), [linalg.expm(matrix * time)] * 2, atol=1e-10)


def test_the_rest_of_a_tick_is_of_order_four():
    matrix, errors = generator(5), []
    for tick in 2.0 ** -np.arange(4, 8):
        move = semigroup.Product(semigroup.Flow(matrix, tick).factors(np.array([1.4 * tick]))[0])
        errors.append(np.abs(as_matrices(move, 5)[0] - linalg.expm(matrix * 1.4 * tick)).max())
    assert_order(errors, 4, 1e-8)


@pytest.mark.parametrize("rank", [1, 2])
def test_a_series_stands_for_the_samples_on_a_line_or_in_a_plane(rank):
    rng, matrix = np.random.default_rng(rank), generator(4)
    samples = 0.05 * rng.normal(size=(200, rank)) @ rng.normal(size=(rank, 4))
    exact = lambda potential: linalg.expm(matrix + np.diag(potential))  # noqa: E731
    series = semigroup.MatrixSeries(exact, samples, 1e-10, 1.5)
    for sample, weights in zip(samples[:5], series.weights(samples), strict=False):
        found = as_matrices(semigroup.Blend(series.terms, weights), 4)
        assert_allclose(found, [exact(sample)] * 2, atol=1e-9)
    assert series.weights(10 * samples) is None


def test_samples_that_fill_space_have_no_series():
    with pytest.raises(semigroup.TooVaried):
        semigroup.MatrixSeries(np.diag, np.random.default_rng(0).normal(size=(50, 3)), 1e-6, 1.5)


def test_a_band_acts_as_its_matrix():
    matrix = np.triu(np.tril(np.random.default_rng(0).random((220, 220)), 9), -30)
    band = by_band(matrix, 0.0)
    assert isinstance(band, Banded)
    assert_allclose(as_matrices(band, 220), [matrix] * 2)
