"""A signal without noise transports its density: p′(x′) = |det Df⁻¹(x′)| p(f⁻¹(x′)).

Where f folds, its branches are added. p is interpolated between the nodes, which sets the order.
The adjoint is Koopman's operator, g ↦ g ∘ f, interpolated in the same way.
"""

from dataclasses import dataclass

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Diffusion, Map, Model
from zakai.schemes.base import require_choice
from zakai.schemes.equation import Equation
from zakai.schemes.motion import Motion, stretches
from zakai.schemes.preimages import reading, transport
from zakai.schemes.pushing import Pushing
from zakai_grids.arrays import Array
from zakai_grids.mesh import Mesh
from zakai_grids.propagators import Operator, Pair


@dataclass(frozen=True)
class Interpolating(Pushing):
    """A scheme that reads the density between the nodes, by polynomials through `order` of them."""

    order: int = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("order", self.order, (2, 4, 6, 8))
        object.__setattr__(self, "order", int(self.order))

    @property
    def space_order(self) -> int:
        return self.order

    def most_nodes(self, dim: int) -> int:
        return 40_000

    def nodes_read(self, equation: Equation) -> int:
        """Short steps add up their errors, unless the polynomial is centred on a node."""
        return self.order + (isinstance(equation.signal, Diffusion) and not self.positive)

    def carry(self, equation: Equation, target: Mesh, motion: Motion) -> Pair:
        """From the equation's mesh to `target`, without noise."""
        mesh, count = equation.mesh, self.nodes_read(equation)
        if not motion.backward and stretches(motion, mesh)[0] < 1e-6:
            raise self._unfit("solves the map backwards, and this one has no inverse", "Quadrature")
        forward = transport(mesh, target, motion, count)
        backward = reading(target, motion.forward(mesh.points), count)
        return Pair(forward.__matmul__, backward.__matmul__)


@dataclass(frozen=True)
class FrobeniusPerron(Interpolating):
    """For a `Map` with no noise, or a `Diffusion` whose sigma is zero. Order 2 is positive."""

    @property
    def positive(self) -> bool:
        return self.order == 2

    def check(self, model: Model) -> None:
        super().check(model)
        signal = model.signal
        if "exact" in model._traits:
            raise self._unfit("has no noise to give Exact readings a density", "Implicit")
        if isinstance(signal, Map) and signal.noise is not None:
            raise self._unfit("takes a signal with no noise", "Implicit")
        if isinstance(signal, Diffusion) and (callable(signal.sigma) or np.any(signal.sigma)):
            raise self._unfit("takes a signal with no noise: sigma=0", "Implicit")

    def is_exact(self, equation: Equation) -> bool:
        return equation.is_steady and not self._splits(equation)

    def exact_pieces(self, equation: Equation, drift: tuple[Array, Array]) -> int:
        return 1

    def push(self, equation: Equation, motion: Motion, noise: Distribution | None) -> Operator:
        return self.carry(equation, equation.mesh, motion)
