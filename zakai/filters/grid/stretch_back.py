"""The backward pass over a stretch of steps on one lattice: the same matrices, transposed."""

from functools import partial

import numpy as np

from zakai.filters.grid.stretch import Stretch
from zakai.schemes.adaptive.movers import Differences, Nystrom
from zakai_grids.arrays import Array, log, log_sum
from zakai_grids.features import Function

_LARGEST = 600.0  # in logs; only where there is no mass can β be larger


def _shifted(function: Function, shift: Array, x: Array) -> Array:
    return function(x) - shift


class Backward:
    """β on one twin's nodes, at the start and after each step. Each row has Σ mass × β = 1."""

    def __init__(self, stretch: Stretch, twin: int, log_last: Function) -> None:
        self.stretch, self.twin, self.mover = stretch, twin, stretch.lattices.movers[twin]
        masses, logs = stretch.masses[twin], log_last(self.mover.nodes.x)
        self._log_last, self._shift = log_last, log_sum(logs + log(masses[-1]))
        self.betas = np.empty(masses.shape)
        self.betas[-1] = np.exp(np.minimum(logs - self._shift, _LARGEST))
        for first, stop, step in reversed(stretch.runs):
            for k in range(stop - 1, first - 1, -1):
                self.betas[k] = self.mover.adjoint(step, self._weights(k))

    def _weights(self, k: int | slice) -> Array:
        """The likelihood of step `k` times the β after it, over its evidence."""
        stretch, twin = self.stretch, self.twin
        return stretch.likelihoods[twin][k] * self.betas[1:][k] / stretch.evidence[twin, k, None]

    def log_beta(self, row: int) -> Function:
        """log β between the nodes. It holds one row only, so that it can serve as a checkpoint."""
        if row == len(self.stretch):
            return partial(_shifted, self._log_last, self._shift)
        if isinstance(self.mover, Differences):
            return partial(self.mover.log_between, self.betas[row].copy())
        assert isinstance(self.mover, Nystrom)
        return partial(self.mover.log_backward, self.stretch.series.step(row), self._weights(row))

    def at_answer(self) -> Array:
        """The check's smoothed posteriors, as masses at the answer's nodes."""
        stretch, mover, answer = self.stretch, self.mover, self.stretch.lattices.nodes[0]
        if isinstance(mover, Differences):
            return (stretch.masses[self.twin] * self.betas)[1:] @ mover.onto(answer).T
        assert isinstance(mover, Nystrom)
        betas = np.empty((len(stretch) + 1, len(answer.x)))
        for first, stop, step in stretch.runs:
            betas[first:stop] = self._weights(slice(first, stop)) @ mover.out_of(answer, step)
        betas[-1] = np.exp(np.minimum(self.log_beta(len(stretch))(answer.x), _LARGEST))
        return stretch.check_at_answer() * betas[1:]
