"""A Switching signal under any scheme, with the regime as one more axis, the slowest.

A map's regime changes first, and the new one moves the state. For diffusions the chain takes half
a step on each side of the motion, which is Strang's splitting, of order 2.
"""

from dataclasses import dataclass

import numpy as np

from zakai.model import Model
from zakai.schemes.composite import Composite
from zakai.schemes.equation import Equation
from zakai_grids.arrays import Array
from zakai_grids.propagators import Operator, Pair, in_turn


@dataclass(frozen=True)
class Switched(Composite):
    """`scheme` moves the state within each regime."""

    includes = frozenset({"potential", "counts", "jumps"})
    time_order = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "dt", self.scheme.dt)

    def check(self, model: Model) -> None:
        if self.logarithmic:
            raise self.scheme._unfit("does not take a Switching signal", "FiniteDifference")
        for regime in model._regimes():
            self.scheme.check(regime)

    def is_exact(self, equation: Equation) -> bool:
        return False

    def error_series(self, equation: Equation) -> tuple[float, int]:
        orders, strides = zip(*map(self.scheme.error_series, equation.regimes), strict=True)
        return min(*orders, 2), min(strides)

    def fewest_steps(self, equation: Equation) -> int:
        # The error falls as its series says only once a step holds about one switch.
        switches = np.abs(np.diag(equation.signal.transition)).max() * equation.span
        return max(
            2 ** int(switches).bit_length(), *map(self.scheme.fewest_steps, equation.regimes)
        )

    def narrowest(self, model: Model) -> Array:
        return np.min([self.scheme.narrowest(regime) for regime in model._regimes()], axis=0)

    def step(self, equation: Equation) -> Operator:
        chain, moves = equation.signal, [self.scheme.steps(e, 1) for e in equation.regimes]
        chances = chain._chances(equation.span if chain._discrete else equation.span / 2)

        def mix(matrix: Array, values: Array) -> Array:
            return (matrix @ values.reshape(len(moves), -1)).reshape(values.shape)

        def move(operators: list[Operator], values: Array) -> Array:
            layers = zip(operators, np.split(values, len(moves)), strict=True)
            return np.concatenate([operator @ layer for operator, layer in layers])

        switch = Pair(lambda masses: mix(chances.T, masses), lambda values: mix(chances, values))
        motion = Pair(lambda m: move(moves, m), lambda v: move([each.T for each in moves], v))
        return in_turn(switch, motion) if chain._discrete else in_turn(switch, motion, switch)
