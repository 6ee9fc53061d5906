"""A stream that carries on from stored laws, where its working state cannot be read."""

from itertools import groupby

import numpy as np

from zakai.distributions import Distribution, Mixture
from zakai.filters.base import Filter
from zakai.filters.stream import Start, Tracker
from zakai.io.store.forms import law_of
from zakai.io.store.records import Record
from zakai.model import Model, Series, Step
from zakai.results import ErrorEstimate


class Restarted(Tracker):
    """A new tracker whose prior is the `start` of `origin`, with the totals of the old one added.

    `origin` is plain data, so that a later checkpoint can make the same tracker again.
    """

    def __init__(self, filter: Filter, model: Model, lag: int, origin: Record) -> None:
        start = [[part and (part[0], _law(part[1])) for part in parts] for parts in origin["start"]]
        parts = [part for parts in start for part in parts if part]
        prior = Mixture(*zip(*parts, strict=True)) if parts else model.prior
        prior = parts[0][1] if len(parts) == 1 else prior
        self.model = Model(
            prior, model.signal, model.observation, model.domain, model.names, model.mask
        )
        self.origin, self._tol = origin, getattr(filter, "tol", np.inf)
        self._inner = filter._tracker(self.model, lag)
        if start and "switching" in model._traits:
            self._inner.start_by_regime(start)

    def replay(self, steps: list[Step]) -> None:
        """Take the rows since the start again."""
        for _, row in groupby(steps, lambda step: step.row):
            self._inner.feed(Series.of_row(list(row)))

    def count_from(self, loglik: float, error: list[float] | None, converged: bool | None) -> None:
        """Let these be the totals of the rows so far."""
        errors, totals = (
            self._inner.error,
            {"loglik": loglik, "error": error, "converged": converged},
        )
        replayed = {"loglik": self._inner.loglik, "error": errors.loglik if errors else 0.0}
        self.origin = self.origin | {"totals": totals, "replayed": replayed}
        self._add_up()

    def _add_up(self) -> None:
        inner, totals, replayed = self._inner, self.origin["totals"], self.origin["replayed"]
        self.loglik = totals["loglik"] + (inner.loglik - replayed["loglik"])
        if totals["error"] and (now := inner.error):
            mean, density, loglik = totals["error"]
            # The log-likelihood's errors add up over the rows, and the others are of the worst row.
            loglik += now.loglik - replayed["error"]
            errors = max(mean, now.mean), max(density, now.density), loglik
            self.error = ErrorEstimate(*errors)
            self.converged = totals["converged"] and inner.converged and max(errors) <= self._tol

    def feed(self, row: Series) -> None:
        self._inner.feed(row)
        self._add_up()

    def posterior(self) -> Distribution:
        return self._inner.posterior()

    def peek(self, row: Series) -> Distribution:
        return self._inner.peek(row)

    def smoothed(self, back: int) -> Distribution:
        return self._inner.smoothed(back)

    def since(self, back: int) -> tuple[Start, list[Step]]:
        return self._inner.since(back)

    def snapshot(self) -> object:
        return self._inner.snapshot()

    def restored(self, snapshot: object) -> Tracker:
        self._inner = self._inner.restored(snapshot)
        self._add_up()
        return self


def _law(form: Record) -> Distribution:
    """A rough law has no density but its sketch, whose distance from it is counted as error."""
    return law_of(form.get("sketch", form))
