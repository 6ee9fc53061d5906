"""A density, or a backward function, at the nodes of a mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zakai.errors import DataError, SettingsError
from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.mesh import OPEN, Mesh, outer
from zakai_grids.resampling import (
    carefully,
    closer_mesh,
    logs_on_mesh,
    on_mesh,
    on_slice,
    taps_at,
)

RIM = 2
"""The nodes at an open end whose mass shows that the grid is too narrow."""


class BreakdownError(SettingsError):
    """The masses are no longer anything like a density."""


class EmptiedError(DataError, BreakdownError):
    """No mass is left on the mesh."""


@dataclass(frozen=True)
class Masses:
    mesh: Mesh
    values: Array
    """`(nodes,)`, or under a Switching signal `(regimes, nodes)`."""
    logarithmic: bool
    """Whether `values` are logs."""

    @property
    def total(self) -> "Masses":
        """Summed over the regimes."""
        return self if self.values.ndim == 1 else replace(self, values=self.values.sum(axis=0))

    @property
    def plain(self) -> Array:
        return np.exp(self.values - log_sum(self.values)) if self.logarithmic else self.values

    @property
    def resolved(self) -> "Masses":
        """Logs stay smooth where the density is narrower than a cell: there, closer nodes."""
        mesh = closer_mesh(self.mesh, self.values) if self.logarithmic else self.mesh
        if mesh == self.mesh:
            return self
        logs = logs_on_mesh(self.mesh, mesh, self.values - np.log(self.mesh.weights))
        return Masses(mesh, logs + np.log(mesh.weights), True)

    @property
    def rule(self) -> tuple[Array, Array]:
        """Points and weights for expectations."""
        resolved = self.resolved
        return resolved.mesh.points, resolved.plain

    def times(self, logs: Array | float) -> tuple["Masses", float]:
        """The product with exp(`logs`), scaled to sum to one, and the log of what it summed to."""
        if self.logarithmic:
            total = float(log_sum(replace(self, values=self.values + logs).resolved.values))
            return replace(self, values=self.values + logs - total), total
        values, top = self.values, 0.0
        if np.ndim(logs):
            sizes = log(np.abs(values)) + logs
            top = float(sizes.max())
            values = np.sign(values) * np.exp(sizes - top)
        total = float(values.sum())
        return replace(self, values=values / total), float(log(total)) + top

    def weighted(self, function: "Masses") -> "Masses":
        if self.logarithmic:
            return self.times(function.values)[0]
        return replace(self, values=self.values * np.sign(function.values)).times(
            log(np.abs(function.values))
        )[0]

    def on(self, mesh: Mesh) -> "Masses":
        """The same density on another mesh, scaled to sum to one."""
        if mesh == self.mesh:
            return self
        if self.logarithmic:
            density = replace(self, values=self.values - np.log(self.mesh.weights))
            return density.read_on(mesh).times(np.log(mesh.weights))[0]
        density = replace(self, values=self.values / self.mesh.weights).read_on(mesh)
        return replace(density, values=density.values * mesh.weights).times(0.0)[0]

    def read_on(self, mesh: Mesh) -> "Masses":
        """The values, taken as those of a function, at the nodes of another mesh."""
        if mesh == self.mesh:
            return self
        if self.logarithmic:
            return Masses(mesh, logs_on_mesh(self.mesh, mesh, self.values), True)
        read = on_mesh(self.mesh, mesh)
        return self._by_regime(mesh, lambda values: carefully(read, values))

    def read_at(self, known: Array) -> "Masses":
        """The same on a slice: at the entries of `known` that are not NaN."""
        if np.isnan(known).all():
            return self
        read = on_slice(self.mesh, known)
        return self._by_regime(self.mesh.part(np.isnan(known)), lambda row: carefully(read, row))

    def cut(self, known: Array) -> "Masses":
        """The masses on a slice. They sum to the density of the `known` components."""
        return replace(self, values=self.values / _widths(self.mesh, known)).read_at(known)

    def lifted(self, mesh: Mesh, known: Array, count: int, adjoint: bool = False) -> "Masses":
        """From a slice to the whole `mesh`, with `count` moments kept; or the adjoint of `cut`."""
        if np.isnan(known).all():
            return self
        shares = outer(
            np.ones(line.n) if np.isnan(x) else taps_at(line, x, count)
            for line, x in zip(mesh.lines, known, strict=True)
        ) / (_widths(mesh, known) if adjoint else 1.0)
        shape = np.where(np.isnan(known), mesh.shape, 1)
        return self._by_regime(
            mesh, lambda row: np.broadcast_to(row.reshape(shape), mesh.shape).ravel() * shares
        )

    def _by_regime(self, mesh: Mesh, change: Callable[[Array], Array]) -> "Masses":
        rows = change(self.values) if self.values.ndim == 1 else [*map(change, self.values)]
        return Masses(mesh, np.asarray(rows), False)

    @property
    def negative_share(self) -> float:
        return 0.0 if self.logarithmic else float(-np.minimum(self.values, 0).sum())

    def rim_shares(self, count: int = RIM) -> Array:
        """The mass on `count` nodes at each open end, `(d, 2)`."""
        sizes, shares = np.abs(self.total.plain), np.zeros((self.mesh.dim, 2))
        for axis, line in enumerate(self.mesh.lines):
            marginal = self.mesh.marginal(sizes, axis)
            shares[axis] = marginal[:count].sum(), marginal[-count:].sum()
            shares[axis] *= [end == OPEN for end in line.ends]
        return shares


def _widths(mesh: Mesh, known: Array) -> Array:
    """Each node's extent along the `known` axes."""
    pairs = zip(mesh.lines, known, strict=True)
    return outer(np.ones(line.n) if np.isnan(x) else line.weights for line, x in pairs)
