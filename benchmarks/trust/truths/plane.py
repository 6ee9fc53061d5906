"""Maps of the plane with independent Gaussian noises: on a dense box, or along the radius."""

from collections.abc import Callable

import numpy as np

from benchmarks.trust.records import Array, Solve, Table, Truth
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


def revolved(radial: Truth, centre: Array) -> Truth:
    """The law in the plane that is even round `centre`, and whose radius has the given law."""
    angles = 2 * np.pi * (np.arange(37) + 0.3) / 37
    directions = np.array([np.cos(angles), np.sin(angles)])

    def table(k: int) -> Table:
        (radii,), weights, pdf = radial.table(k)
        points = centre[:, None] + np.kron(radii, directions)
        lengths = 2 * np.pi * radii
        weights, pdf = weights * lengths / len(angles), pdf / lengths
        return Table(points, weights.repeat(len(angles)), pdf.repeat(len(angles)))

    sd = np.hypot(radial.mean, radial.sd).repeat(2, axis=1) / np.sqrt(2)
    return Truth(np.tile(centre, (len(sd), 1)), sd, radial.loglik, table)


def _without_dust(values: Array) -> Array:
    """Drop what would make a product of three subnormal, and so very slow."""
    return np.where(values > 1e-90 * values.max(), values, 0.0)
