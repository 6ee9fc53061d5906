"""Spectral elements, by the eigenvalues of operators whose spectrum is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.grids.orders import assert_order
from zakai_grids.cells import Ends
from zakai_grids.elements import Elements


def generator(count, n, drift, variance, periodic=False, absorb=(False, False), ends=None):
    mesh = Elements(np.linspace(0, 1, count + 1), n, ends or Ends(0.0, 1.0), periodic, absorb)
    x = mesh.cells.points
    return mesh.generator(drift(x) + 0 * x, variance(x) + 0 * x).toarray()


BOUNDARIES = {
    "reflecting": ({}, -(np.pi**2) / 2 - 0.5),
    "absorbing": ({"absorb": (True, True)}, -(np.pi**2) / 2 - 0.5),
    "periodic": ({"periodic": True}, -2 * np.pi**2 + 2j * np.pi),
}


@pytest.mark.parametrize(("n", "cap"), [(3, 1e-4), (4, 1e-7)])
@pytest.mark.parametrize(("options", "eigenvalue"), BOUNDARIES.values(), ids=BOUNDARIES)
def test_eigenvalues_have_order_2n_minus_2(options, eigenvalue, n, cap):
    def error(count):
        matrix = generator(count, n, np.ones_like, np.ones_like, **options)
        return np.abs(np.linalg.eigvals(matrix) / eigenvalue - 1).min()

    assert_order([error(count) for count in (4, 8, 16)], 2 * n - 2, cap)


@pytest.mark.parametrize("periodic", [False, True])
def test_mass_is_conserved(periodic):
    matrix = generator(5, 9, lambda x: np.sin(7 * x), lambda x: 1 + (x > 0.4), periodic)
    assert_allclose(matrix.sum(axis=1), 0, atol=1e-14 * np.abs(matrix).max())


def test_noise_that_vanishes_at_both_ends():
    """The Wright–Fisher operator has the eigenvalues −k(k − 1 + a + b) / 2."""
    a, b, k = 0.6, 1.5, np.arange(5)
    matrix = generator(
        3, 9, lambda x: (a - (a + b) * x) / 2, lambda x: x * (1 - x), ends=Ends(0, 1, a - 1, b - 1)
    )
    found = np.sort(-np.linalg.eigvals(matrix).real)[:5]
    assert_allclose(found, k * (k - 1 + a + b) / 2, rtol=0, atol=1e-9)
