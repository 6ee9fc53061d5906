"""Functions of several variables on a lattice: interpolation, and convolution with a Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from tests.grids.orders import assert_order
from zakai_grids import compiled
from zakai_grids.convolve import convolve, frames
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import Interpolation, LatticeTable
from zakai_grids.source import Source

FREE = Region(np.full(2, -np.inf), np.full(2, np.inf), np.zeros(2, dtype=bool))
SHEAR = np.array([[1.0, 0.3], [-0.2, 0.8]])
CENTRES = np.array([[-0.7, 0.2], [0.8, -0.1]])
POINTS = np.random.default_rng(1).normal(size=(2, 200))


def two_bells(x, flow=None, noise=0.0):
    flow = np.eye(2) if flow is None else flow
    laws = [stats.multivariate_normal(flow @ c, flow @ flow.T + noise) for c in CENTRES]
    return special.logsumexp([law.logpdf(x.T) for law in laws], axis=0) - np.log(2)


def lattice(spacing):
    return Lattice.spanning(np.zeros(2), SHEAR * spacing, *np.outer([-1, 1], [9, 9]) / spacing)


def fitted(goal):
    return fit_lattice(Source(lambda on: on.evaluate(two_bells), lambda: lattice(1.0)), goal, FREE)


@pytest.mark.parametrize("of_logs", [True, False])
@pytest.mark.parametrize(("order", "cap"), [(2, 1e-2), (4, 1e-4), (8, 1e-8)])
def test_interpolation_has_its_order(order, cap, of_logs):
    def error(spacing):
        nodes = lattice(spacing)
        table = LatticeTable(nodes, nodes.evaluate(two_bells), FREE, 30.0)
        table.interpolation = Interpolation(order, of_logs)
        return np.abs(table.log_at(POINTS) - two_bells(POINTS)).mean()

    assert_order([error(spacing) for spacing in (0.28, 0.14, 0.07)], order, cap)


@pytest.mark.parametrize("kind", [compiled.PERIODIC, compiled.LOW_WALL | compiled.HIGH_WALL])
def test_stencils_keep_their_order_at_a_seam_or_wall(kind):
    def error(n):
        x = np.linspace(0, 1, 401)[None]
        nodes = Lattice(np.array([0.5 / n]), np.array([[1 / n]]), [n], np.array([kind]))
        region = Region(np.zeros(1), np.ones(1), np.array([kind == compiled.PERIODIC]))
        table = LatticeTable(nodes, np.sin(2 * np.pi * nodes.points()[0] + 1), region, 30.0)
        table.interpolation = Interpolation(6, True)
        return np.abs(table.log_at(x) - np.sin(2 * np.pi * x[0] + 1)).max()

    assert_order([error(n) for n in (32, 64, 128)], 6, 1e-8)


@pytest.mark.parametrize("accuracy", [1e-4, 1e-7, 1e-10])
def test_a_fit_meets_its_goal(accuracy):
    table = fitted(Goal(accuracy, 3.0))
    assert abs(table.log_mass) < accuracy
    assert_allclose(table.mean, CENTRES.mean(axis=0), rtol=0, atol=3 * accuracy)
    assert np.abs(table.log_at(POINTS) - two_bells(POINTS)).mean() < 3 * accuracy


STEPS = {
    "plain": (SHEAR, [[0.5, 0], [0.2, 0.4]]),
    "no noise": (SHEAR, np.zeros((2, 2))),
    "narrow noise": (SHEAR, 1e-3 * np.eye(2)),
    "wide noise": (SHEAR, 30 * np.eye(2)),
    "singular noise": (SHEAR, [[0.5, 0], [1, 0]]),
    "singular flow": ([[1, 0.5], [2, 1]], 0.5 * np.eye(2)),
}


@pytest.mark.parametrize("accuracy", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize(("flow", "root"), STEPS.values(), ids=STEPS)
def test_a_convolution_meets_its_goal(flow, root, accuracy):
    flow, root, goal = np.array(flow, float), np.array(root, float), Goal(accuracy, 3.0)
    table = fitted(goal)
    centre, own = table.frame
    result = convolve(table, frames(flow @ own, root), flow @ centre, goal, FREE)
    x = flow @ POINTS + root @ POINTS[:, ::-1]
    assert np.abs(result.log_at(x) - two_bells(x, flow, root @ root.T)).mean() < 3 * accuracy
    assert not result.capped
