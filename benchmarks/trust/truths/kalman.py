"""Kalman's filter for each component of a mixture, in extended precision."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.trust.records import Array
from benchmarks.trust.truths.blends import Blend, blend, reweighted
from benchmarks.trust.truths.extended import applied, extended, transposed, whitening


class Move(NamedTuple):
    """x ← flow x + shift + N(0, noise). `shift` may have a row per component."""

    flow: Array
    shift: Array
    noise: Array


class Reading(NamedTuple):
    """y = matrix x + N(0, noise), with NaN where unseen. `noise` may differ by component."""

    y: Array
    matrix: Array
    noise: Array


def kalman(
    prior: Blend, moves: Sequence[Move], readings: Sequence[Reading], smooth: bool
) -> tuple[list[Blend], float]:
    """The posterior of every row, and the log-likelihood."""
    log_weights, means, covs = np.log(prior.weights), prior.means, prior.covs
    identity = np.eye(means.shape[1])
    posteriors, updates = [], []
    for move, reading in zip(moves, readings, strict=True):
        means = means @ move.flow.T + move.shift
        covs = move.flow @ covs @ move.flow.T + move.noise
        seen = ~np.isnan(reading.y)
        matrix, noise = extended(reading.matrix[seen]), reading.noise[..., seen, :][..., seen]
        inverse, peak = whitening(matrix @ covs @ matrix.T + noise)
        residual, whitened = applied(inverse, reading.y[seen] - means @ matrix.T), inverse @ matrix
        gain = covs @ transposed(whitened)
        kept, raw_gain = identity - gain @ whitened, gain @ inverse
        means = means + applied(gain, residual)
        # Joseph's form, because the plain one cancels under a very narrow likelihood.
        covs = kept @ covs @ transposed(kept) + raw_gain @ noise @ transposed(raw_gain)
        log_weights = log_weights + peak - (residual**2).sum(axis=1) / 2
        posteriors.append(Blend(reweighted(log_weights)[0], means, covs))
        updates.append((move.flow, whitened, residual, kept))
    loglik = reweighted(log_weights)[1]
    return (_smoothed(posteriors, updates) if smooth else posteriors), loglik


def _smoothed(filtered: list[Blend], updates: list[tuple[Array, ...]]) -> list[Blend]:
    """The Bryson–Frazier recursion, which inverts no covariance of the state."""
    weights, means, covs = filtered[-1]
    slope, curvature = np.zeros_like(means), np.zeros_like(covs)
    smoothed = []
    for (_, means, covs), update in zip(filtered[::-1], updates[::-1], strict=True):
        flow, whitened, residual, kept = update
        smoothed.append(
            Blend(weights, means + applied(covs, slope), covs - covs @ curvature @ covs)
        )
        slope = (applied(transposed(whitened), residual) + applied(transposed(kept), slope)) @ flow
        curvature = transposed(whitened) @ whitened + transposed(kept) @ curvature @ kept
        curvature = flow.T @ curvature @ flow
    return smoothed[::-1]


def kalman_bucy(
    prior: Blend,
    drift: Array,
    pushes: Array,
    sigma: Array,
    spans: Array,
    readings: Sequence[Reading],
    smooth: bool,
    refinement: float = 1.0,
) -> tuple[list[Blend], float]:
    """The same for dX = (drift X + push) dt + σ dW, seen along a piecewise-linear path.

    `pushes` has a row per component, the components share one covariance, and each reading holds
    an increment. To smooth, a frozen copy of the state joins it at the end of every row.
    """
    dim = len(drift)
    means, cov = prior.means.astype(float), prior.covs[0].astype(float)
    log_weights, posteriors = np.log(prior.weights), []
    for span, reading in zip(spans, readings, strict=True):
        means, cov, gained = _along_segment(
            means, cov, drift, pushes, sigma @ sigma.T, span, reading, refinement
        )
        log_weights = log_weights + gained
        posteriors.append(blend(reweighted(log_weights)[0], means[:, :dim], cov[:dim, :dim]))
        if smooth:
            copied = np.r_[: len(cov), :dim]
            means, cov = means[:, copied], cov[np.ix_(copied, copied)]
    weights, loglik = reweighted(log_weights)
    if smooth:
        blocks = [slice(start, start + dim) for start in range(dim, len(cov), dim)]
        posteriors = [blend(weights, means[:, block], cov[block, block]) for block in blocks]
    return posteriors, loglik


def _along_segment(
    means: Array,
    cov: Array,
    drift: Array,
    pushes: Array,
    diffusion: Array,
    span: float,
    reading: Reading,
    refinement: float,
) -> tuple[Array, Array, Array]:
    """Riccati's equation, with the log mass growing at the expected potential."""
    count, size = means.shape
    extra = (0, size - len(drift))
    drift, diffusion = np.pad(drift, extra), np.pad(diffusion, extra)
    pushes = np.pad(pushes, [(0, 0), extra])
    seen = ~np.isnan(reading.y)
    matrix = np.pad(reading.matrix[seen], [(0, 0), extra])
    weighted = matrix.T @ np.linalg.inv(reading.noise[np.ix_(seen, seen)])
    pull, information = weighted @ reading.y[seen] / span, weighted @ matrix

    def unpack(state: Array) -> tuple[Array, Array, Array]:
        m, p = state[: means.size], state[means.size : -count]
        return m.reshape(count, size), p.reshape(size, size), state[-count:]

    def rates(_: float, state: Array) -> Array:
        m, p, _ = unpack(state)
        mean_rate = m @ drift.T + pushes + (pull - m @ information) @ p
        cov_rate = drift @ p + p @ drift.T + diffusion - p @ information @ p
        mass_rate = (m * (pull - m @ information / 2)).sum(axis=1) - (information * p).sum() / 2
        return np.concatenate([mean_rate.ravel(), cov_rate.ravel(), mass_rate])

    start = np.concatenate([means.ravel(), cov.ravel(), np.zeros(count)])
    longest = span / (4 * refinement**2)
    path = solve_ivp(rates, (0, span), start, "DOP853", rtol=3e-14, atol=1e-15, max_step=longest)
    return unpack(path.y[:, -1])
