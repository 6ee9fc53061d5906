"""Any dimension: the average of a function over a jump, on a grid along the axes.

Where the size's components are independent that is one matrix per axis, which keeps relative
accuracy in the tails. Otherwise it is a product in Fourier space.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from zakai.distributions import Distribution, Gaussian
from zakai.errors import ModelError
from zakai.model import Domain
from zakai.schemes.adaptive.jump_sizes import size_rule
from zakai.schemes.adaptive.separable import independent_parts
from zakai_grids import differences
from zakai_grids.arrays import Array
from zakai_grids.axes import Axis
from zakai_grids.batches import along
from zakai_grids.compiled import PERIODIC
from zakai_grids.goal import Goal

Action = Callable[[Array], Array]


def jump_average(
    size: Distribution,
    axes: list[Axis],
    centre: Array,
    scales: Array,
    domain: Domain,
    goal: Goal,
    backward: bool,
) -> Action:
    """E β(x + size) if `backward`, or else its adjoint. A state is centre + scales × node."""
    terms: list[tuple[float, Action]] = []
    for share, law in size._components():
        if independent_parts(law):
            matrices = [
                _wall_matrix(law.marginal(i), axis, centre[i], scales[i], domain.part([i]), goal)
                if axis.has_wall
                else _even_matrix(
                    _marginal(law, i), axis.n, axis.spacing * scales[i], axis.kind, goal
                )
                for i, axis in enumerate(axes)
            ]
            if not backward:
                matrices = [
                    matrix.T * axis.weights / axis.weights[:, None]
                    for matrix, axis in zip(matrices, axes, strict=True)
                ]
            terms.append((share, partial(_along_each, matrices)))
        else:
            terms.append((share, _spectral(law, axes, scales, backward)))
    return lambda values: np.sum([share * action(values) for share, action in terms], axis=0)


@lru_cache(maxsize=32)
def _marginal(law: Distribution, axis: int) -> Distribution:
    """The same object each time, so that its table is made once."""
    return law.marginal(axis)


def _along_each(matrices: list[Array], values: Array) -> Array:
    for i, matrix in enumerate(matrices):
        values = along(matrix, values, i - len(matrices))
    return values


def _even_matrix(law: Distribution, n: int, spacing: float, kind: int, goal: Goal) -> Array:
    sizes, weights = size_rule(law, goal, 5 * spacing)
    gaps = np.arange(n) - np.arange(n)[:, None]
    if kind == PERIODIC:
        return np.asarray(weights @ differences.interpolation(n, sizes / spacing, True))[gaps % n]
    middle = n + differences.ORDER
    stencil = weights @ differences.interpolation(2 * middle + 1, middle + sizes / spacing, False)
    return np.asarray(stencil[middle + gaps])


def _wall_matrix(
    law: Distribution, axis: Axis, centre: float, scale: float, domain: Domain, goal: Goal
) -> Array:
    sizes, weights = size_rule(law, goal, 4 * axis.spacing * scale)
    landed = domain.reflect((centre + scale * axis.nodes[:, None] + sizes).reshape(1, -1))[0]
    return np.array(
        [weights @ axis.interpolation(row) for row in (landed.reshape(axis.n, -1) - centre) / scale]
    )


def _spectral(law: Distribution, axes: list[Axis], scales: Array, backward: bool) -> Action:
    if any(axis.has_wall for axis in axes) or not (isinstance(law, Gaussian) or law._has_density):
        raise ModelError(
            "GridFilter takes jumps with dependent components only away from walls, and if they "
            "are Gaussian or have a density. Make them independent, or use ParticleFilter."
        )
    shape = [a.n if a.kind == PERIODIC else fft.next_fast_len(2 * a.n, real=True) for a in axes]
    spacings, last = scales * [axis.spacing for axis in axes], tuple(range(-len(axes), 0))
    if isinstance(law, Gaussian):
        lines = [2 * np.pi * fft.fftfreq(n, h) for n, h in zip(shape, spacings, strict=True)]
        lines[-1] = 2 * np.pi * fft.rfftfreq(shape[-1], spacings[-1])
        waves = np.array(np.meshgrid(*lines, indexing="ij")).T
        factor = np.exp(-1j * waves @ law.mean - ((waves @ law.cov) * waves).sum(axis=-1) / 2).T
    else:
        lines = [fft.fftfreq(n, 1 / (n * h)) for n, h in zip(shape, spacings, strict=True)]
        density = law.pdf(np.array(np.meshgrid(*lines, indexing="ij")))
        factor = fft.rfftn(density * spacings.prod())
    factor = factor.conj() if backward else factor
    inside = (..., *(slice(axis.n) for axis in axes))
    return lambda values: fft.irfftn(fft.rfftn(values, shape, last) * factor, shape, last)[inside]
