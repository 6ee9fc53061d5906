"""A Switching signal in continuous time: the regimes' equations are solved together."""

from functools import partial
from typing import cast

import numpy as np

from zakai.filters.grid.lattice_space import LatticeSpace
from zakai.filters.grid.regime_space import Predictions, Regimes, RegimeSpace
from zakai.filters.grid.space import Belief, Beta, Density, LogLikelihood, opaque
from zakai.model import Model, Step
from zakai.schemes.adaptive.lines import Lines
from zakai.schemes.adaptive.path_weights import Coefficients
from zakai_grids.arrays import Array
from zakai_grids.atom import Atom
from zakai_grids.goal import Goal
from zakai_grids.lattice_table import LatticeTable


class RegimeFlow(RegimeSpace):
    """Its parts are always those of `_lattices`, so it may look inside them."""

    def __init__(self, model: Model, goal: Goal) -> None:
        super().__init__(model, goal, lambda *problem: opaque(LatticeSpace(*problem)))
        self._lattices = cast(LatticeSpace, self.inner)

    def predict(self, belief: Regimes[Belief] | Atom, step: Step) -> Predictions:
        coefficients = Coefficients(self.model, step)
        spread = self._each(
            cast(Regimes[LatticeTable | Atom], belief),
            lambda _, part: (self._lattices.spread(part, coefficients), 0.0),
        )

        def start(x: Array) -> Array:
            logs = np.full((len(self.spaces), x.shape[1]), -np.inf)
            for i in spread.live:
                logs[i] = spread.log_weights[i] + spread.part(i).log_at(x)
            return logs

        tables = self._lines(coefficients).forward_all(start, self._whole(spread))
        log_weights = np.array([0.0 if table else -np.inf for table in tables])
        return Regimes(log_weights, [Density(table) if table else None for table in tables])

    def pull_back(
        self,
        beta: Regimes[Beta] | None,
        likelihood: LogLikelihood | None,
        smoothed: Regimes[Belief],
        earlier: Regimes[Belief],
        step: Step,
    ) -> Regimes[Beta]:
        def message(x: Array) -> Array:
            logs = np.full((len(self.spaces), x.shape[1]), -np.inf)
            for i in smoothed.live:
                logs[i] = self.inner.as_factor(beta.parts[i])(x) if beta else 0.0
            return logs + likelihood(x) if likelihood else logs

        if step.span:
            lines = self._lines(Coefficients(self.model, step))
            rows = lines.backward_all(message, self._whole(smoothed))
        else:
            rows = [partial(lambda i, x: message(x)[i], i) for i in range(len(self.spaces))]
        return Regimes(0 * self.chain.initial, [Beta(row) for row in rows])

    def _lines(self, coefficients: Coefficients) -> Lines:
        return Lines(coefficients, self.goal, self._lattices.region)

    def _whole(self, belief: Regimes[Belief]) -> LatticeTable:
        return cast(LatticeTable, self.inner.blend_live(belief.log_weights, belief.parts))
