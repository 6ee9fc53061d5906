"""Ways to replace a function of a Gaussian state by a straight line and some noise.

    f(x) ≈ value + slope (x − mean) + scatter w

The extended filter takes the tangent. The others regress f on x over weighted points, which keeps
the mean and covariance of (x, f(x)) as far as those points can tell.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from zakai.filters.gaussian.curve import Curve
from zakai.filters.kalman.algebra import lengths, root_of
from zakai.model import Step
from zakai.model.functions import undefined
from zakai_grids.arrays import Array
from zakai_grids.rules import hermite

_LADDER = 4.0 ** -np.arange(12)
_EPSILON = 2.0**-52


class Fit(NamedTuple):
    value: Array
    slope: Array
    scatter: Array


class Rule(ABC):
    def fit(self, curve: Curve, mean: Array, root: Array, step: Step) -> Fit:
        if curve.linear is None:
            return self._fit(curve, mean, root, step)
        value, slope = curve.exactly(mean, step)
        return Fit(value, slope, np.zeros((len(value), 0)))

    @abstractmethod
    def average(self, curve: Curve, mean: Array, root: Array, step: Step) -> Array:
        """The value alone."""

    @abstractmethod
    def _fit(self, curve: Curve, mean: Array, root: Array, step: Step) -> Fit: ...


class Tangent(Rule):
    """Derivatives by central differences of fourth order, with the step chosen for each entry."""

    def average(self, curve: Curve, mean: Array, root: Array, step: Step) -> Array:
        return curve.around(mean, root[:, :0], step)[0]

    def _fit(self, curve: Curve, mean: Array, root: Array, step: Step) -> Fit:
        d = len(mean)
        steps = longest_steps(mean, root)[:, None] * _LADDER
        offsets = (np.eye(d)[:, :, None] * steps).reshape(d, -1)
        value, rises = curve.around(mean, np.hstack([offsets, -offsets]), step, strict=False)
        rises = rises.reshape(len(value), 2, d, -1)
        slopes = (rises[:, 0] - rises[:, 1]) / (2 * steps)
        slopes = slopes[..., 1:] + (slopes[..., 1:] - slopes[..., :-1]) / 15
        # A step is trusted as far as all the shorter ones bear it out, each up to its rounding.
        rounding = _EPSILON * (np.abs(value) + np.abs(slopes[..., -1]) @ np.abs(mean))
        doubts = np.abs(slopes[..., 1:] - slopes[..., :-1]) * steps[:, 2:]
        doubts = np.maximum.accumulate(doubts[..., ::-1], axis=2)[..., ::-1]
        doubts = np.fmin((doubts + rounding[:, None, None]) / steps[:, 2:], np.inf)
        slope = np.take_along_axis(slopes, doubts.argmin(axis=2)[..., None], axis=2)[..., 0]
        if not math.isfinite(slope.sum()):
            raise undefined(f"The derivative of {curve.name}", mean, step)
        return Fit(value, slope, np.zeros((len(value), 0)))


class Points(Rule):
    """Standard normal `nodes` `(d, n)`, with `weights` for means and `moments` for covariances."""

    def __init__(self, nodes: Array, weights: Array, moments: Array | None = None) -> None:
        self.nodes, self.weights = nodes, weights
        self._moments = weights if moments is None else moments

    def average(self, curve: Curve, mean: Array, root: Array, step: Step) -> Array:
        centre, rises = curve.around(mean, root @ self.nodes, step)
        return centre + rises @ self.weights

    def _fit(self, curve: Curve, mean: Array, root: Array, step: Step) -> Fit:
        centre, rises = curve.around(mean, root @ self.nodes, step)
        shift = rises @ self.weights
        white_slope = (rises * self.weights) @ self.nodes.T
        misses = rises - shift[:, None] - white_slope @ self.nodes
        # What rounding leaves must not pass for noise, where the model has none.
        size = np.abs(centre) + np.abs(rises).max(axis=1)
        misses[np.abs(misses).max(axis=1) < 16 * _EPSILON * size] = 0.0
        right, left = unwhitening(root)
        scatter = root_of((misses * self._moments) @ misses.T)
        return Fit(centre + shift, (white_slope @ right) @ left, scatter)


def longest_steps(mean: Array, root: Array) -> Array:
    """For each axis, a power of two that stays near the state and is not lost to rounding."""
    size = np.maximum(lengths(root), 1e-4 * np.abs(mean))
    return 2.0 ** np.floor(np.log2(np.where(size > 0, size, 1e-3)))


def unwhitening(root: Array) -> tuple[Array, Array]:
    """Two factors of an inverse of `root`. Their product would blur a thin direction."""
    sd = lengths(root)
    sd[sd == 0] = 1.0
    if len(root) == 1:
        return np.sign(root), 1 / sd[None]
    left, values, right = np.linalg.svd(root / sd[:, None])
    return right.T / np.where(values > 1e-13, values, np.inf), left.T / sd


def sigma_points(dim: int, alpha: float, beta: float, kappa: float) -> Points:
    """The scaled unscented transform."""
    reach = alpha**2 * (dim + kappa)
    nodes = math.sqrt(reach) * np.hstack([np.zeros((dim, 1)), np.eye(dim), -np.eye(dim)])
    weights = np.append(1 - dim / reach, np.full(2 * dim, 1 / (2 * reach)))
    return Points(nodes, weights, weights + (1 - alpha**2 + beta) * np.eye(1, 2 * dim + 1)[0])


def hermite_points(dim: int, order: int) -> Points:
    """The product of Gauss–Hermite rules, without the nodes that weigh less than rounding."""
    line, line_weights = hermite(order)
    line, line_weights = line[np.abs(line) < 9], line_weights[np.abs(line) < 9]
    index = np.indices((len(line),) * dim).reshape(dim, -1)
    nodes, weights = line[index], line_weights[index].prod(axis=0)
    kept = (nodes * nodes).sum(axis=0) < 81 + 3 * (dim - 1)
    return Points(nodes[:, kept], weights[kept] / weights[kept].sum())
