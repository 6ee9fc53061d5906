"""How far a result is from the truth."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.trust.records import Array, Table, Truth


class Errors(NamedTuple):
    """The worst error of a mean in sds, the worst L1 error, and the error of the log-likelihood."""

    mean: float
    density: float
    loglik: float


def true_errors(result: Any, truth: Truth) -> Errors:
    gaps = _mean_errors(result.mean, truth)
    distances = [
        l1_distance(result.posterior(k).pdf(table.points), table)
        for k in _telling_rows(gaps, truth)
        for table in [truth.table(k)]
    ]
    return Errors(_worst(gaps), _worst(distances), _worst(abs(result.loglik - truth.loglik)))


def sd_error(result: Any, truth: Truth) -> float:
    """The worst relative error of a standard deviation."""
    return _worst(np.abs(result.sd / truth.sd - 1))


def l1_distance(pdf: Array, table: Table) -> float:
    """∫|pdf − truth|. A law has mass one, so what the table does not find of it lies elsewhere."""
    pdf = np.reshape(pdf, table.pdf.shape)
    return float(table.weights @ np.abs(pdf - table.pdf) + max(1 - table.weights @ pdf, 0.0))


def disagreement(first: Truth, second: Truth) -> float:
    """The largest difference between the moments, or the log-likelihoods, of two truths."""
    gaps = _worst(_mean_errors(first.mean, second)), abs(first.loglik - second.loglik)
    return _worst([*gaps, sd_error(first, second)])


def _mean_errors(mean: Array, truth: Truth) -> Array:
    gap = np.reshape(mean, truth.mean.shape) - truth.mean
    if truth.period:
        gap -= truth.period * np.round(gap / truth.period)
    return (np.abs(gap) / truth.sd).max(axis=1)


def _telling_rows(gaps: Array, truth: Truth) -> list[int]:
    """The ends, the middle, the row with the worst mean, and that in which the state moves most."""
    moves = np.abs(np.diff(truth.mean, axis=0, prepend=truth.mean[:1]) / truth.sd).max(axis=1)
    return sorted({0, len(gaps) // 2, len(gaps) - 1, int(gaps.argmax()), int(moves.argmax())})


def _worst(errors: Any) -> float:
    """The maximum, with NaN as infinity so that no comparison lets it pass."""
    worst = float(np.max(errors))
    return np.inf if np.isnan(worst) else worst
