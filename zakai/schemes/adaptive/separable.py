"""Sums of a kernel that factors along the axes of a lattice, as matrix products."""

import numpy as np

from zakai.distributions import Distribution
from zakai.schemes.sampling import blocks
from zakai_grids.arrays import Array, finite_max, log
from zakai_grids.lattice import Lattice

PAIRS_AT_ONCE = 1 << 18


def axis_nodes(lattice: Lattice, axis: int) -> Array:
    return lattice.origin[axis] + lattice.basis[axis, axis] * np.arange(lattice.shape[axis])


class AxisKernel:
    def __init__(self, nodes: Array, images: Array, law: Distribution, offset: float = 0.0) -> None:
        self.nodes, self.images, self.law, self.offset = nodes, images, law, offset

    def __call__(self, sources: slice) -> Array:
        """Logs, `(nodes, sources)`."""
        gaps = self.nodes[:, None] - self.images[sources]
        return (
            np.fmax(self.law._logpdf(gaps.reshape(1, -1)), -np.inf).reshape(gaps.shape)
            + self.offset
        )


def separable_sum(axes: list[AxisKernel], logs: Array, shape: tuple[int, ...], rim: float) -> Array:
    """log Σⱼ exp(logsⱼ) Πᵢ Kᵢ(indexᵢ, j), as a product of two matrices."""
    floor = -340.0 if rim < 150 else -700.0  # products that underflow are slow, so only if needed
    half = len(shape) // 2
    rows, top = int(np.prod(shape[:half])), logs.max()
    total = np.zeros((rows, int(np.prod(shape[half:]))))
    peaks = [axis.law._logpdf(axis.law._frame()[0][:, None]) + axis.offset for axis in axes]
    scale = [float(finite_max(peak)[0]) for peak in peaks]
    width = max(64, 4 * PAIRS_AT_ONCE // max(total.shape))
    for first in range(0, len(logs), width):
        sources = slice(first, first + width)
        factors = [axis(sources) for axis in axes]
        sides = [np.exp(logs[sources] - top)[None], np.ones((1, factors[0].shape[1]))]
        for i, factor in enumerate(factors):
            values = np.exp(np.maximum(factor - scale[i], floor))
            side = sides[i >= half]
            sides[i >= half] = (side[:, None, :] * values).reshape(-1, values.shape[1])
        total += sides[0] @ sides[1].T
    return (
        np.where(total > np.exp(floor + 18), log(total), -np.inf).reshape(shape) + top + sum(scale)
    )


def independent_parts(law: Distribution | None) -> list[Distribution] | None:
    """The law of each component, if they are independent."""
    return parts if law and len(parts := blocks(law)) == law.dim else None
