"""A posterior of several variables."""

import numpy as np

from zakai.distributions import Distribution, Point
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.posterior import Posterior, Tabulated
from zakai.model import Domain
from zakai_grids.arrays import Array, log_sum
from zakai_grids.cells import Ends
from zakai_grids.goal import Goal
from zakai_grids.lattice import Lattice, square_root
from zakai_grids.lattice_fit import fit_lattice
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.panel_fit import LineFunction
from zakai_grids.resolution import log_curvatures
from zakai_grids.source import Source, first_lattice


def lattice_moments(table: LatticeTable, domain: Domain) -> tuple[Array, Array]:
    return domain.moments(*table.nodes()) if any(domain.periods) else (table.mean, table.cov)


class LatticePosterior(Posterior):
    def __init__(
        self, table: LatticeTable, mean: Array, cov: Array, domain: Domain, goal: Goal
    ) -> None:
        super().__init__(mean, cov, domain)
        self._table, self._goal = table, goal

    def tabulated(self) -> Tabulated:
        return Tabulated(self._table, self._domain, self._goal.accuracy)

    def _logpdf(self, x: Array) -> Array:
        return np.where(np.isnan(x).any(axis=0), np.nan, self._table.log_at(x))

    def _nodes(self) -> tuple[Array, Array]:
        """Finer nodes than the moments needed, where they are cheap, for rougher functions."""
        table = self._table
        lattice = _padded(table).respaced(1 / 3)
        lattice = lattice.within(max(table.lattice.size, 200_000))
        if lattice.log_volume < table.lattice.log_volume:
            table = LatticeTable(lattice, table.on(lattice), table.region, table.depth)
        x, weights = table.nodes()
        return self._domain.wrap(x), weights

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        """By rejection, under a roof that is flat on each cell."""
        table, lattice = self._table, self._table.lattice
        logs = np.maximum(table.relative, -1e3)
        roof = logs + 0.15 + np.minimum(sum(log_curvatures(table)) / 8, 3)
        for axis in range(self.dim):
            rise = np.maximum(np.roll(logs, 1, axis), np.roll(logs, -1, axis)) - logs
            roof += np.maximum(rise, 0) * np.where(rise > 30, 1.0, 0.5)
        roof = np.minimum(roof, 0.15 + self.dim / 4).ravel()
        total = np.cumsum(np.exp(roof))
        draws, acceptance = np.zeros((self.dim, 0)), np.exp(logs).sum() / total[-1]
        while draws.shape[1] < n:
            count = int(min(1.2 * (n - draws.shape[1]) / acceptance + 10, 1e6))
            cells = np.searchsorted(total, total[-1] * rng.random(count))
            x = lattice.points_at(cells) + lattice.basis @ (rng.random((self.dim, count)) - 0.5)
            accepted = np.log(rng.random(count)) < table.log_at(x) - table.top - roof[cells]
            draws = np.hstack([draws, x[:, accepted]])
        return self._domain.wrap(draws[:, :n])

    def _marginal(self, axes: list[int]) -> Distribution:
        mean, cov, domain = self._mean[axes], self._cov[np.ix_(axes, axes)], self._domain.part(axes)
        if not cov.any():
            return Point(mean)
        with np.errstate(all="ignore"):
            table = marginal_table(self._table, axes, self._goal)
        return (LatticePosterior if len(axes) > 1 else line_law)(
            table, mean, cov, domain, self._goal
        )


def line_law(
    table: LatticeTable, mean: Array, cov: Array, domain: Domain, goal: Goal
) -> Distribution:
    """The law of a table of one variable."""
    lattice, region = _padded(table), table.region
    edges = lattice.origin + lattice.basis[0] * np.linspace(-0.5, lattice.size - 0.5, 9)
    ends = Ends(float(region.low[0]), float(region.high[0]))
    edges = np.append(domain.wrap(edges[None])[0], ends[:2]) if region.periodic[0] else edges

    def evaluate(x: Array) -> tuple[Array, Array]:
        return table.log_at(x[None]), np.full(len(x), goal.accuracy)

    return LinePosterior(
        LineFunction(evaluate, edges, ends, knows_powers=True), mean, cov, domain, goal.accuracy
    )


def marginal_table(table: LatticeTable, axes: list[int], goal: Goal) -> LatticeTable:
    """Sum out the other axes, over a lattice that is sheared to follow their conditional mean."""
    lattice, k = table.lattice, len(axes)
    others = [axis for axis in range(table.dim) if axis not in axes]
    centre, root = table.frame
    order, region = axes + others, table.region.part(axes)
    triangle = square_root(root[order])
    if lattice.is_open:
        basis = np.zeros(root.shape)
        basis[order] = triangle
        basis /= np.linalg.norm(lattice.inverse @ basis, axis=0)
        marked = table.relative > -table.depth
        low, high = lattice.extent(marked, centre, np.linalg.inv(basis))
        rest = Lattice.spanning(centre[others], basis[others, k:], low[k:] - 1, high[k:] + 1)
        shear = triangle[k:, :k] @ np.linalg.inv(triangle[:k, :k])
    else:
        rest = Lattice(
            lattice.origin[others],
            lattice.basis[np.ix_(others, others)],
            lattice.counts[others],
            lattice.kinds[others],
        )
        shear = np.zeros((len(others), k))
    log_weights = np.log(rest.weighted(np.ones(rest.shape))).ravel() + rest.log_volume

    def on(kept: Lattice) -> Array:
        origin, basis = np.zeros(table.dim), np.zeros((table.dim, table.dim))
        gap = (
            region.shortest((kept.centre - centre[axes])[:, None])[:, 0] + kept.origin - kept.centre
        )
        origin[order] = np.concatenate([kept.origin, rest.origin + shear @ gap])
        basis[order] = np.block(
            [[kept.basis, np.zeros((k, len(others)))], [shear @ kept.basis, rest.basis]]
        )
        logs = table.on(Lattice(origin, basis, np.append(kept.counts, rest.counts)))
        return log_sum(logs.reshape(kept.size, -1) + log_weights, axis=1).reshape(kept.shape)

    goal = Goal(goal.accuracy, goal.depth, max(8 * goal.max_nodes // rest.size, 12**k))
    gaussian = (centre[axes], triangle[:k, :k]) if table.exact_tails else None
    source = Source(
        on,
        lambda: first_lattice(centre[axes], triangle[:k, :k], goal.reach + 1, region, goal),
        gaussian,
        noisy=True,
    )
    found = fit_lattice(source, goal, region)
    return found.scaled(-found.log_mass)


def _padded(table: LatticeTable) -> Lattice:
    lattice = table.lattice
    if not table.exact_tails:
        return lattice
    return Lattice(
        lattice.origin - 2 * lattice.basis.sum(axis=1), lattice.basis, lattice.counts + 4
    )
