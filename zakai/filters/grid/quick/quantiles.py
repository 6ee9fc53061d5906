"""The quantiles of a whole block at once, which is far quicker than one posterior at a time.

Nodes that integrate a density to ε interpolate it only to about the fourth root of ε. So each
step is taken again, onto finer nodes.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from zakai.filters.grid.quick.layout import Nodes
from zakai.filters.grid.quick.pair import log_likelihoods
from zakai.filters.grid.quick.passes import Passes
from zakai_grids.arrays import Array
from zakai_grids.even_quantiles import even_quantiles

_REFINEMENT = 3


def block_quantiles(passes: Passes, levels: Array, tol: float) -> Array:
    """On a line, `(steps, levels)`. A step is NaN if it is not well within the tolerance."""
    pair, operator, moving = passes.pair, passes.pair.operators[0], passes.moving
    span, x = pair.layout.spans[0], pair.answer.rules[0].x
    if not span.is_circle:
        warp = span.warp if pair.layout.has_kernel else span.warp.closing_in(1.0)
        span = replace(span, warp=warp, low=x[0], high=x[-1])
    count = next_fast_len(int(_REFINEMENT * span.size), real=True)
    fine, steps = (
        Nodes([span.trapezoid((count - 0.5) / span.size, 0.0)]),
        passes.series.take(moving),
    )
    sources = operator.sources(passes.forwards[0])[moving]
    masses = operator.on_nodes(sources, steps, fine, "fine").sum(axis=1) * fine.weights
    logs = log_likelihoods(pair.model, pair.layout, fine.points, steps)
    masses *= np.exp(logs - passes.summary.log_evidence[0, moving, None])
    places, errors = even_quantiles(np.nan_to_num(masses, nan=1.0, posinf=1.0), levels)
    # The finer nodes must find the mass that the run found, or they have seen something else.
    errors = np.maximum(errors, np.abs(masses.sum(axis=1) - 1))
    is_sure = errors < tol * min(levels.min(), 1 - levels.max(), 0.1)
    found = np.full((len(passes), len(levels)), np.nan)
    found[moving[is_sure]] = span.warp.position(
        span.indices[0] + places[is_sure] * span.size / count
    )
    return found
