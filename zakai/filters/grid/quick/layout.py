"""Where the nodes go. A layout holds only numbers, and fixes the nodes of both the pair."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zakai.model import Step
from zakai_grids.arrays import Array
from zakai_grids.warp import Warp

_MARGIN = 0.025, 1.3
"""How much further the answer reaches: a share of the nodes, and no fewer nodes than this."""
_FEWEST_NODES = 12, 15
"""For the check, and for any finer rule. With as many nodes the pair would err alike."""


class Unsuitable(Exception):
    """Nodes that hold still are the wrong tool for this row."""


class Need(NamedTuple):
    """How many nodes a unit of length should have, at some points along an axis."""

    x: Array
    density: Array

    def scaled(self, factor: float) -> "Need":
        return Need(self.x, self.density * factor)

    def with_floor(self, other: "Need") -> "Need":
        return Need(self.x, np.maximum(self.density, np.interp(self.x, *other, 0.0, 0.0)))

    def reaching(self, warp: Warp) -> "Need":
        """Raised alike everywhere, until somewhere it is what `warp` gives."""
        return self.scaled(max(1 / float((self.density / warp.density(self.x)).max()), 1.0))


@dataclass(frozen=True)
class Span:
    """One axis of the check: nodes at unit steps of `warp`, from `low` to `high`."""

    warp: Warp
    low: float
    high: float
    is_circle: bool = False
    need: Need | None = None
    """What the warp was fitted to, unless it is a guess."""

    @cached_property
    def indices(self) -> Array:
        return self.warp.index(np.array([self.low, self.high]))

    @property
    def size(self) -> float:
        return float(self.indices[1] - self.indices[0])

    def widened(self, nodes: Array) -> "Span":
        """By so many nodes at the low and the high end, as far as the walls allow."""
        if self.is_circle:
            return self
        low, high = self.warp.position(self.indices + nodes * [-1, 1]).tolist()
        return replace(self, low=min(low, self.low), high=max(high, self.high))

    def finer(self, factor: float) -> "Span":
        return replace(
            self, warp=self.warp.scaled(factor), need=self.need and self.need.scaled(factor)
        )

    def round_the_seam(self) -> "Span":
        """On a circle, a little more than a whole turn, since the seam may be a jump."""
        if not self.is_circle:
            return self
        return Span(Warp(self.warp.slope), self.low, self.high + 2 / self.warp.slope)

    def with_margin(self) -> "Span":
        """The answer's extent."""
        return self.widened(np.full(2, max(_MARGIN[0] * self.size, _MARGIN[1])))

    def trapezoid(self, fineness: float, shift: float = 0.5) -> "Rule":
        """`fineness` nodes to each unit of the warp, the first `shift` of a step from the end."""
        count = max(int(np.ceil(self.size * fineness)), _FEWEST_NODES[bool(fineness > 1)])
        step = self.size / count
        x = self.warp.position(self.indices[0] + step * (np.arange(count) + shift))
        return Rule(x, step / self.warp.density(x))


@dataclass(frozen=True)
class Rule:
    """Nodes along one axis, with their quadrature weights."""

    x: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True, eq=False)
class Layout:
    """Operators are cached under it, by identity."""

    spans: tuple[Span, ...]
    has_kernel: bool
    """Whether steps sum a transition density, or else solve the diffusion's equation."""
    digits: float
    """Minus the log of the accuracy for which it was laid."""
    step: Step
    """One on which to try the model's functions."""
    centre: Array
    """A likely state."""
    fineness: float = 1.0
    """How many times more nodes than the usual rule gives have proved necessary."""
    substep: float = np.inf
    """The longest step of the check, where a diffusion's coefficients change with time."""
    grades_walls: bool = False
    """Whether likelihoods are singular at a wall where a diffusion's noise vanishes."""

    @property
    def size(self) -> float:
        return float(np.prod([span.size for span in self.spans]))


class Nodes:
    """Every combination of the nodes along each axis, with the last axis fastest."""

    def __init__(self, rules: list[Rule]) -> None:
        self.rules, self.shape = rules, tuple(map(len, rules))
        self.size = int(np.prod(self.shape))

    @cached_property
    def points(self) -> Array:
        return np.reshape(
            np.meshgrid(*(rule.x for rule in self.rules), indexing="ij"), (-1, self.size)
        )

    @cached_property
    def weights(self) -> Array:
        return np.prod(
            np.meshgrid(*(rule.weights for rule in self.rules), indexing="ij"), 0
        ).ravel()

    def along(self, values: Array, axis: int) -> Array:
        """Rows of values at the nodes of any number of regimes, as `(rows, others, nodes)`."""
        values = values.reshape(len(values), -1, *self.shape)
        return np.moveaxis(values, 2 + axis, -1).reshape(len(values), -1, self.shape[axis])

    def edge(
        self, values: Array, axis: int, places: Array, reduce: Callable[..., Array] = np.sum
    ) -> Array:
        """Rows of values at a few places along an axis, reduced over the regimes and the other."""
        if values.shape[1] == self.shape[axis]:
            return values[:, places]
        tables = np.moveaxis(values.reshape(len(values), -1, *self.shape), 2 + axis, 1)[:, places]
        return reduce(tables.reshape(len(values), len(places), -1), axis=2)

    def marginal(self, masses: Array, axis: int) -> Array:
        """Rows of masses, summed over the regimes and the other axis."""
        if masses[0].size == self.shape[axis]:
            return masses.reshape(len(masses), -1)
        if axis < len(self.shape) - 1:
            masses = (
                masses.reshape(-1, self.shape[-1])
                .dot(np.ones(self.shape[-1]))
                .reshape(len(masses), -1)
            )
        tables = masses.reshape(len(masses), -1, self.shape[axis])
        return np.ones(tables.shape[1]) @ tables
