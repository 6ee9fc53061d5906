"""What is kept of every step, and the error estimate made from it.

A first axis of two is for the answer, then its check. The check is a second solution on
other nodes, with another spacing, extent, order and time step. Both meet all the later data, so
their difference carries each fault of the check, weighted by what those data make of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zakai.model import Domain
from zakai_grids.arrays import Array, log_sum
from zakai_grids.cells import EPSILON

SAFETY = 2.0
"""The answer's error is within this many differences while it is at most 2/3 of the check's."""
_ROUNDING = 2e-14  # of one step, for a state near zero
_PAIRED = ("mean", "cov", "log_evidence")


@dataclass(frozen=True)
class Summary:
    mean: Array
    """`(2, steps, d)`"""
    cov: Array
    """`(2, steps, d, d)`"""
    log_evidence: Array
    """`(2, steps)`: log p(this step's data | earlier data)."""
    distance: Array
    """`(steps,)`: the L1 distance between the two densities."""
    regimes: Array
    """`(steps, regimes)`: the answer's probabilities; no columns unless the signal switches."""
    safety: Array | None = None
    """`(steps,)`: what takes the place of `SAFETY`, for a check that is not so far behind."""
    floor: Array | None = None
    """`(steps,)`: an error that is to be reported even where the two agree."""
    lost: Array | None = None
    """`(steps,)`: the share of the answer's mass that left its grid."""
    negative: Array | None = None
    """`(steps,)`: the size of the answer's negative masses."""

    def __len__(self) -> int:
        return len(self.distance)

    def _arrays(self) -> dict[str, Array]:
        return {name: array for name, array in vars(self).items() if array is not None}

    def part(self, first: int, stop: int | None = None) -> "Summary":
        rows, arrays = slice(first, stop), self._arrays().items()
        return Summary(**{name: a[:, rows] if name in _PAIRED else a[rows] for name, a in arrays})

    @classmethod
    def join(cls, parts: Sequence["Summary"]) -> "Summary":
        if len(parts) == 1:
            return parts[0]
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts], axis=int(name in _PAIRED))
            for name in parts[0]._arrays()
        }
        return Summary(**arrays)

    def differences(self, domain: Domain, tol: float, drift: float = 0.0) -> Array:
        """Estimated errors `(3, steps)` of the moments, the density and the running loglik.

        `drift` is the difference in loglik that earlier steps left.
        """
        sd = self._sd()
        gap = np.abs(domain.offset(self.mean[0].T, self.mean[1].T).T)
        gap = np.maximum(gap, np.abs(sd[0] - sd[1])) - 2 * EPSILON * np.abs(self.mean[0])
        moments = np.maximum(gap, 0) / np.where(sd[0] > 0, sd[0], 1.0)
        for axis, period in enumerate(domain.periods):
            if period:  # an all but uniform angle has no mean direction to be wrong about
                resultant = np.exp(-0.5 * (sd[:, :, axis].min(axis=0) * 2 * np.pi / period) ** 2)
                moments[resultant < max(tol, 1e-10), axis] = 0.0
        steps = self.log_evidence[0] - self.log_evidence[1]
        # Differences that happen to cancel in the sum are no evidence of accuracy.
        loglik = np.maximum(np.abs(drift + np.cumsum(steps)), np.sqrt(np.cumsum(steps**2)) / 2)
        errors = np.array([moments.max(axis=1), self.distance, loglik])
        errors *= SAFETY if self.safety is None else self.safety
        if self.negative is not None:
            errors[1] = np.maximum(errors[1], self.negative)
        if self.floor is not None:
            errors = np.maximum(errors, self.floor)
        return np.where(np.isnan(errors), np.inf, errors)

    def rounding(self) -> Array:
        """The errors `(3, steps)` that floating point leaves, which no effort can lower."""
        sd = self._sd()[0]
        remoteness = (np.abs(self.mean[0]) / np.where(sd > 0, sd, np.inf)).max(axis=1)
        size = np.abs(self.log_evidence[0])
        local = _ROUNDING + EPSILON * (2 * remoteness + size)
        return np.array(
            [local, local, np.sqrt(np.cumsum(local**2)) + 2 * EPSILON * np.cumsum(size)]
        )

    def _sd(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("tkii->tki", self.cov), 0))


def branch_weights(
    summaries: Sequence[Summary], log_priors: Array, smoothed: bool
) -> tuple[Array, Array]:
    """Each branch's probability `(branches, 2, steps)`, and the log-evidences of their sum."""
    running = log_priors[:, :, None] + np.cumsum([s.log_evidence for s in summaries], axis=2)
    total = log_sum(running, axis=0)
    weights = np.exp(running - total)
    if smoothed:
        weights = np.broadcast_to(weights[:, :, -1:], weights.shape)
    return weights, np.diff(total, prepend=log_sum(log_priors, axis=0)[:, None])


def mix(summaries: Sequence[Summary], log_priors: Array, domain: Domain, smoothed: bool) -> Summary:
    """The summary of a mixture of branches, whose log-weights started as `(branches, 2)`."""
    if len(summaries) == 1:
        return summaries[0]
    weights, log_evidence = branch_weights(summaries, log_priors, smoothed)
    means, covs = np.array([s.mean for s in summaries]), np.array([s.cov for s in summaries])
    mean = np.einsum("btk,btki->tki", weights, means)
    circles = {}
    for i, period in enumerate(domain.periods):
        if not period:
            continue
        mean[..., i], circles[i] = _on_circle(weights, means[..., i], covs[..., i, i], period)
    mean = domain.wrap(mean.reshape(-1, domain.dim).T).T.reshape(mean.shape)
    gaps = domain.offset(means.T, mean.T[..., None]).T
    cov = np.einsum("btk,btkij->tkij", weights, covs + gaps[..., :, None] * gaps[..., None, :])
    for i, variance in circles.items():  # the correlations stay those of the offsets
        stretch = np.sqrt(variance / np.maximum(cov[..., i, i], 1e-300))[..., None]
        cov[..., i, :] *= stretch
        cov[..., :, i] *= stretch
    within = weights.max(axis=1) * [s.distance for s in summaries]
    distance = (within + np.abs(weights[:, 0] - weights[:, 1])).sum(axis=0)
    regimes = np.einsum("bk,bkr->kr", weights[:, 0], [s.regimes for s in summaries])
    return Summary(mean, cov, log_evidence, distance, regimes)


def _on_circle(
    weights: Array, means: Array, variances: Array, period: float
) -> tuple[Array, Array]:
    """The circular mean and variance of a mixture. Its branches' resultants add."""
    radius = period / (2 * np.pi)
    logs = -variances / (2 * radius**2)
    mean = radius * np.angle((weights * np.exp(logs + 1j * means / radius)).sum(axis=0))
    turned = 2 * np.sin((means - mean) / (2 * radius)) ** 2
    shortfall = (weights * (np.exp(logs) * turned - np.expm1(logs))).sum(axis=0)
    return mean, -2 * radius**2 * np.log1p(-np.minimum(shortfall, 1 - 1e-16))
