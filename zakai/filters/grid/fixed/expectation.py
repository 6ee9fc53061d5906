"""The expected complete log-likelihood of a chain: Q(θ′) = E[log p(states, data | θ′) | data, θ].

EM maximises it. By Fisher's identity its gradient at θ′ = θ is also that of the log-likelihood, and
needs no further pass through the data. The states count from the masses that enter the chain, so a
parameter may move even a known start.
"""

import numpy as np

from zakai.filters.grid.chain import BackwardPass
from zakai.filters.grid.fixed.layout_chain import LayoutChain
from zakai.filters.grid.quick.layout import Unsuitable
from zakai.filters.grid.quick.operator import alike
from zakai.model import Model
from zakai_grids.arrays import Array

_MOST_ENTRIES = 20_000_000  # of the matrices of all the kinds of step, which are held twice
_RINGING = 100.0  # an entry is solid if it is this many times the most negative one
_SMALLEST_RATIO = 1e-100  # stands for an entry that has gone to zero, or below
_IMPOSSIBLE = -1e30  # stands for a log-likelihood of −∞, which a smoothed mass of zero may meet


class Expectation:
    """`Unsuitable` unless each move is one matrix that the data do not enter.

    Each kind of step costs a matrix at every call, and `most_kinds` limits them.
    """

    def __init__(self, chain: LayoutChain, most_kinds: float = np.inf) -> None:
        model, size, first = chain.model, len(chain.start), int(chain.layout.has_kernel)
        accrues = model.observation._integrated and not model.signal._discrete
        if accrues or model.dim > 1 or chain.operator.regimes > 1 or len(chain.steps) <= first:
            raise Unsuitable
        firsts, kinds, _ = alike(chain.steps.part(first), model.signal._uses)
        if len(firsts) > min(most_kinds, _MOST_ENTRIES / size**2):
            raise Unsuitable
        backward = BackwardPass(chain.forward, np.ones(size))
        pulls, before = backward.pulls[first:], chain.forward.masses[first:-1]
        self._chain, self._examples = chain, (first + firsts).tolist()
        self._is_possible = chain.logs > -np.inf
        self._smoothed = backward.smoothed[1:][self._is_possible]
        self._slopes = [backward.betas[0] / chain.start.sum()]
        self._slopes += [pulls[kinds == k].T @ before[kinds == k] for k in range(len(firsts))]
        self._factors = self._factors_of(chain)

    def __call__(self, model: Model) -> float:
        """Q at the model's parameters, less Q at the chain's."""
        old = self._chain
        new = LayoutChain(model, old.series, old.layout)
        if new.logs.shape != old.logs.shape:
            raise Unsuitable
        changes = np.maximum((new.logs - old.logs)[self._is_possible], _IMPOSSIBLE)
        ratios = map(_expected_log_ratio, self._slopes, self._factors, self._factors_of(new))
        return float(self._smoothed @ changes + (new.opening - old.opening).sum() + sum(ratios))

    def _factors_of(self, chain: LayoutChain) -> list[Array]:
        """The start, and the matrix of each kind of step."""
        factors, identity = [chain.start], np.eye(len(chain.start))
        for move in map(chain.move, self._examples):
            factors.append(move if isinstance(move, np.ndarray) else np.empty(identity.shape))
            if factors[-1] is not move:
                move.dot(identity, factors[-1])
        return factors


def _expected_log_ratio(slopes: Array, old: Array, new: Array) -> float:
    """Σ slopes × old × log(new / old), where `slopes` is the log-likelihood's derivative in `old`.

    A generator leaves faint entries of either sign. Those count linearly, which keeps the
    gradient exact.
    """
    solid = (old > _RINGING * max(-old.min(), 0.0)) & (slopes > 0)
    change = new - old
    change[solid] = old[solid] * np.log(np.maximum(new[solid] / old[solid], _SMALLEST_RATIO))
    return float(np.vdot(slopes, change))
