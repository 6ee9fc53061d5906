"""The nodes and operators that a layout gives the answer and its check; likelihoods there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.grid.quick.generators import Exponentials
from zakai.filters.grid.quick.kernels import KernelSums
from zakai.filters.grid.quick.layout import Layout, Nodes, Rule, Span
from zakai.filters.grid.quick.operator import Operator
from zakai.filters.grid.space import on_domain
from zakai.model import Continuous, Model, Series, Switching
from zakai_grids.arrays import Array, log
from zakai_grids.hidden_errors import SUBNODES

_SENTINELS = {1: np.geomspace(0.02, 10, 10), 2: np.array([0.1, 0.5])}
"""By dimension: how far beyond the nodes the likelihood is watched, in widths of the nodes."""
_FINE_POINTS = 4096  # along a line, at which a likelihood is searched for spikes
_NEAR_WALL = 1e-7  # in nodes: closer than this to a wall, rounding would look like roughness
_REMEMBERED_ENTRIES = 4_000_000


class End(NamedTuple):
    """One end of an axis of the check, and the watched nodes from just inside it outwards."""

    node: Array
    unit: float
    """From the mass at that node to the mass in a unit of the warp."""
    watched: Array
    x: Array
    units: Array
    places: Array
    """How far each is from the first, in the warp."""


class Pair:
    def __init__(self, model: Model, layout: Layout) -> None:
        self.model, self.layout = model, layout
        self.operators = [operator_on(model, layout, is_check) for is_check in (False, True)]
        self.answer, self.check = (operator.nodes for operator in self.operators)
        rules, inner = zip(
            *map(
                _with_sentinels,
                self.answer.rules,
                layout.spans,
                [model.dim * layout.has_kernel] * model.dim,
            ),
            strict=True,
        )
        self.watched = Nodes(list(rules))
        """The answer's nodes, and some beyond them."""
        self.inner: tuple[slice, ...] = inner
        self._remembered: dict[bytes, Array] = {}

    @property
    def is_dear(self) -> bool:
        return self.operators[1].is_dear

    @cached_property
    def ends(self) -> list[list[End]]:
        return [
            [_end(*axis, side) for side in (0, 1)]
            for axis in zip(self.check.rules, self.watched.rules, self.layout.spans, strict=True)
        ]

    @cached_property
    def fine(self) -> list[tuple[Rule, float, Array]]:
        """By axis: points among the answer's nodes, how many to a node, and the next node."""
        found = []
        for axis, (span, rule) in enumerate(zip(self.layout.spans, self.answer.rules, strict=True)):
            subnodes = max(SUBNODES, _FINE_POINTS / span.size if self.model.dim == 1 else 0)
            warp, room = span.warp, _NEAR_WALL * (span.high - span.low) / span.size
            low, high = (
                max(rule.x[0], warp.low + room * (warp.low != 0)),
                min(rule.x[-1], warp.high - room * (warp.high != 0)),
            )
            inner = Span(warp if warp.closes_in else warp.closing_in(1.0), low, high)
            fine = (span.round_the_seam() if span.is_circle else inner).trapezoid(subnodes)
            wrapped = self.model._domain.part([axis]).wrap(fine.x[None])[0]
            found.append((fine, subnodes, np.searchsorted(rule.x, wrapped).clip(1, len(rule) - 1)))
        return found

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


def operator_on(model: Model, layout: Layout, is_check: bool) -> Operator:
    kind = KernelSums if layout.has_kernel else Exponentials
    return kind(model, layout, is_check)


def log_likelihoods(model: Model, layout: Layout, x: Array, series: Series) -> Array:
    """What multiplies the masses at `x` after each move, `(steps, points)`."""
    observation = model.observation
    if observation._integrated and not model.signal._discrete:
        logs = np.zeros((len(series), x.shape[1]))
        if isinstance(observation, Continuous):  # the move has the rest
            logs += observation._log_likelihoods(layout.centre[:, None], series)
        return logs
    return observation._log_likelihoods(model._domain.wrap(x), series)


def _end(rule: Rule, watched: Rule, span: Span, side: int) -> End:
    node, first = np.array([-side]), int(np.searchsorted(watched.x, rule.x[-side]))
    outer = (
        np.arange(max(first - 2, 0), len(watched))
        if side
        else np.arange(min(first + 1, len(watched) - 1), -1, -1)
    )
    x, unit = watched.x[outer], 1 / float((rule.weights[node] * span.warp.density(rule.x[node]))[0])
    places = np.abs(span.warp.index(x) - span.warp.index(x[:1]))
    return End(node, unit, outer, x, 1 / (watched.weights[outer] * span.warp.density(x)), places)


def _with_sentinels(rule: Rule, span: Span, dim: int) -> tuple[Rule, slice]:
    if span.is_circle or not dim:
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
class Prior:
    """The log-density of a law before any step, at any points: `(regimes, points)`."""

    model: Model
    law: Distribution
    log_mass: float
    """Of the part of it that is in the domain."""

    def __call__(self, x: Array) -> Array:
        signal, domain = self.model.signal, self.model._domain
        logs = on_domain(self.law, domain)._logpdf(domain.wrap(x)) - self.log_mass
        return logs + log(signal.initial if isinstance(signal, Switching) else np.ones(1))[:, None]


@dataclass(frozen=True)
class Filtered:
    """One of the pair's log-densities, at any points: `(regimes, points)`."""

    operator: Operator
    steps: Series
    """The last that moved, if any did, and those at the same time after it."""
    source: Array | Prior
    log_evidence: float

    def __call__(self, x: Array) -> Array:
        operator, source = self.operator, self.source
        with np.errstate(all="ignore"):
            logs = log_likelihoods(operator.model, operator.layout, x, self.steps).sum(axis=0)
            logs = np.where(logs < np.inf, logs, -np.inf) - self.log_evidence
            if isinstance(source, Prior):
                return source(x) + logs
            return log(np.abs(operator.at_points(source, self.steps.part(0, 1), x))) + logs


@dataclass(frozen=True)
class PulledBack:
    """One of the pair's log β before a step that moves, at any points: `(regimes, points)`."""

    operator: Operator
    step: Series
    sink: Array

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return log(np.abs(self.operator.at_points(self.sink, self.step, x, adjoint=True)))
