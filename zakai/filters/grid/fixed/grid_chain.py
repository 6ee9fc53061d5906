"""The chain on an even grid, by that grid's default scheme, for many laws at once."""

from dataclasses import dataclass

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.chain import ForwardPass, Move, Stay
from zakai.model import Model, Series, Step
from zakai.schemes import Equation
from zakai.schemes.default import default_scheme
from zakai.schemes.grid import Grid
from zakai.schemes.timing import Interval
from zakai_grids.arrays import Array
from zakai_grids.cache import Cache
from zakai_grids.goal import Goal
from zakai_grids.propagators import Operator, Pair
from zakai_grids.resampling import inner_taps, interpolation

_GOAL = Goal(1e-8, 30.0)  # a law that is far from the truth draws on the kernel's tails
_STENCIL = 6  # nodes among which a particle is shared, so that smooth functions keep their means
_PASS_ENTRIES = 2_000_000  # steps × nodes × laws


@dataclass(frozen=True)
class _Columns:
    """A move of several columns of masses, which the chain holds as one vector."""

    operator: Operator
    size: int

    def dot(self, values: Array, out: Array) -> None:
        out[:] = (self.operator @ values.reshape(self.size, -1)).ravel()

    @property
    def T(self) -> "_Columns":
        return _Columns(self.operator.T, self.size)


class GridChain:
    """For readings at instants. Laws are columns of masses, `(nodes, laws)`."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._model, self._mesh, self._cache = model, grid._mesh(model), Cache(16)
        self._scheme, self.nodes = default_scheme(model, grid), self._mesh.points
        self.shape = self._mesh.shape

    def masses(self, law: Distribution) -> Array:
        """From the law's own points, so that particles are not smoothed into a density."""
        x, weights = law._nodes()
        return weights @ interpolation(self._mesh, x, _STENCIL, inner_taps)

    def operator(self, step: Step) -> Operator:
        """The prediction, which is the same object for as long as the steps are alike."""
        equation = Equation(
            self._model, self._mesh, step, step.start, step.span, self._cache, goal=_GOAL
        )

        def build() -> Operator:
            interval = Interval(self._scheme, equation)
            plan = interval.plan_for_any_density()
            return Pair(lambda x: interval.forward(x, plan), lambda x: interval.backward(x, plan))

        return equation.cached_step("prediction", build)

    def filtered(self, columns: Array, series: Series) -> Array:
        """Each law after these steps, up to a factor."""
        stride = max(_PASS_ENTRIES // columns.size, 1)
        for first in range(0, len(series), stride):
            steps = [series.step(k) for k in range(first, min(first + stride, len(series)))]
            logs = np.array([log_weights(self._model, step, self.nodes) for step in steps])
            likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True)).repeat(len(columns.T), 1)
            forward = ForwardPass(
                [*map(self._move, steps)].__getitem__, likelihoods, columns.ravel()
            )
            columns = forward.masses[-1].reshape(columns.shape)
        return columns

    def _move(self, step: Step) -> Move:
        return _Columns(self.operator(step), self._mesh.size) if step.span else Stay()


def log_weights(model: Model, step: Step, x: Array) -> Array:
    """What multiplies the masses at `x` at the end of a step; −∞ where it is undefined."""
    logs = np.zeros(x.shape[1]) if step.y is None else model.observation._log_likelihood(x, step)
    return np.where(np.isnan(logs) | ~model._domain.allows(x), -np.inf, logs)
