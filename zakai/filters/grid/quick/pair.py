"""The nodes and operators that a layout gives the answer and its check; likelihoods there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zakai.filters.grid.quick.generators import Exponentials
from zakai.filters.grid.quick.kernels import KernelSums
from zakai.filters.grid.quick.layout import Layout, Nodes, Rule, Span
from zakai.filters.grid.quick.operator import Operator
from zakai.model import Continuous, Model, Series
from zakai_grids.arrays import Array, log

_SENTINELS = {1: np.geomspace(0.02, 10, 10), 2: np.array([0.1, 0.5])}
"""By dimension: how far beyond the nodes the likelihood is watched, in widths of the nodes."""
_REMEMBERED_ENTRIES = 4_000_000


class Pair:
    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout = model, layout
        kind = KernelSums if layout.has_kernel else Exponentials
        self.operators: list[Operator] = [kind(model, layout, twin) for twin in (False, True)]
        self.answer, self.check = (operator.nodes for operator in self.operators)
        rules, inner = zip(
            *map(_with_sentinels, self.answer.rules, layout.spans, [model.dim] * model.dim),
            strict=True,
        )
        self.watched = Nodes(list(rules))
        """The answer's nodes, and some beyond them."""
        self.inner: tuple[slice, ...] = inner
        self._remembered: dict[bytes, Array] = {}

    @cached_property
    def _points(self) -> Array:
        return np.hstack([self.watched.points, self.check.points])

    def on_answer(self, values: Array) -> Array:
        """Rows of values at the watched nodes, for any number of regimes, without the sentinels."""
        tables = values.reshape(len(values), -1, *self.watched.shape)
        return tables[(slice(None), slice(None), *self.inner)].reshape(len(values), -1)

    def log_likelihoods(self, series: Series) -> Array:
        """At the watched nodes and then the check's, by one call of the user's function a step."""
        observation = self.model.observation
        if observation._uses or observation._integrated or np.any(series.y % 1 > 0):
            return log_likelihoods(self.model, self.layout, self._points, series)
        # Whole numbers recur, and a row that has been seen is not worked out again.
        if len(self._remembered) * self._points.shape[1] > _REMEMBERED_ENTRIES:
            self._remembered.clear()
        keys = [row.tobytes() for row in series.y]
        if new := {key: k for k, key in enumerate(keys) if key not in self._remembered}:
            logs = log_likelihoods(
                self.model, self.layout, self._points, series.take(np.array([*new.values()]))
            )
            self._remembered.update(zip(new, logs, strict=True))
        return np.array([self._remembered[key] for key in keys])


def log_likelihoods(model: Model, layout: Layout, x: Array, series: Series) -> Array:
    """What multiplies the masses at `x` after each move, `(steps, points)`."""
    observation = model.observation
    if observation._integrated and not model.signal._discrete:
        logs = np.zeros((len(series), x.shape[1]))
        if isinstance(observation, Continuous):  # the move has the rest
            logs += observation._log_likelihoods(layout.centre[:, None], series)
        return logs
    return observation._log_likelihoods(model._domain.wrap(x), series)


def _with_sentinels(rule: Rule, span: Span, dim: int) -> tuple[Rule, slice]:
    if span.is_circle:
        return rule, slice(0, len(rule))
    ends, limits = span.warp.index(rule.x[[0, -1]]), span.warp.limits
    beyond = span.size * _SENTINELS[dim]
    gaps = np.diff(beyond, prepend=0.0)
    below, above = ends[0] - beyond > limits[0], ends[1] + beyond < limits[1]
    x = span.warp.position(
        np.concatenate([(ends[0] - beyond[below])[::-1], ends[1] + beyond[above]])
    )
    weights = np.concatenate([gaps[below][::-1], gaps[above]]) / span.warp.density(x)
    count = int(below.sum())
    whole = Rule(np.insert(x, count, rule.x), np.insert(weights, count, rule.weights))
    return whole, slice(count, count + len(rule))


@dataclass(frozen=True)
class Filtered:
    """One of the pair's log-densities, at any points: `(regimes, points)`."""

    operator: Operator
    steps: Series
    """The last that moved, and those at the same time after it."""
    source: Array
    log_evidence: float

    def __call__(self, x: Array) -> Array:
        model, layout = self.operator.model, self.operator.layout
        with np.errstate(all="ignore"):
            predicted = self.operator.at_points(self.source, self.steps.part(0, 1), x)
            logs = log_likelihoods(model, layout, x, self.steps).sum(axis=0)
            return (
                log(np.abs(predicted)) + np.where(logs < np.inf, logs, -np.inf) - self.log_evidence
            )


@dataclass(frozen=True)
class PulledBack:
    """One of the pair's log β before a step that moves, at any points: `(regimes, points)`."""

    operator: Operator
    step: Series
    sink: Array

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return log(np.abs(self.operator.at_points(self.sink, self.step, x, adjoint=True)))
