"""The Gaussian kernels of dX = (a X + b) dt + σ dW, for many steps at once."""

import numpy as np
from scipy.special import exprel

from zakai.filters.grid.quick.coefficients import moments_within, variances_at
from zakai.filters.grid.quick.layout import Span, Unsuitable
from zakai.model import Diffusion, Series
from zakai_grids.arrays import Array
from zakai_grids.cells import EPSILON
from zakai_grids.rules import lobatto, tail

_PROBES = np.concatenate([[-1.0, 2.0], np.linspace(-0.2, 1.2, 95)])  # in widths of the nodes
_MOMENTS = 17  # in a step, at which an offset that changes with time is read
_SMOOTH = 1e-9  # its series' tail, as a shift in sds; the integral errs by about the square


def linear_steps(signal: Diffusion, span: Span, x: Array, series: Series) -> tuple[Array, Array]:
    """The mean `(steps, points)` from each of the points `x`, and the variance `(steps,)`.

    Within a step only b may change, and smoothly. Any other signal is `Unsuitable`.
    """
    gaps, spans = (span.high - span.low) * _PROBES, series.times - series.starts
    rule, varies = lobatto(_MOMENTS), "t" in signal._uses
    moments = (
        moments_within(series, np.ones(len(series), dtype=int), rule.nodes.clip(1e-12, 1 - 1e-12))[
            0
        ]
        if varies
        else series
    )
    probes = span.low + gaps[None]
    drifts, variances = (
        signal._drift.at_steps(probes, moments, 1)[:, 0],
        variances_at(signal, probes, moments),
    )
    slopes = (drifts[:, 1] - drifts[:, 0]) / (gaps[1] - gaps[0])
    offsets, sizes = (
        drifts[:, 0] - slopes * gaps[0],
        np.abs(drifts[:, :2]).sum(axis=1) + np.abs(slopes * span.low),
    )
    misfits = np.abs(drifts - offsets[:, None] - np.outer(slopes, gaps)).max(axis=1)
    if not (misfits <= 16 * EPSILON * sizes).all() or np.ptp(variances, axis=1).any():
        raise Unsuitable
    variances = np.broadcast_to(variances[:, 0], slopes.shape).reshape(len(series), -1)
    slopes, offsets = slopes.reshape(len(series), -1), offsets.reshape(len(series), -1)
    growths = slopes[:, 0] * spans
    spreads = variances[:, 0] * spans * exprel(2 * growths)
    shifts = offsets[:, 0] * spans * exprel(growths)
    if varies:
        terms = offsets * np.exp(np.outer(growths, 1 - rule.nodes)) * spans[:, None]
        shifts, is_rough = (
            terms @ rule.weights,
            tail(terms @ rule.analysis) > _SMOOTH * np.sqrt(spreads),
        )
        is_steady = np.ptp(slopes, axis=1) * (gaps[1] - gaps[0]) <= 16 * EPSILON * sizes.max()
        if is_rough.any() or not is_steady.all() or np.ptp(variances, axis=1).any():
            raise Unsuitable
    if not (spreads > 0).all():
        raise Unsuitable
    return span.low + np.outer(np.exp(growths), x - span.low) + shifts[:, None], spreads
