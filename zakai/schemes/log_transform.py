"""The Hamilton–Jacobi–Bellman equation for S = −log q, after Fleming and Mitter.

With v = −S: v′ = ½ a:(∇∇v + ∇v∇v) + (∇·a − b)·∇v + ½ ∇∇:a − ∇·b + potential. A narrow density
has a smooth logarithm, so tails and small noise keep their relative accuracy. The adjoint is the
same equation for the log of the backward function, with b·∇v for its lower terms.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from zakai.errors import SettingsError
from zakai.model import Model
from zakai.schemes.base import Scheme, require_choice
from zakai.schemes.equation import Equation
from zakai_grids.arrays import Array
from zakai_grids.hamilton_jacobi import Hamiltonian, slope_along
from zakai_grids.propagators import Operator, Pair

_MOST_STEPS = 200_000


@dataclass(frozen=True)
class LogTransform(Scheme):
    """Central differences of `order`, which turn upwind where the noise does not smooth a cell.

    The steps are Runge–Kutta's of order 4, by default as long as is stable.
    """

    order: int = 6

    time_order = 4
    positive = True
    conservative = False
    logarithmic = True
    extrapolation = 2
    includes = frozenset({"potential"})

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("order", self.order, (2, 4, 6))
        object.__setattr__(self, "order", int(self.order))

    @property
    def space_order(self) -> int:
        return self.order

    def check(self, model: Model) -> None:
        super().check(model)
        self._refuse_walls(model)
        for trait in sorted(model._traits & {"jumps", "mask"}):
            raise self._unfit(f"does not take a model with {trait}=", "MarkovChain")
        if "exact" in model._traits:
            raise self._unfit("needs a density, which Exact readings cut", "FiniteDifference")

    def is_exact(self, equation: Equation) -> bool:
        """Stability keeps the default steps so short that their error is of a higher order."""
        return not self.dt and equation.is_steady and not self._splits(equation)

    def most_nodes(self, dim: int) -> int:
        return 1500 if dim == 1 else 20_000

    def step(self, equation: Equation) -> Operator:
        mesh = equation.mesh
        drift, diffusion = (
            np.broadcast_to(v, (*v.shape[:-1], mesh.size)).reshape(*v.shape[:-1], *mesh.shape)
            for v in equation.in_nodes()
        )
        potential = equation.potential().reshape(mesh.shape)

        def divergence(field: Array) -> Array:
            return np.sum([slope_along(mesh, row, axis) for axis, row in enumerate(field)], axis=0)

        spread = np.array([divergence(row) for row in diffusion])
        source = divergence(spread / 2 - drift)
        forward = Hamiltonian(mesh, self.order, diffusion, spread - drift, source + potential)
        backward = Hamiltonian(mesh, self.order, diffusion, drift, potential)
        return Pair.of_vectors(*(partial(self._solve, equation, h) for h in (forward, backward)))

    def _solve(self, equation: Equation, hamiltonian: Hamiltonian, logs: Array) -> Array:
        v, left = logs.reshape(equation.mesh.shape), equation.span
        for _ in range(_MOST_STEPS):
            first, stable = hamiltonian(v)
            if not stable > 0:
                return np.full(logs.shape, np.nan)
            if self.dt and left > stable:
                raise SettingsError(
                    f"LogTransform's step of {left:.3g} is unstable on this grid at "
                    f"{equation.row.describe()}. Take dt under {stable:.3g}, or leave dt out."
                )
            length = left if self.dt else left / max(np.ceil(left / (0.7 * stable)), 1)
            second = hamiltonian(v + length / 2 * first)[0]
            third = hamiltonian(v + length / 2 * second)[0]
            fourth = hamiltonian(v + length * third)[0]
            v, left = v + length / 6 * (first + 2 * (second + third) + fourth), left - length
            if left <= 0:
                return v.ravel()
        raise SettingsError(
            f"LogTransform needs over {_MOST_STEPS:,} stable steps for {equation.row.describe()}. "
            "Take fewer nodes or a narrower grid, or use zakai.schemes.FiniteDifference()."
        )
