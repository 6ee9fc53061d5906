"""The trapezoid rule for p′(x′) = ∫ K(x′ | x) p(x) dx, which converges exponentially.

The kernel K is a map's or a `Transition`'s own, and Gaussian for a step of a diffusion. A map's
must be resolved by the nodes. A diffusion's shrinks with the step, so where it is narrower than a
cell it is integrated against the polynomial through the nearest nodes, with signed weights.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import sparse

from zakai.distributions import Distribution, Gaussian
from zakai.model import Diffusion, Map, Model, Transition
from zakai.schemes.adaptive.kernels import TransitionKernel
from zakai.schemes.equation import Equation
from zakai.schemes.kernel_sums import noise_sum, require_room, table
from zakai.schemes.motion import (
    Motion,
    affine_drift,
    exact_step,
    finest,
    flow,
    has_constant_noise,
    jacobian,
)
from zakai.schemes.pushing import Pushing
from zakai_grids.arrays import Array
from zakai_grids.gaussian_sums import RESOLVED, gaussian_sum, most_entries
from zakai_grids.mesh import Mesh
from zakai_grids.propagators import Operator

_WIDEST = 2.0
"""Beyond one dimension, the sd in nodes over which several narrow kernels cost less than one."""


@dataclass(frozen=True)
class Quadrature(Pushing):
    """Sums the transition density over the nodes."""

    signals = (Diffusion, Map, Transition)
    space_order = np.inf
    positive = True

    def check(self, model: Model) -> None:
        super().check(model)
        signal = model.signal
        if isinstance(signal, Map) and not (signal.noise and signal.noise._has_density):
            other = "Implicit" if signal.noise else "FrobeniusPerron"
            raise self._unfit("needs noise that has a density", other)

    def narrowest(self, model: Model) -> Array:
        if not isinstance(model.signal, Map) or model.signal.noise is None:
            return super().narrowest(model)
        scales = [law._frame()[1] for _, law in model.signal.noise._components()]
        return 1 / np.linalg.norm(np.linalg.pinv(scales), axis=1).max(axis=0)

    def most_nodes(self, dim: int) -> int:
        return 5000 if dim == 1 else 12_000

    def error_series(self, equation: Equation) -> tuple[float, int]:
        return (2, 2) if has_constant_noise(equation) else (1, 1)

    def fewest_steps(self, equation: Equation) -> int:
        return 1 if affine_drift(equation) else 2 ** (self._narrowed(equation).bit_length() - 1)

    def exact_pieces(self, equation: Equation, drift: tuple[Array, Array]) -> int:
        mesh, count = equation.mesh, self._narrowed(equation)
        motion, noise = exact_step(equation.part(0, count), drift)
        cell = np.diag([RESOLVED * line.widths.max() for line in mesh.lines])
        image = jacobian(motion.forward, mesh.points[:, :1], mesh)[0] @ cell
        if all(np.linalg.eigvalsh(noise.cov - c @ c.T).min() >= 0 for c in (cell, image)):
            return count
        # Polynomial weights are smooth from node to node while all move by under half a cell.
        speed = np.abs(equation.in_nodes()[0]).max() * drift[0].any()
        return max(count, ceil(2.2 * speed * equation.span))

    def _narrowed(self, equation: Equation) -> int:
        if equation.mesh.dim == 1:
            return 1
        variances = np.einsum("iin->ni", equation.diffusion()) / finest(equation.mesh) ** 2
        return max(ceil(variances.max() * equation.span / _WIDEST**2), 1)

    def step(self, equation: Equation) -> Operator:
        signal, mesh, domain = equation.signal, equation.mesh, equation.model._domain
        if isinstance(signal, Diffusion):
            return super().step(equation)
        if isinstance(signal, Transition):
            x = domain.wrap(mesh.points)
            return table(
                mesh, TransitionKernel(signal, domain, equation.row).log_pairs, x, x, equation.goal
            )
        image = equation.image(mesh.points)
        return noise_sum(mesh, image, signal.noise, domain.periods, equation.goal)

    def push(self, equation: Equation, motion: Motion, noise: Distribution | None) -> Operator:
        mesh = equation.mesh
        cov = noise.cov if isinstance(noise, Gaussian) else np.zeros((mesh.dim, mesh.dim))
        return _gaussians(mesh, motion.forward(mesh.points), cov[:, :, None])

    def uneven_step(self, equation: Equation) -> Operator:
        means = flow(equation).forward(equation.mesh.points)
        return _gaussians(equation.mesh, means, equation.diffusion() * equation.span)


def _gaussians(mesh: Mesh, means: Array, covs: Array) -> sparse.csc_array:
    require_room(mesh, 2 * most_entries(mesh, covs))  # each has an index, and is copied once
    return gaussian_sum(mesh, means, covs)
