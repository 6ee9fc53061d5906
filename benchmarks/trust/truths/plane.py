"""Two-dimensional maps with independent Gaussian noises, by the trapezoid rule on a dense box."""

from collections.abc import Callable

import numpy as np

from benchmarks.trust.records import Array, Solve, Truth
from benchmarks.trust.truths.kernels import normal
from benchmarks.trust.truths.sweep import Stage, sweep, tabled_truth, unmoved


def on_plane(
    prior: Callable[[Array], Array],
    f: Callable[[Array], Array],
    noise: Array,
    log_likelihood: Callable[[Array, Array], Array],
    y: Array,
    reach: tuple[float, float],
    spacing: float,
) -> Solve:
    """The first row sees the prior. The box is ±`reach`, and `noise` holds two sds."""

    def solve(smooth: bool, refinement: float) -> Truth:
        step, widening = spacing / refinement, 1 + (refinement - 1) / 3
        axes = [np.arange(-half * widening, half * widening, step) for half in reach]
        points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)
        weights = np.full(points.shape[1], step**2)
        # The kernel is a product over the new state's axes, so it is never formed whole.
        first, second = (
            _without_dust(normal(axis[:, None] - image, sd)) * step
            for axis, image, sd in zip(axes, f(points), noise, strict=True)
        )

        def forward(density: Array) -> Array:
            return ((first * _without_dust(density)) @ second.T).ravel()

        def backward(adjoint: Array) -> Array:
            return (first * (_without_dust(adjoint).reshape(len(first), -1) @ second)).sum(axis=0)

        moves = [(unmoved, unmoved)] + [(forward, backward)] * (len(y) - 1)
        stages = [
            Stage(points, weights, *move, log_likelihood(reading, points))
            for move, reading in zip(moves, y, strict=True)
        ]
        return tabled_truth(*sweep(prior(points), stages, smooth))

    return solve


def _without_dust(values: Array) -> Array:
    """Drop what would make a product of three subnormal, and so very slow."""
    return np.where(values > 1e-90 * values.max(), values, 0.0)
