"""One axis of a grid on which a differential equation is solved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zakai_grids import differences
from zakai_grids.arrays import Array
from zakai_grids.batches import along
from zakai_grids.compiled import HIGH_WALL, LOW_WALL, OPEN, PERIODIC
from zakai_grids.resolution import error_matrix
from zakai_grids.rules import lobatto


@dataclass(frozen=True)
class Axis:
    """`n` nodes over [low, high]: evenly spaced, or Lobatto's if the axis has a wall."""

    low: float
    high: float
    n: int
    kind: int = OPEN

    @property
    def has_wall(self) -> bool:
        return self.kind > PERIODIC

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.n

    @cached_property
    def nodes(self) -> Array:
        if self.has_wall:
            return self.low + (self.high - self.low) * np.clip(
                lobatto(self.n).nodes, 1e-13, 1 - 1e-13
            )
        return self.low + self.spacing * (np.arange(self.n) + 0.5)

    @cached_property
    def weights(self) -> Array:
        return (
            (self.high - self.low) * lobatto(self.n).weights
            if self.has_wall
            else np.full(self.n, self.spacing)
        )

    @cached_property
    def first(self) -> Array:
        """The derivative."""
        if self.has_wall:
            return lobatto(self.n).derivative / (self.high - self.low)
        return differences.derivatives(self.n, self.kind == PERIODIC)[0] / self.spacing

    @cached_property
    def divergence(self) -> Array:
        """The derivative of a flux that is zero at the walls: minus the adjoint of `first`."""
        return -self.first.T * self.weights / self.weights[:, None]

    @cached_property
    def second(self) -> Array:
        if self.has_wall:
            return self.divergence @ self.first
        return differences.derivatives(self.n, self.kind == PERIODIC)[1] / self.spacing**2

    @property
    def open_ends(self) -> list[int]:
        return [
            end
            for end, wall in ((0, LOW_WALL), (-1, HIGH_WALL))
            if not self.kind & (wall | PERIODIC)
        ]

    def interpolation(self, x: Array) -> Array:
        """The matrix from values at the nodes to values at `x`, which are zero beyond the ends."""
        if self.has_wall:
            t = (x - self.low) / (self.high - self.low)
            return lobatto(self.n).basis(t) * ((t >= 0) & (t <= 1))[:, None]
        return differences.interpolation(
            self.n, (x - self.nodes[0]) / self.spacing, self.kind == PERIODIC
        )

    def error(self, values: Array, axis: int) -> float:
        """The relative error with which these nodes hold `values`, which run along `axis`."""
        if self.has_wall:
            errors = along(lobatto(self.n).analysis.T[-2:], values, axis)
        else:
            # Order-24 stencils run over open ends as if the function were zero there.
            errors = along(
                error_matrix(self.n + 24, PERIODIC, 24)[:, 12:-12]
                if self.kind == OPEN
                else error_matrix(self.n, PERIODIC, 24),
                values,
                axis,
            )
        return float(np.abs(errors).sum() / np.abs(values).sum())

    def respaced(self, factor: float) -> "Axis":
        return replace(self, n=max(int(np.ceil(self.n / factor)), 12))

    def extended(self, end: int, share: float) -> "Axis":
        added = max(int(np.ceil(share * self.n)), 3)
        length = added * self.spacing
        return replace(
            self,
            low=self.low - length * (end == 0),
            high=self.high + length * (end != 0),
            n=self.n + added,
        )
