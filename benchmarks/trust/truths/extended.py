"""Small matrices in `longdouble`, which LAPACK does not offer. Leading axes are a batch."""

from typing import Any

import numpy as np

from benchmarks.trust.records import Array

LOG_TWO_PI = np.log(8 * np.arctan(np.longdouble(1)))


def extended(values: Any) -> Array:
    return np.asarray(values, dtype=np.longdouble)


def transposed(matrix: Array) -> Array:
    return np.swapaxes(matrix, -1, -2)


def applied(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def cholesky(matrix: Array) -> Array:
    root = np.zeros_like(matrix)
    for j in range(matrix.shape[-1]):
        column = matrix[..., j:, j] - applied(root[..., j:, :j], root[..., j, :j])
        root[..., j:, j] = column / np.sqrt(column[..., :1])
    return root


def whitening(cov: Array) -> tuple[Array, Array]:
    """W with W cov Wᵀ = I, and the log of the normal density's peak."""
    root, size = cholesky(cov), cov.shape[-1]
    inverse = np.zeros_like(root)
    for i in range(size):
        known = applied(transposed(inverse[..., :i, :]), root[..., i, :i])
        inverse[..., i, :] = (np.eye(size)[i] - known) / root[..., i, i, None]
    return inverse, np.log(np.einsum("...ii->...i", inverse)).sum(axis=-1) - size * LOG_TWO_PI / 2


def linear_flow(drift: Array, sigma: Array, span: float) -> tuple[Array, Array, Array]:
    """F, G and Q such that dX = (A X + b) dt + σ dW takes x to N(F x + G b, Q).

    Each is a Taylor series over a short step, which is then doubled.
    """
    drift, sigma = extended(drift), extended(sigma)
    doublings = int(np.ceil(np.log2(max(8 * np.abs(drift).sum(axis=1).max() * span, 1))))
    step = extended(span) / 2**doublings
    power, spread = extended(np.eye(len(drift))), sigma @ sigma.T
    flow, gain, noise = 0 * power, 0 * power, 0 * power
    for order in range(1, 18):
        share = step / order
        flow, gain, noise = flow + power, gain + power * share, noise + spread * share
        power, spread = drift @ power * share, (drift @ spread + spread @ drift.T) * share
    for _ in range(doublings):
        flow, gain, noise = flow @ flow, flow @ gain + gain, flow @ noise @ flow.T + noise
    return flow, gain, noise
