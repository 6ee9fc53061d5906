"""A posterior of two variables that has jumps, kinks or thin ridges."""

from dataclasses import replace

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.posterior import Posterior, Tabulated
from zakai.model import Domain
from zakai_grids.arrays import Array, log
from zakai_grids.cells import Ends
from zakai_grids.cubature import Cubature
from zakai_grids.goal import Goal
from zakai_grids.lattice import square_root
from zakai_grids.panel_fit import LineFunction
from zakai_grids.rough_table import RoughTable, cover_of

_MOVES = 40


class RoughPosterior(Posterior):
    def __init__(
        self, table: RoughTable, mean: Array, cov: Array, domain: Domain, goal: Goal
    ) -> None:
        super().__init__(mean, cov, domain)
        self._table, self._goal = table, goal

    def tabulated(self) -> Tabulated:
        return Tabulated(self._table, self._domain, self._goal.accuracy, is_sketch=True)

    def _logpdf(self, x: Array) -> Array:
        return np.where(np.isnan(x).any(axis=0), np.nan, self._table.log_at(x))

    def _nodes(self) -> tuple[Array, Array]:
        x, weights = self._table.nodes()
        return x, weights / weights.sum()

    def _sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draws of the nodes, moved off them by Metropolis steps, which keep the law."""
        x, weights = self._nodes()
        x = x[:, rng.choice(len(weights), n, p=weights)]
        with np.errstate(all="ignore"):
            logs, block = self._table.log_at(x), self._table.cubature.cover.basis
            for move in range(_MOVES):
                tried = x + block @ rng.standard_normal(x.shape) * 0.3 ** (1 + move % 4)
                theirs = self._table.log_at(tried)
                is_taken = np.log(rng.random(n)) < theirs - logs
                x, logs = np.where(is_taken, tried, x), np.where(is_taken, theirs, logs)
        return x

    def _marginal(self, axes: list[int]) -> Distribution:
        mean, cov, domain = self._mean[axes], self._cov[np.ix_(axes, axes)], self._domain.part(axes)
        with np.errstate(all="ignore"):
            if len(axes) == 2:
                return RoughPosterior(
                    self._table.swapped(self._goal), mean, cov, domain, self._goal
                )
            function = self._line_sums(axes[0])
        return LinePosterior(function, mean, cov, domain, self._goal.accuracy)

    def _line_sums(self, axis: int) -> LineFunction:
        """The marginal density, through sums along lines on which `axis` is constant."""
        table, order = self._table, [axis, 1 - axis]
        basis = np.diag(self.sd)[:, order]
        if table.region.is_free:
            basis[order] = square_root(table.frame[1][order])
            basis *= np.sign(basis[axis, 0])
        goal = replace(self._goal, accuracy=min(self._goal.accuracy, 1e-5))
        rule = Cubature(table.log_at, cover_of(table, goal, basis), goal, interpolating=True)
        by_place, (origin, steps, *_) = np.argsort(rule.low), rule.cover
        low, high = (origin[axis] + steps[axis, 0] * end[by_place] for end in (rule.low, rule.high))
        values = np.exp(rule.line_logs()[by_place]) * abs(steps[1 - axis, 1])
        noise = goal.accuracy * values.max(axis=1)

        def evaluate(x: Array) -> tuple[Array, Array]:
            strip = np.clip(np.searchsorted(low, x, side="right") - 1, 0, len(low) - 1)
            place = (x - low[strip]) / (high - low)[strip]
            found = np.abs(np.einsum("pn,pn->p", rule.rule.basis(place), values[strip]))
            found = np.where((place > -1e-9) & (place < 1 + 1e-9), found, 0.0)
            return log(found), np.minimum(noise[strip] / np.maximum(found, 1e-300), 1.0)

        ends = Ends(float(table.region.low[axis]), float(table.region.high[axis]))
        return LineFunction(evaluate, np.union1d(low, high[-1:]), ends, knows_powers=True)
