"""Centred differences and interpolation of high order on evenly spaced nodes.

Unlike Fourier methods these are local, so they keep relative accuracy wherever a tail is resolved.
"""

from functools import cache, lru_cache
from math import comb, prod

import numpy as np

from zakai_grids.arrays import Array

ORDER = 24


def spacing_for(accuracy: float, order: int = ORDER) -> float:
    """The spacing, in standard deviations, at which `order` reaches `accuracy` on a Gaussian."""
    constant = prod(range(1, order, 2)) * comb(order, order // 2) / 2**order
    return 2 * (accuracy / constant) ** (1 / order)


@lru_cache(maxsize=32)
def derivatives(n: int, periodic: bool) -> tuple[Array, Array]:
    """The first and second derivative at unit spacing; beyond open ends the function is zero."""
    half, rows = ORDER // 2, np.arange(n)
    first, second = np.zeros((n, n)), np.zeros((n, n))
    for k in range(1, half + 1):
        weight = (-1) ** (k + 1) * comb(ORDER, half - k) / (k * comb(ORDER, half))
        second[rows, rows] -= 4 * weight / k
        for side in (-1, 1):
            columns = rows + side * k
            kept = periodic | ((columns >= 0) & (columns < n))
            first[rows[kept], columns[kept] % n] += side * weight
            second[rows[kept], columns[kept] % n] += 2 * weight / k
    return first, second


@lru_cache(maxsize=32)
def remainder(n: int, periodic: bool) -> Array:
    """The symmetric matrix that gives the error of `interpolation` midway between nodes."""
    half, matrix = ORDER // 2, np.zeros((n, n))
    for k in range(-half, half + 1):
        weight = (-1) ** k * comb(ORDER, half + k) * comb(ORDER, half) / 4.0**ORDER
        matrix += weight * (np.roll(np.eye(n), k, axis=1) if periodic else np.eye(n, k=k))
    return matrix


@cache
def _barycentric() -> Array:
    return np.array([(-1.0) ** k * comb(ORDER - 1, k) for k in range(ORDER)])


def interpolation(n: int, positions: Array, periodic: bool) -> Array:
    """The matrix from values at 0, …, n − 1 to values at `positions`; zero beyond open ends."""
    columns = np.floor(positions).astype(int)[:, None] + np.arange(ORDER) - (ORDER // 2 - 1)
    gaps = positions[:, None] - columns
    weights = _barycentric() / np.where(gaps == 0, 1e-200, gaps)
    weights /= weights.sum(axis=1, keepdims=True)
    if not periodic:
        weights *= (
            (columns >= 0) & (columns < n) & ((positions >= 0) & (positions <= n - 1))[:, None]
        )
    cells = np.arange(len(positions))[:, None] * n + columns % n
    return np.bincount(cells.ravel(), weights.ravel(), len(positions) * n).reshape(-1, n)
