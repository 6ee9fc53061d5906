"""Two unrelated models side by side make one in the plane, whose answer is theirs together.

One dimension and two share no scheme, so each checks the other.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import zakai
from tests.filters.grid.checks import UNIT, assert_matches
from zakai import Counts, Diffusion, Gaussian, GridFilter, Likelihood, Map, Model

TOL = 1e-5
TIMES = [0.5, 1.0]
ANGLE, CIRCLE = stats.vonmises(2, 2.5), zakai.Periodic(-np.pi, np.pi)


def near(y, x):
    return -0.5 * (y - x) ** 2


def facing(y, x):
    return 2 * np.cos(y - x)


def still(x):
    return 0 * x


def model_of(axes, signal, observation):
    """Each axis is (prior, drift or map, observation's function, domain)."""
    priors, moves, readings, domain = zip(*axes, strict=True)

    def move(x):
        return [f(component) for f, component in zip(moves, x, strict=True)]

    def read(x):
        return [f(component) for f, component in zip(readings, x, strict=True)]

    def logpdf(y, x):
        return sum(f(*pair) for f, *pair in zip(readings, y, x, strict=True))

    return Model(
        list(priors),
        Diffusion(move, 0.6)
        if signal is Diffusion
        else Map(move, Gaussian(np.zeros(len(axes)), 0.3)),
        Likelihood(logpdf) if observation is Likelihood else observation(read),
        list(domain),
    )


FREE = (UNIT, np.negative, near, None)
PRODUCTS = {
    "nonlinear drift": ([(UNIT, np.sin, near, None), FREE], Diffusion, Likelihood),
    "circle": ([(ANGLE, np.ones_like, facing, CIRCLE), FREE], Diffusion, Likelihood),
    "circle, nonlinear drift": ([FREE, (ANGLE, np.sin, facing, CIRCLE)], Diffusion, Likelihood),
    "torus, map": ([(ANGLE, lambda x: x + np.sin(x), facing, CIRCLE)] * 2, Map, Likelihood),
    "wall": ([(stats.halfnorm(), still, near, (0, np.inf)), FREE], Diffusion, Likelihood),
    "box": ([(stats.uniform(), still, near, (0, 1))] * 2, Diffusion, Likelihood),
    "absorbing": (
        [(stats.beta(3, 3, 0, 3), still, near, zakai.Absorbing(0, 3)), FREE],
        Diffusion,
        Likelihood,
    ),
    "wall, map": ([(stats.halfnorm(), np.log1p, near, (0, np.inf)), FREE], Map, Likelihood),
    "uniform prior": ([(stats.uniform(), np.negative, near, None), FREE], Map, Likelihood),
    "heavy prior": ([(stats.t(5), np.negative, near, None), FREE], Diffusion, Likelihood),
    "known axis": ([(Gaussian(1, 0), np.sin, near, None), FREE], Diffusion, Likelihood),
    "point, nonlinear drift": ([(Gaussian(1, 0), np.sin, near, None)] * 2, Diffusion, Likelihood),
    "counts": ([(Gaussian(0, 0.3), np.negative, np.exp, None)] * 2, Diffusion, Counts),
    "counts, map": ([(Gaussian(0, 0.3), np.sin, np.exp, None)] * 2, Map, Counts),
    "continuous": ([(UNIT, np.negative, np.tanh, None)] * 2, Diffusion, zakai.Continuous),
}


@pytest.mark.parametrize(("axes", "signal", "observation"), PRODUCTS.values(), ids=PRODUCTS)
def test_the_plane_agrees_with_two_lines(axes, signal, observation):
    """Smoothing covers filtering too: they share the last row and the log-likelihood."""
    y, times = np.array([[1, 0], [2, 1]]), [1, 2] if signal is Map else TIMES

    def solve(tol, axes, y):
        return GridFilter(tol).smooth(model_of(axes, signal, observation), y, times, 0)

    lines = [solve(TOL / 100, [axis], column) for axis, column in zip(axes, y.T, strict=True)]
    sd = np.hstack([line.sd for line in lines])
    truth = SimpleNamespace(
        mean=np.hstack([line.mean for line in lines]),
        sd=sd,
        cov=sd[:, :, None] ** 2 * np.eye(2),
        loglik=sum(line.loglik for line in lines),
    )
    assert_matches(solve(TOL, axes, y), truth, TOL)
