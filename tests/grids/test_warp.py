"""The coordinate that counts nodes, and what may hide between them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from zakai_grids.hidden_errors import SUBNODES, hidden_errors
from zakai_grids.warp import Term, Warp, fit_warp

SEEDED = settings(max_examples=25, deadline=None, derandomize=True)


def trapezoid(warp, low, high, function, shift=0.5):
    x = warp.position(np.arange(*warp.index(np.array([low, high]))) + shift)
    return (function(x) / warp.density(x)).sum()


@SEEDED
@given(st.floats(0, 5), st.floats(0.5, 5), st.floats(1e-3, 2), st.booleans())
def test_position_inverts_index_whose_slope_is_density(slope, weight, scale, is_root):
    warp = Warp(slope, (Term(weight, 0.0, 0.0, is_root), Term(2.0, 3.0, scale)), 0.0)
    x, step = np.geomspace(1e-6, 1e3, 40), 1e-7
    assert_allclose(warp.position(warp.index(x)), x, rtol=1e-9)
    slopes = (warp.index(x * (1 + step)) - warp.index(x * (1 - step))) / (2 * step * x)
    assert_allclose(slopes, warp.density(x), rtol=1e-3)


def test_closing_in_on_a_wall_converges_exponentially_at_a_singular_density():
    errors = [
        abs(trapezoid(Warp(n, (), 0.0).closing_in(n), 1e-50, 60, stats.gamma(0.3).pdf, 0.3) - 1)
        for n in (0.5, 1.0, 2.0)
    ]
    assert errors[1] < 0.1 * errors[0] and errors[2] < 0.01 * errors[1] and errors[2] < 1e-7


@pytest.mark.parametrize("need", [lambda x: 30 / x, lambda x: 1 + 300 / np.hypot(x - 40, 0.5)])
def test_a_fitted_warp_meets_the_need_with_few_nodes_to_spare(need):
    x = np.linspace(0.1, 100, 4000)
    warp = fit_warp(x, need(x), (0.0, np.inf), 0.0, 100)
    assert (warp.density(x) > 0.999 * need(x)).all()
    assert np.ptp(warp.index(x)) < 2.5 * need(x).mean() * np.ptp(x)


@pytest.mark.parametrize(
    ("logs", "low", "high"),
    [
        (lambda x: -(x**2) / 8, 0, 1e-9),
        (lambda x: -np.abs(x - 0.013) / 2, 1 / 24, 1),  # sums over the nodes err by 1 / 12
        (lambda x: np.logaddexp(-9, -((x - 0.5) ** 2) * 50), 0.5, np.inf),
    ],
)
def test_kinks_and_spikes_are_found_between_the_nodes(logs, low, high):
    x = np.arange(-10, 10, 1 / SUBNODES)
    assert low <= hidden_errors(logs(x)[None], SUBNODES).max() < high
