"""Gauss rules, and Chebyshev series through the nodes of Gauss–Lobatto rules on [0, 1]."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_hermitenorm, roots_jacobi

from zakai_grids.arrays import Array

_QUADRATURE_GAIN = 1.6
"""A rule is exact to about twice the degree of its interpolant, which would square the error.
Empirical: a lower power is the margin for series that decay unevenly."""


@dataclass(frozen=True)
class Rule:
    """Nodes and weights for ∫ t^a (1 − t)^b f(t) dt, exact to degree 2n − 3."""

    nodes: Array
    weights: Array

    @cached_property
    def analysis(self) -> Array:
        """`values @ analysis` are the Chebyshev coefficients of their interpolant."""
        return np.linalg.inv(chebyshev.chebvander(2 * self.nodes - 1, len(self.nodes) - 1)).T

    @cached_property
    def derivative(self) -> Array:
        """`derivative @ values` is the slope of their interpolant at the nodes."""
        gaps = self.nodes[:, None] - self.nodes + np.eye(len(self.nodes))
        products = gaps.prod(axis=1)
        matrix = products[:, None] / (products * gaps) - np.eye(len(self.nodes))
        return matrix - np.diag(matrix.sum(axis=1))

    def basis(self, t: Array) -> Array:
        """The Lagrange polynomials at `t`, along a new last axis."""
        angles = np.arccos(np.clip(2 * t - 1, -1, 1))
        return np.cos(angles[..., None] * np.arange(len(self.nodes))) @ self.analysis.T


@lru_cache(maxsize=256)
def lobatto(n: int, low_power: float = 0.0, high_power: float = 0.0) -> Rule:
    """The rule with `n` nodes, both ends among them, for the weight t^low (1 − t)^high."""
    inner, inner_weights = _gauss(n - 2, low_power + 1, high_power + 1)
    t, weights = _gauss(n, low_power, high_power)
    ends = [
        weights @ (np.abs(1 - end - t) * ((t[:, None] - inner) / (end - inner)).prod(axis=1) ** 2)
        for end in (0, 1)
    ]
    return Rule(
        np.concatenate([[0.0], inner, [1.0]]),
        np.concatenate([ends[:1], inner_weights / (inner * (1 - inner)), ends[1:]]),
    )


@lru_cache(maxsize=256)
def hermite(n: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean over a standard normal, exact to degree 2n − 1."""
    nodes, weights = roots_hermitenorm(n)
    return nodes, weights / weights.sum()


def quadrature_error(value_error: Array, log_error: Array) -> Array:
    """Of a Lobatto rule, from the errors of interpolating a function and its logarithm."""
    return np.minimum(value_error, value_error**_QUADRATURE_GAIN + log_error)


def _gauss(n: int, low_power: float, high_power: float) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore", divide="ignore"):
        x, weights = roots_jacobi(n, high_power, low_power)
    return (x + 1) / 2, weights / 2 ** (low_power + high_power + 1)


def evaluate_series(coefficients: Array, t: Array) -> Array:
    """Row `i` of `coefficients` at the points `t[i]` in [0, 1], by Clenshaw's recurrence."""
    columns = np.ascontiguousarray(coefficients.T)[:, :, None]
    twice = 4 * t - 2
    later, last, scratch = np.zeros_like(t), np.zeros_like(t), np.empty_like(t)
    for column in columns[:0:-1]:
        np.subtract(column, last, out=last)
        last += np.multiply(twice, later, out=scratch)
        later, last = last, later
    return twice / 2 * later - last + columns[0]


def tail(coefficients: Array) -> Array:
    """The size of the last terms of each series: an estimate of its interpolation error."""
    last = np.abs(coefficients[:, -3:])
    return last[:, 0] / 4 + last[:, 1] + last[:, 2]
