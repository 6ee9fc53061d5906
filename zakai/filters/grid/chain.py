"""The filter on nodes that hold still, as a hidden Markov chain: p ← likelihood × (K p).

Nothing here knows where the nodes are, or how K was made. The loops hold one product and one
multiplication a step; whatever else is wanted is worked out for all the steps at once.
"""

from collections.abc import Callable
from copy import copy
from typing import Protocol

import numpy as np

from zakai_grids.arrays import Array

_RESCALING = 32  # steps; summing the masses at every one would cost as much as the product
_SMALLEST_TOTAL = 1e-60  # leaves the tails 250 decades before they underflow


class Move(Protocol):
    """One step's linear map of the masses. A matrix is one."""

    def dot(self, values: Array, out: Array, /) -> object:
        """Write the image of `values` into `out`."""

    @property
    def T(self) -> "Move":
        """The adjoint, which carries functions back."""


Moves = Callable[[int], Move]
"""That of each step, which may be built only when it is asked for."""


class Stay:
    """The move of a step that takes no time."""

    def dot(self, values: Array, out: Array) -> None:
        out[:] = values

    @property
    def T(self) -> "Stay":
        return self


class ForwardPass:
    """`likelihoods` has a row for each step, on any scale."""

    def __init__(self, moves: Moves, likelihoods: Array, start: Array) -> None:
        self.moves, self.likelihoods, steps = moves, likelihoods, len(likelihoods)
        self.masses = np.empty((steps + 1, len(start)))
        """At the start, and after each step. Each row sums to one."""
        self.predicted = np.empty(likelihoods.shape)
        """After each move, before its data."""
        self.masses[0], divisors = start, np.ones(steps + 1)
        for first in range(0, steps, _RESCALING):
            stop = min(first + _RESCALING, steps)
            divisors[stop] = self._run(first, stop)
            if not _SMALLEST_TOTAL < divisors[stop] < 1 / _SMALLEST_TOTAL:
                divisors[first + 1 : stop + 1] = [self._run(k, k + 1) for k in range(first, stop)]
        totals = self.masses @ np.ones(len(start))
        self.masses *= (1 / totals)[:, None]
        self.predicted *= (1 / totals[:-1])[:, None]
        self.evidence: Array = totals[1:] * divisors[1:] / totals[:-1]
        """p(a step's data | earlier data), on the scale of its likelihoods."""

    def _run(self, first: int, stop: int) -> float:
        """Take some steps, and scale the last masses by their total, which is returned."""
        before, rows = self.masses[first], slice(first, stop)
        for move, predicted, likelihood, after in zip(
            map(self.moves, range(first, stop)),
            self.predicted[rows],
            self.likelihoods[rows],
            self.masses[1:][rows],
            strict=True,
        ):
            move.dot(before, predicted)
            before = np.multiply(predicted, likelihood, after)
        total = before.sum()
        before /= total
        return float(total)

    def __len__(self) -> int:
        return len(self.evidence)

    def cut(self, steps: int) -> "ForwardPass":
        """The same, over the first steps only."""
        part = copy(self)
        part.likelihoods, part.predicted = self.likelihoods[:steps], self.predicted[:steps]
        part.masses, part.evidence = self.masses[: steps + 1], self.evidence[:steps]
        return part


class BackwardPass:
    """β = p(later data | node), from its values `last` after the final step."""

    def __init__(self, forward: ForwardPass, last: Array) -> None:
        self.betas = np.empty(forward.masses.shape)
        """At the start, and after each step. Each row has Σ mass × β = 1."""
        self.pulls = forward.likelihoods / forward.evidence[:, None]
        """The derivative of the log-likelihood in each predicted mass."""
        self.betas[-1] = later = last / (last @ forward.masses[-1])
        moves = map(forward.moves, reversed(range(len(forward))))
        for move, pull, beta in zip(moves, self.pulls[::-1], self.betas[-2::-1], strict=True):
            pull *= later
            move.T.dot(pull, beta)
            later = beta
        self.smoothed: Array = forward.masses * self.betas
