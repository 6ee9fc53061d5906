"""Lobatto rules, and the weights of a lattice at a wall."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from tests.grids.orders import assert_order
from zakai_grids.cells import Cells, Ends
from zakai_grids.compiled import HIGH_WALL, LOW_WALL
from zakai_grids.lattice import Lattice
from zakai_grids.rules import evaluate_series, lobatto, tail


@pytest.mark.parametrize("n", [3, 6, 21])
@pytest.mark.parametrize(("a", "b"), [(0, 0), (-0.5, 0), (0.3, -0.8)])
def test_a_rule_is_exact_to_degree_2n_minus_3(n, a, b):
    rule, degrees = lobatto(n, a, b), np.arange(2 * n - 1)
    errors = (
        rule.nodes ** degrees[:, None] @ rule.weights / special.beta(a + degrees + 1, b + 1) - 1
    )
    assert rule.weights.min() > 0 and rule.nodes[[0, -1]].tolist() == [0, 1]
    assert np.abs(errors[:-1]).max() < 1e-12
    assert n > 6 or abs(errors[-1]) > 1e-7


@pytest.mark.parametrize(("n", "cap"), [(3, 1e-4), (4, 1e-7), (5, 1e-11)])
def test_a_row_of_cells_has_order_2n_minus_2(n, cap):
    def error(count):
        edges = np.linspace(0, 3, count + 1)
        cells = Cells(edges[:-1], edges[1:], n, Ends())
        return abs(np.sum(np.exp(cells.points) * cells.weights) / np.expm1(3) - 1)

    assert_order([error(count) for count in (2, 4, 8)], 2 * n - 2, cap)


def test_series_and_slopes_converge_geometrically():
    t, errors = np.linspace(0, 1, 50), []
    for n in (6, 12, 18):
        rule = lobatto(n)
        values = 1 / (1 + rule.nodes)
        series = values[None] @ rule.analysis
        found = evaluate_series(series, t[None])[0]
        assert_allclose(rule.basis(t) @ values, found, rtol=0, atol=1e-14)
        slope_error = np.abs(rule.derivative @ values + values**2).max()
        errors.append([np.abs(found - 1 / (1 + t)).max(), slope_error / n**2])
        assert errors[-1][0] < tail(series)[0]
    # The pole at −1 allows a factor of 3 + √8 for each node. Slopes lose n², by Markov's bound.
    assert np.all(np.divide(errors[:-1], errors[1:]) > 5.0**6)
    assert np.all(np.less(errors[-1], [1e-12, 1e-10 / 18**2]))


def test_wall_weights_are_positive_and_of_order_8():
    def error(n):
        kinds = np.array([LOW_WALL | HIGH_WALL])
        lattice = Lattice(np.array([0.5 / n]), np.array([[1 / n]]), [n], kinds)
        assert lattice.weighted(np.ones(n)).min() > 0
        total = lattice.weighted(np.exp(4 * lattice.points()[0])).sum() / n
        return abs(total / (np.expm1(4) / 4) - 1)

    assert_order([error(n) for n in (20, 40, 80)], 8, 1e-12)
