"""Looking between the nodes for what the answer and its check could both miss."""

import numpy as np

from zakai.filters.grid.quick.pair import log_likelihoods
from zakai.filters.grid.quick.passes import Passes
from zakai.filters.grid.quick.review import Fault
from zakai.filters.grid.quick.separable import separates
from zakai_grids.arrays import Array
from zakai_grids.hidden_errors import hidden_errors

_SHARE = 0.1  # of the tolerance, for an error that the pair may not show
_NOISE = 1e-11  # what rounding alone makes of the differences
_ONE_IN = 256  # rows: of so many the oddest is searched, even in a long series
_AT_ONCE = 4  # rows, whose samples then stay in the cache
_COUPLING_PROBES = 64


def survey(passes: Passes, count: int, tol: float) -> Fault | None:
    """Search the signal, and the likelihoods of the first `count` rows and the oddest."""
    pair, series, model, moving = passes.pair, passes.series, passes.pair.model, passes.moving
    y = np.nan_to_num(series.y)
    oddness = np.abs(y - y.sum(axis=0) / max(series.seen.sum(), 1)).sum(axis=1) * series.seen
    odd = [first + oddness[first : first + _ONE_IN].argmax() for first in range(0, len(y), _ONE_IN)]
    rows, errors = np.union1d(np.arange(min(count, len(y))), odd), np.zeros(len(y))
    tried = np.unique([0, len(moving) - 1 if model.signal._uses else 0])
    masses = np.abs(passes.forwards[0].masses[moving])
    errors[moving] = pair.operators[0].roughness(masses, series.take(moving), tried)
    rows = rows[series.seen[rows]]
    if len(rows) and (model.signal._discrete or not model.observation._integrated):
        for axis in range(model.dim):
            for some in np.array_split(rows, len(rows) // _AT_ONCE + 1):
                errors[some] = np.maximum(errors[some], _hidden_in_likelihoods(passes, some, axis))
    excess = errors / max(_SHARE * tol, _NOISE)
    if (excess <= 1).all():
        return None
    k = int(np.argmin(excess <= 1))
    return Fault(k, excess=float(np.nan_to_num(excess, nan=np.inf).max()), is_rough=True)


def is_coupled(passes: Passes, is_new: bool) -> bool:
    """Whether the components of a state in the plane move together, on these nodes and steps."""
    pair, steps = passes.pair, passes.moving.tolist()
    if pair.model.dim == 1 or not (is_new or pair.model.signal._uses):
        return False
    x = np.hstack([pair.answer.points, pair.check.points])
    few = x[:, np.random.default_rng(0).integers(x.shape[1], size=_COUPLING_PROBES)]
    return not all(
        separates(signal, few if k else x, pair.layout.centre, passes.series.step(k))
        for signal in pair.model._signals
        for k in steps[: None if signal._uses else 1]
    )


def _hidden_in_likelihoods(passes: Passes, rows: Array, axis: int) -> Array:
    """Along one axis; in the plane, on a line through each row's most likely node."""
    pair, forward = passes.pair, passes.forwards[0]
    model, rule, (fine, subnodes, nearest) = pair.model, pair.answer.rules[axis], pair.fine[axis]
    densities = np.abs(pair.answer.marginal(forward.predicted[rows], axis)) / rule.weights
    weights = np.maximum(densities[:, nearest - 1], densities[:, nearest]) * fine.weights
    steps = passes.series.take(rows)
    if model.dim == 1:
        logs = log_likelihoods(model, pair.layout, fine.x[None], steps)
    else:
        peaks = pair.answer.points[:, forward.masses[rows + 1].argmax(axis=1) % pair.answer.size]
        lines = [np.where(np.arange(2)[:, None] == axis, fine.x, peak[:, None]) for peak in peaks.T]
        logs = np.vstack(
            [
                log_likelihoods(model, pair.layout, x, steps.part(k, k + 1))
                for k, x in enumerate(lines)
            ]
        )
    logs = np.where(logs < np.inf, logs, -np.inf)
    logs -= logs.max(axis=1, keepdims=True)
    errors = hidden_errors(logs, subnodes) * weights
    return errors.max(axis=1) * subnodes / np.einsum("kn,kn->k", np.exp(logs), weights)
