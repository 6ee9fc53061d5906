"""Densities of one variable, on adaptive panels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.filters.grid.engine import GridExtent
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.space import LogLikelihood, Space, l1_distance, normalised, on_domain
from zakai.model import Model, Sensor, Step
from zakai.schemes.adaptive.galerkin import Galerkin
from zakai.schemes.adaptive.kernels import Kernel, kernel_of
from zakai.schemes.adaptive.line_quadrature import LineQuadrature
from zakai.schemes.adaptive.path_weights import Coefficients, weighs_paths
from zakai_grids.arrays import NO_WEIGHT, Array, log_sum
from zakai_grids.atom import Atom
from zakai_grids.cache import Cache
from zakai_grids.cells import Ends
from zakai_grids.features import Function, crossings
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.panel_fit import LineFunction, as_function, fit_panels
from zakai_grids.panel_table import PanelTable
from zakai_grids.source import Factor

_CACHED_OPERATORS = 60
"""Empirical: enough for the meshes and gaps that recur in a run, against their memory."""
_PRIOR_EDGES = np.array([-40, -16, 16, 40])
"""In a prior's scales. A Gaussian falls by e⁻⁸⁰⁰ at forty, which is past any cell that is kept."""
_SAMPLES_PER_CELL, _MOST_MARKS = 32, 40
"""Of the search for a sensor's kinks. Empirical: past the most, bisection is cheaper."""
_WIDEST_ARC = 1 / 8
"""Of a turn. Over more, a cell's rule cannot integrate the sine and cosine of circular moments."""


class LineSpace(Space[PanelTable, LineFunction, LineFunction]):
    def __init__(self, model: Model, goal: Goal) -> None:
        super().__init__(model, goal)
        self._operators = Cache(_CACHED_OPERATORS)

    def predict(self, belief: PanelTable | Atom, step: Step) -> LineFunction | Atom:
        return self._scheme(belief, step).forward(belief)

    def transition(self, centre: Array, scale: Array, step: Step) -> Kernel | Galerkin:
        if not weighs_paths(self.model, step) and (
            kernel := kernel_of(self.model.signal, self.domain, centre, scale, step)
        ):
            return kernel
        return Galerkin(Coefficients(self.model, step), self.goal, self._operators)

    def _scheme(self, belief: PanelTable | Atom, step: Step) -> LineQuadrature | Galerkin:
        x, weights = belief.nodes()
        centre = x[:, np.argmax(weights)]
        found = self.transition(centre, np.abs(x - centre) @ weights, step)
        return LineQuadrature(found, self.domain, self.goal) if isinstance(found, Kernel) else found

    def _tabulate(
        self, density: PanelTable | LineFunction | Distribution, likelihood: LogLikelihood | None
    ) -> PanelTable:
        function = self._as_function(density)
        if likelihood is None:
            return fit_panels(function, self.goal)

        def is_possible(x: Array) -> Array:
            width = np.median(np.diff(np.unique(function.edges)))
            return function.log_at(x[0]) + np.log(width) > np.log(10 * self.goal.accuracy)

        factor = _flat(likelihood.guarded(is_possible))
        return fit_panels(function, self.goal, factor, self._marks(function, likelihood.step))

    def _as_function(self, density: PanelTable | LineFunction | Distribution) -> LineFunction:
        if isinstance(density, PanelTable):
            return as_function(density)
        if isinstance(density, LineFunction):
            return density
        low, high = float(self.domain.low[0]), float(self.domain.high[0])
        centre, scale = density._frame()
        reach = _PRIOR_EDGES + self.goal.edge_shift
        edges = np.append(density._landmarks(), centre[0] + scale[0, 0] * reach)
        support = density._support()[0]
        if (wound := on_domain(density, self.domain)) is not density:
            density = wound
            edges = np.append(self.domain.wrap(edges[None])[0], [low, high])
        else:
            low, high = max(low, support[0]), min(high, support[1])
        if low >= high:
            raise EmptyError
        return LineFunction(lambda x: (density._logpdf(x[None]), 0.0), edges, Ends(low, high))

    def _marks(self, function: LineFunction, step: Step) -> Array | None:
        """The states at which a sensor's noise peaks, kinks or ends."""
        sensor = self.model.observation
        if (
            step.y is None
            or not isinstance(sensor, Sensor)
            or sensor.noise.dim > 1
            or isinstance(sensor.noise, Gaussian)
        ):
            return None
        edges = np.unique(np.clip(function.edges, *function.ends[:2]))
        x = np.interp(
            np.arange(_SAMPLES_PER_CELL * (len(edges) - 1) + 1) / _SAMPLES_PER_CELL,
            np.arange(len(edges)),
            edges,
        )
        h = _flat(lambda x: sensor._h(self.domain.wrap(x), step, 1)[0])
        found = crossings(h, x, h(x), step.y[0] - sensor.noise._landmarks())[1]
        return found if len(found) <= _MOST_MARKS else None

    def pull_back(
        self,
        beta: LineFunction | None,
        likelihood: LogLikelihood | None,
        smoothed: PanelTable,
        earlier: PanelTable,
        step: Step,
    ) -> LineFunction:
        def log_message(x: Array) -> Array:
            logs = beta.log_at(x) if beta else np.zeros(len(x))
            return logs + likelihood(x[None]) if likelihood else logs

        if not step.span:
            return LineFunction(lambda x: (log_message(x), 0.0), smoothed.edges, smoothed.ends)
        message = PanelTable.sampled(log_message, smoothed.cells)
        return self._scheme(earlier, step).backward(message.scaled(-message.top.max()), earlier)

    def _product(self, filtered: PanelTable, beta: LineFunction) -> PanelTable:
        function = replace(
            beta, edges=filtered.edges, ends=Ends(*filtered.edges[[0, -1]]), knows_powers=True
        )
        return fit_panels(function, self.goal, filtered.log_at)

    def _blend(self, log_weights: Array, beliefs: Sequence[PanelTable]) -> PanelTable:
        def evaluate(x: Array) -> tuple[Array, Array]:
            logs, errors = np.array([as_function(t).evaluate(x) for t in beliefs]).swapaxes(0, 1)
            total = log_sum(logs := logs + log_weights[:, None], axis=0)
            return total, np.nansum(errors * np.exp(logs - total), axis=0)

        # Every mode keeps an edge on it, so none can fall between the nodes.
        edges = [beliefs[int(np.argmax(log_weights))].edges[::2]]
        edges += [np.append(table.peaks(), table.edges[[0, -1]]) for table in beliefs]
        ends = Ends(min(t.edges[0] for t in beliefs), max(t.edges[-1] for t in beliefs))
        mixture = LineFunction(evaluate, np.concatenate(edges), ends)
        return normalised(fit_panels(mixture, self.goal))[0]

    def _logs(self, density: PanelTable | LineFunction) -> Factor:
        return lambda x: density.log_at(x[0])

    def from_factor(self, factor: Factor, like: PanelTable | Atom) -> LineFunction:
        edges = like.edges if isinstance(like, PanelTable) else like.x
        return LineFunction(self._noisy(factor), edges, Ends(*edges[[0, -1]]), costly=True)

    def from_logs(self, logs: Factor, guess: Distribution) -> LineFunction:
        ends = Ends(float(self.domain.low[0]), float(self.domain.high[0]))
        edges = guess._landmarks() + guess.sd * self.goal.edge_shift
        if self.domain.periods[0]:
            edges = np.append(self.domain.wrap(edges[None])[0], ends[:2])
        return LineFunction(self._noisy(logs), edges, ends, costly=True)

    def _noisy(self, logs: Factor) -> Callable[[Array], tuple[Array, Array]]:
        """A function made from tables is only as smooth as they are accurate."""
        return lambda x: (logs(x[None]), np.full(len(x), self.goal.accuracy / 4))

    def moments(self, belief: PanelTable) -> tuple[Array, Array]:
        if period := self.domain.periods[0]:
            return self.domain.moments(*belief.subdivided(period * _WIDEST_ARC).nodes())
        return self.domain.moments(*belief.nodes())

    def distance(self, answer: PanelTable, check: PanelTable) -> float:
        """On the nodes of each in turn, so that the interpolation of both is put to the test."""
        gaps = []
        for one, other in ((answer, check), (check, answer)):
            x, weights = one.nodes()
            live = weights > NO_WEIGHT
            gaps.append(
                l1_distance(one.logs.ravel()[live], other.log_at(x[0, live]), weights[live])
            )
        return max(gaps)

    def extent(self, belief: PanelTable) -> GridExtent:
        return GridExtent(belief.edges[:1], belief.edges[-1:], belief.logs.size)

    def is_capped(self, belief: PanelTable | Atom) -> bool:
        return isinstance(belief, PanelTable) and belief.logs.size > self.goal.max_nodes / 2

    def law(self, belief: PanelTable, mean: Array, cov: Array) -> Distribution:
        return LinePosterior(belief, mean, cov, self.domain)


def _flat(function: Function) -> Function:
    return lambda x: function(x[None])
