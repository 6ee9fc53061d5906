"""The chain on even nodes of the caller's own, which may lie elsewhere at every step."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from zakai.distributions import Distribution
from zakai.filters.grid.chain import ForwardPass, Move, Stay
from zakai.filters.grid.fixed.grid_chain import log_weights
from zakai.filters.grid.transitions import Transitions
from zakai.model import Model, Series
from zakai_grids.arrays import Array


class PointChain:
    """Every step has its filtered law, and equally many nodes; steps at one time share them.

    Moves are the transition density up to a factor, so evidences are on no known scale.
    """

    def __init__(
        self, model: Model, series: Series, laws: Sequence[Distribution], nodes: Sequence[Array]
    ) -> None:
        self._model, self._series, self._laws, self.nodes = model, series, laws, nodes
        self._transitions = Transitions(model)
        self.logs = np.array([log_weights(model, series.step(k), x) for k, x in enumerate(nodes)])
        """The log-likelihoods, `(steps, nodes)`."""

    def forward(self, first: int, last: int) -> ForwardPass:
        """From the law after step `first`, to step `last`. It holds a matrix for each step."""
        law, x, logs = self._laws[first], self.nodes[first], self.logs[first + 1 : last + 1]
        start = softmax(law._logpdf(x) if law.cov.any() else np.zeros(x.shape[1]))
        moves = [*map(self._move, range(first + 1, last + 1))]
        return ForwardPass(moves.__getitem__, softmax(logs, axis=1), start)

    def _move(self, k: int) -> Move:
        step, law, new = self._series.step(k), self._laws[k - 1], self.nodes[k]
        if not step.span:
            return Stay()
        move = self._transitions.over(step, law.mean, law.sd)
        logs = move(new, np.zeros(new.shape[1], int), self.nodes[k - 1])[:, 0]
        return np.exp(logs - logs.max())
