"""The log-likelihood on the grid's chain, with nodes that hold still for the whole series.

`GridFilter` solves twice, and lays new nodes as it goes. A search needs neither. The chain has no
error estimate, so the filter itself checks whatever is found here.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from zakai.errors import SettingsError
from zakai.filters.grid.fixed import Expectation, LayoutChain, Unsuitable, WholeLayout, whole_layout
from zakai.model import Model
from zakai.studies.attempts import quiet
from zakai.studies.fitting.likelihood import Likelihood, Trial
from zakai.studies.fitting.problem import FAILURES, Problem
from zakai_grids.arrays import Array

_ROUNDING = 1e-10
_RIPPLE = 1e-4  # of the log-likelihood, as the parameters move a kink past the nodes
_FEWEST_PARAMETERS = 3  # a backward pass costs one and a half forward ones, and spares one for each
_FEW_KINDS = 8  # of step: with more, their matrices cost more than the passes that are spared
_SHORTENING = 10  # of a difference of Q, which has less rounding than the log-likelihood


class ChainLikelihood(Likelihood):
    """Each trial has a layout to suit it, and trials that are differenced share one."""

    def __init__(self, problem: Problem, report: Callable[[Trial], None], model: Model) -> None:
        super().__init__(problem, report)
        self._series = problem.series(model)
        self._last: tuple[Trial, LayoutChain] | None = None

    def at(self, theta: Array, origin: Trial | None) -> Trial:
        def lay(model: Model) -> WholeLayout:
            earlier = origin.layout if origin else None
            return whole_layout(model, self.problem.series(model), earlier)

        return self._trial(theta, lay)

    def near(self, origin: Trial, thetas: Sequence[Array]) -> list[Trial]:
        layout = origin.layout
        assert layout is not None
        return [self._trial(theta, lambda model: layout) for theta in thetas]

    def expectation(
        self, origin: Trial, most_kinds: float = np.inf
    ) -> Callable[[Model], float] | None:
        """EM's Q, less its value at `origin`, if the chain has one."""
        if self._last is None or self._last[0] is not origin:
            self.near(origin, [origin.theta])
        assert self._last is not None
        try:
            return partial(_expected, Expectation(self._last[1], most_kinds))
        except Unsuitable:
            return None

    def gradient(self, origin: Trial, steps: Array) -> Array | None:
        if np.count_nonzero(steps) < _FEWEST_PARAMETERS:
            return None
        gradient, steps = np.zeros(len(steps)), steps / _SHORTENING
        try:
            if (expected := self.expectation(origin, _FEW_KINDS)) is None:
                return None
            for i in np.flatnonzero(steps):
                model = self.problem.model(origin.theta + np.diag(steps)[i])
                gradient[i] = expected(model) / steps[i]
        except FAILURES:
            return None
        return gradient if np.isfinite(gradient).all() else None

    def _trial(self, theta: Array, lay: Callable[[Model], WholeLayout]) -> Trial:
        try:
            with quiet():
                model = self.problem.model(theta)
                laid = lay(model)
                chain = LayoutChain(model, self._series, laid.layout)
                logliks = np.cumsum(chain.log_evidence)
            if not np.isfinite(logliks[-1]):
                raise FloatingPointError("the log-likelihood is not finite.")
        except Unsuitable:
            trial = Trial(theta, failure=_unresolved())
        except FAILURES as error:
            trial = Trial(theta, failure=error.with_traceback(None))
        else:
            terms = np.diff(logliks[self._series.shown], prepend=0.0)
            trial = Trial(theta, terms, _RIPPLE if laid.is_rough else _ROUNDING, layout=laid)
            self._last = trial, chain
        self._report(trial)
        return trial


def _expected(expectation: Expectation, model: Model) -> float:
    try:
        return expectation(model)
    except Unsuitable:
        raise _unresolved() from None


def _unresolved() -> SettingsError:
    return SettingsError("no fixed nodes of a useful number resolve the model at these values.")
