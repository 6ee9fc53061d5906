"""A model and its data as a hidden Markov chain on one layout, with no check beside it.

The nodes do not follow the parameters, so the log-likelihood is a smooth function of them.
"""

from functools import cached_property

import numpy as np

from zakai.filters.grid.chain import ForwardPass, Move, Stay
from zakai.filters.grid.fixed.start import entered, first_move
from zakai.filters.grid.quick.layout import Layout, Unsuitable
from zakai.filters.grid.quick.operator import Operator
from zakai.filters.grid.quick.pair import log_likelihoods, operator_on
from zakai.filters.grid.quick.separable import separates
from zakai.filters.grid.quick.suitability import may_be_quick
from zakai.model import Model, Series
from zakai_grids.arrays import Array

_COUPLING_PROBES = 64
_FAINTEST = -460.0  # in logs, for a likelihood: products with fainter ones are subnormal, and slow


def takes(model: Model, series: Series) -> bool:
    """Whether the quick path has an operator for the model, as far as its prior tells."""
    if not may_be_quick(model):
        return False
    x = model.prior._sample(_COUPLING_PROBES, np.random.default_rng(0))
    return _moves_by_axis(model, x, x[:, 0], series)


def _moves_by_axis(model: Model, x: Array, centre: Array, series: Series) -> bool:
    step = series.step(int(np.argmax(series.times - series.starts)))
    return model.dim == 1 or all(separates(one, x, centre, step) for one in model._signals)


class LayoutChain:
    """Its steps are those of `series` from the first that moves. It may raise `Unsuitable`.

    It takes the coarser of the layout's two operators, unless `operator` is given.
    """

    def __init__(
        self, model: Model, series: Series, layout: Layout, operator: Operator | None = None
    ) -> None:
        self.model, self.series, self.layout = model, series, layout
        self.operator = operator or operator_on(model, layout, is_check=True)
        self.steps, x = series.part(first_move(series)), self.operator.nodes.points
        if not (may_be_quick(model) and _moves_by_axis(model, x, layout.centre, series)):
            raise Unsuitable
        self.start, self.opening = entered(self.operator, series)
        """The masses that enter the chain, and the log-evidences of the steps before it."""
        self.logs: Array = np.fmax(log_likelihoods(model, layout, x, self.steps), -np.inf)
        self._moves = self.operator.moves(self.steps)

    def move(self, k: int) -> Move:
        return Stay() if not k and self.layout.has_kernel else self._moves(k)

    @cached_property
    def forward(self) -> ForwardPass:
        likelihoods = np.exp(np.maximum(self.logs - self.logs.max(axis=1)[:, None], _FAINTEST))
        if self.operator.regimes > 1:
            likelihoods = np.tile(likelihoods, self.operator.regimes)
        return ForwardPass(self.move, likelihoods, self.start)

    @property
    def log_evidence(self) -> Array:
        """log p(a step's data | earlier data), for every step of `series`."""
        terms = np.log(self.forward.evidence) + self.logs.max(axis=1)
        terms[0] += np.log(self.start.sum())
        return np.concatenate([self.opening, terms])
