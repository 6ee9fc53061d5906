"""Densities on a fixed grid, moved by summing the transition density over its nodes."""

from typing import Any

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import ModelError
from zakai.filters.grid.lattice_posterior import LatticePosterior, line_law
from zakai.filters.grid.space import LogLikelihood, Space, l1_distance, on_domain
from zakai.model import Step
from zakai.model.functions import dependence
from zakai.model.step import round_span
from zakai.schemes.adaptive.path_weights import weighs_paths
from zakai.schemes.grid import Grid
from zakai_grids.arrays import Array, log
from zakai_grids.atom import Atom
from zakai_grids.cache import Cache
from zakai_grids.compiled import PERIODIC
from zakai_grids.goal import EmptyError
from zakai_grids.lattice import Lattice, Region
from zakai_grids.lattice_table import LatticeTable
from zakai_grids.resolution import choose_interpolation

Belief = Any
Density = Any


class FixedSpace(Space):
    """A density is its logs at the nodes. Mass that leaves the grid is lost, and lowers loglik."""

    def __init__(self, adaptive: Space, grid: Grid) -> None:
        super().__init__(adaptive.model, adaptive.goal)
        self._adaptive, self._matrices = adaptive, Cache(2)
        bounds, domain = np.array(grid.bounds), self.domain
        closed = domain.periodic & np.isclose(bounds[:, 1] - bounds[:, 0], domain.high - domain.low)
        self.lattice = Lattice(
            bounds[:, 0],
            np.diag(grid._spacing),
            np.array(grid.shape) - closed,
            PERIODIC * closed.astype(np.int64),
        )
        self.region = Region(
            np.where(closed, domain.low, bounds[:, 0]),
            np.where(closed, domain.high, bounds[:, 1]),
            closed,
        )
        self.x = self.lattice.points()
        ends = np.array(np.unravel_index(np.arange(self.lattice.size), self.lattice.shape))
        halved = ((ends == 0) | (ends == self.lattice.counts[:, None] - 1)) & ~closed[:, None]
        self._log_weights = log(0.5 ** halved.sum(axis=0) * domain.contains(self.x))

    def transition(self, centre: Array, scale: Array, step: Step) -> Any:
        found = self._adaptive.transition(centre, scale, step)
        if found is None or not found.has_density:
            raise ModelError(
                f"A fixed grid sums the transition density, and the step to {step.describe()} has "
                "none in closed form. Leave grid out, and GridFilter will choose its own scheme."
            )
        return found

    def _matrix(self, step: Step) -> Array:
        def build() -> Array:
            scale = np.ptp(self.x, axis=1) / 16  # as if the grid held ±8 standard deviations
            log_matrix = self.transition(self.lattice.centre, scale, step).log_matrix
            new = self.domain.wrap(self.x)
            rows = np.array_split(
                np.arange(self.lattice.size), self.lattice.size**2 // 4_000_000 + 1
            )
            matrix = np.empty((self.lattice.size,) * 2)
            for part in rows:
                matrix[part] = np.exp(log_matrix(new[:, part], new) + self.lattice.log_volume)
            return matrix

        if weighs_paths(self.model, step):
            return build()
        return self._matrices.get(
            (round_span(step.span), dependence(self.model.signal._uses, step)), build
        )

    def predict(self, belief: Belief, step: Step) -> Density:
        if isinstance(belief, Atom):
            return self.transition(belief.x, 0 * belief.x, step).log_matrix(
                self.domain.wrap(self.x), belief.x[:, None]
            )[:, 0]
        return log(self._matrix(step) @ np.exp(belief.relative.ravel())) + belief.top

    def _tabulate(
        self, density: Density | Belief, likelihood: LogLikelihood | None
    ) -> LatticeTable:
        """The table holds the density times the trapezoid rule's weights."""
        if isinstance(density, LatticeTable):
            logs = density.on(self.lattice).ravel()
        elif isinstance(density, Distribution):
            logs = (
                on_domain(density, self.domain)._logpdf(self.domain.wrap(self.x))
                + self._log_weights
            )
        else:
            logs = density + self._log_weights
        logs = np.where(logs < np.inf, logs, -np.inf) + (likelihood(self.x) if likelihood else 0.0)
        if logs.max() == -np.inf:
            raise EmptyError
        return LatticeTable(
            self.lattice, logs.reshape(self.lattice.shape), self.region, self.goal.rim
        )

    def pull_back(
        self,
        beta: Density | None,
        likelihood: LogLikelihood | None,
        smoothed: Belief,
        earlier: Belief,
        step: Step,
    ) -> Density:
        logs = (0.0 if beta is None else beta) + (
            likelihood(self.x) if likelihood else np.zeros(self.lattice.size)
        )
        if not step.span:
            return logs
        logs = logs + self._log_weights
        return log(np.exp(logs - logs.max()) @ self._matrix(step))

    def smooth(self, filtered: Belief, beta: Density) -> Belief:
        table = LatticeTable(
            self.lattice,
            filtered.relative + beta.reshape(self.lattice.shape),
            self.region,
            self.goal.rim,
        )
        return table.scaled(-table.log_mass)

    def moments(self, belief: Belief) -> tuple[Array, Array]:
        return self.domain.moments(*belief.nodes())

    def _density(self, belief: Belief) -> LatticeTable:
        weights = np.where(self._log_weights > -np.inf, self._log_weights, 0.0).reshape(
            self.lattice.shape
        )
        table = LatticeTable(
            self.lattice, belief.on(self.lattice) - weights, self.region, self.goal.rim
        )
        choose_interpolation(table, self.goal)
        return table

    def distance(self, answer: Belief, check: Belief) -> float:
        x, weights = check.nodes()
        x, weights = x[:, weights > 1e-20], weights[weights > 1e-20]
        return l1_distance(np.ravel(check.log_at(x)), self._density(answer).log_at(x), weights)

    def law(self, belief: Belief, mean: Array, cov: Array) -> Distribution:
        make = line_law if self.model.dim == 1 else LatticePosterior
        return make(self._density(belief), mean, cov, self.domain, self.goal)
