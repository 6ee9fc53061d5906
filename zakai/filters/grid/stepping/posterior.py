"""The posterior that a scheme gives."""

from functools import cached_property

import numpy as np

from zakai.distributions import Distribution
from zakai.distributions.base import invert_cdf
from zakai.filters.grid.posterior import Posterior
from zakai.filters.grid.stepping.masses import Masses
from zakai.model import Domain
from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.batches import in_batches
from zakai_grids.mesh import OPEN, Mesh
from zakai_grids.resampling import at_points, carefully

_GAUSS = np.polynomial.legendre.leggauss(6)


class MeshPosterior(Posterior):
    """`masses` at `nodes`, just as the scheme left them, and a density that interpolates them."""

    def __init__(self, held: Masses, mean: Array, cov: Array, domain: Domain) -> None:
        super().__init__(mean, cov, domain)
        self._held, self._mesh = held, held.mesh

    @property
    def nodes(self) -> Array:
        """Shape `(d, n)`."""
        return self._mesh.points.copy()

    @property
    def masses(self) -> Array:
        """Shape `(n,)`. They sum to one, and some may be negative."""
        return self._held.plain.copy()

    def on_mesh(self) -> tuple[Masses, Domain]:
        """What it was made from."""
        return self._held, self._domain

    def _logpdf(self, x: Array) -> Array:
        mesh, known = self._mesh, np.isfinite(x).all(axis=0)
        points = self._unwound(np.where(known, x, mesh.points[:, :1]))
        count = 10 if self.dim < 3 else 6

        def batch(first: int, stop: int) -> Array:
            read = at_points(mesh, points[:, first:stop])
            if not self._held.logarithmic:
                return log(carefully(read, self._held.values / mesh.weights, count))
            inside = read(np.ones(mesh.size), 2) > 0
            return np.where(inside, read(self._held.values - np.log(mesh.weights), 6), -np.inf)

        logs = in_batches(batch, x.shape[1], 2_000_000 // count**self.dim + 1)
        logs[~(known & self._domain.allows(points))] = -np.inf
        return np.where(np.isnan(x).any(axis=0), np.nan, logs)

    def _unwound(self, x: Array) -> Array:
        """Angles on the same turn as the mesh."""
        for axis, period in enumerate(self._domain.periods):
            if period:
                low = self._mesh.lines[axis].low
                x[axis] = low + (x[axis] - low) % period
        return x

    def _nodes(self) -> tuple[Array, Array]:
        points, weights = self._held.rule
        return self._domain.wrap(points[:, weights != 0]), weights[weights != 0]

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        """By rejection, under a roof that is flat on each cell."""
        from scipy.ndimage import maximum_filter

        held, draws = self._held.resolved, np.zeros((self.dim, 0))
        mesh = held.mesh
        density = np.abs(held.plain / mesh.weights).reshape(mesh.shape)
        roof = 1.2 * maximum_filter(density, 3, mode="wrap").ravel()
        total = np.cumsum(roof)
        widest = np.prod([line.widths.max() for line in mesh.lines]) * 1.05
        while draws.shape[1] < n:
            count = min(4 * (n - draws.shape[1]) + 100, 500_000)
            cells = np.searchsorted(total, total[-1] * rng.random(count))
            u = np.unravel_index(cells, mesh.shape) + rng.random((self.dim, count)) - 0.5
            x, volume = mesh.positions(u), mesh.positions(u, 1).prod(axis=0)
            kept = rng.random(count) * roof[cells] * widest < self.pdf(x) * volume
            draws = np.hstack([draws, x[:, kept]])
        return self._domain.wrap(draws[:, :n])

    def _marginal(self, axes: list[int]) -> Distribution:
        held = self._held.resolved
        mesh = Mesh(tuple(held.mesh.lines[axis] for axis in axes))
        table = np.moveaxis(held.values.reshape(held.mesh.shape), axes, range(len(axes)))
        table = table.reshape(mesh.size, -1)
        sums = log_sum(table, axis=1) if held.logarithmic else table.sum(axis=1)
        return MeshPosterior(
            Masses(mesh, sums, held.logarithmic),
            self._mean[axes],
            self._cov[np.ix_(axes, axes)],
            self._domain.part(axes),
        )

    @cached_property
    def _cumulative(self) -> tuple[Array, Array]:
        edges = self._held.resolved.mesh.lines[0].nodes
        if self._domain.periodic[0]:
            edges = np.union1d(self._domain.wrap(edges[None])[0], self._support()[0])
        return edges, np.append(0.0, np.cumsum(self._between(edges[:-1], edges[1:])))

    def _between(self, low: Array, high: Array) -> Array:
        halves = (high - low)[:, None] / 2
        return (self.pdf((low[:, None] + halves * (_GAUSS[0] + 1))[None]) * halves) @ _GAUSS[1]

    def _cdf(self, x: Array) -> Array:
        edges, before = self._cumulative
        x = np.clip(x, edges[0], edges[-1])
        cell = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        return np.clip((before[cell] + self._between(edges[cell], x)) / before[-1], 0, 1)

    def _quantile(self, q: Array) -> Array:
        edges, before = self._cumulative
        cell = np.clip(np.searchsorted(before, q * before[-1]) - 1, 0, len(edges) - 2)
        return invert_cdf(self._cdf, q, edges[cell], edges[cell + 1])

    def _landmarks(self) -> Array:
        return self._cumulative[0]

    def _support(self) -> Array:
        bounds = super()._support()
        for axis, line in enumerate(self._mesh.lines):
            for side, end in enumerate(line.ends):
                if end == OPEN and not self._domain.periodic[axis]:
                    bounds[axis, side] = line.nodes[-side]
        return bounds
