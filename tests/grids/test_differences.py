"""Differences and interpolation of order 24, and the axes that use them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from zakai_grids import differences
from zakai_grids.axes import Axis
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, OPEN, PERIODIC


def wave_errors(cycles, n=200):
    """Of both derivatives and of interpolation, at unit spacing."""
    k, x = 2 * np.pi * cycles / n, np.arange(n)
    first, second = differences.derivatives(n, True)
    wave, between = np.exp(1j * k * x), differences.interpolation(n, x + 0.5, True)
    ratios = [first @ wave / (1j * k), second @ wave / -(k**2), between @ wave / np.exp(0.5j * k)]
    return np.abs(ratios / wave - 1).max(axis=1)


def test_the_order_is_24():
    """Rounding comes before the spacing is small, so measure in sin(kh / 2), not in kh."""
    cycles = np.array([30, 24])
    coarse, fine = map(wave_errors, cycles)
    sines = np.sin(np.pi * cycles / 200)
    assert_allclose(np.log(coarse / fine) / np.log(sines[0] / sines[1]), 24, atol=0.6)
    assert fine.max() < 2e-11


@pytest.mark.parametrize("accuracy", [1e-5, 1e-8, 1e-11])
def test_the_advised_spacing_reaches_its_accuracy(accuracy):
    h = differences.spacing_for(accuracy)
    x = np.arange(-12, 12, h)
    found = differences.interpolation(len(x), np.arange(len(x) - 1) + 0.5, False) @ np.exp(
        -(x**2) / 2
    )
    assert np.abs(found - np.exp(-((x[:-1] + h / 2) ** 2) / 2)).max() < accuracy


KINDS = {"open": OPEN, "periodic": PERIODIC, "walls": LOW_WALL | HIGH_WALL}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_an_axis_differentiates_integrates_and_interpolates(kind):
    axis = Axis(-8.0, 8.0, 90, kind)
    x, between = axis.nodes, np.linspace(-3, 3, 17)
    bell = np.exp(-(x**2) / 2)
    assert_allclose(axis.first @ bell, -x * bell, rtol=0, atol=1e-10)
    assert_allclose(axis.second @ bell, (x**2 - 1) * bell, rtol=0, atol=1e-9)
    assert axis.weights @ bell == pytest.approx(np.sqrt(2 * np.pi), abs=1e-12)
    assert_allclose(axis.interpolation(between) @ bell, np.exp(-(between**2) / 2), atol=1e-11)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_divergence_is_minus_the_adjoint_of_the_slope(kind):
    axis, (f, g) = Axis(0.0, 2.0, 30, kind), np.random.default_rng(1).random((2, 30))
    inner = axis.weights * f
    assert inner @ axis.first @ g == pytest.approx(-(axis.weights * g) @ axis.divergence @ f)
    assert inner @ axis.second @ g == pytest.approx((axis.weights * g) @ axis.second @ f)
