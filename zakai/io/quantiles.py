"""The quantiles of every row of a result, a batch at a time."""

from collections.abc import Iterator

import numpy as np

from zakai.results import Result
from zakai_grids.arrays import Array

_BATCH = 4096


def quantile_batches(result: Result, levels: Array) -> Iterator[tuple[slice, Array]]:
    """Consecutive rows, with their quantiles in the shape `(rows, d, levels)`."""
    first = 0
    while first < len(result.times):
        found = _batch(result, first, levels)
        for k in np.flatnonzero(np.isnan(found).any(axis=(1, 2))).tolist():
            law = result.posterior(first + k)
            found[k] = [law.marginal(i).quantile(levels) for i in range(law.dim)]
        yield slice(first, first + len(found)), found
        first += len(found)


def _batch(result: Result, first: int, levels: Array) -> Array:
    """What is quickly known of the rows from `first` on, with NaN for the rest."""
    count, d = min(len(result.times) - first, _BATCH), len(result.names)
    if not len(levels):
        return np.empty((count, d, 0))
    if "_history" not in vars(result):  # a loaded result would run its filter again for one
        return np.full((1, d, len(levels)), np.nan)
    steps = result._steps[first : first + count]
    quick = result._history.quantiles(int(steps[0]), levels)
    if quick is None:
        return np.full((1, d, len(levels)), np.nan)
    offsets = steps - steps[0]
    return quick[offsets[offsets < len(quick)]]
