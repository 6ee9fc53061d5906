"""A block of steps on one pair of nodes: both chains, and the comparison of the two."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zakai.filters.grid.chain import BackwardPass, ForwardPass
from zakai.filters.grid.quick.layout import Layout, Nodes
from zakai.filters.grid.quick.pair import Filtered, Pair, Prior, PulledBack
from zakai.filters.grid.summary import Summary
from zakai.model import Domain, Series
from zakai.model.domain import circular_variance
from zakai_grids.arrays import Array, log, log_sum

LogFunction = Callable[[Array], Array]
"""From points `(d, n)` to logs `(regimes, n)`."""
_STILL = 512  # rows at one time, among which one that moves is sought
_LARGEST = 300.0  # in logs: a factor can be larger only where there is no mass


@dataclass(frozen=True)
class NodeMasses:
    """The pair after a step, with what it takes to evaluate them between the nodes."""

    layout: Layout
    masses: tuple[Array, ...]
    steps: Series
    sources: tuple[Array | Prior, ...]
    log_evidence: Array

    def log_density(self, pair: Pair, twin: int) -> Filtered:
        return Filtered(
            pair.operators[twin], self.steps, self.sources[twin], float(self.log_evidence[twin])
        )


class Passes:
    """The forward passes of the answer and its check. The first step moves, or has a `prior`."""

    def __init__(
        self, pair: Pair, series: Series, starts: Sequence[Array], prior: Prior | None = None
    ) -> None:
        self.pair, self.series, self._prior = pair, series, prior
        self.moving = np.flatnonzero(series.times > series.starts)
        logs, size = pair.log_likelihoods(series), pair.watched.size
        self.undefined = None if (top := logs.max()) < np.inf else ~(logs < np.inf)
        if self.undefined is not None:
            logs[self.undefined] = -np.inf
        self.logs = logs[:, :size]
        """At the watched nodes."""
        self.scales = logs[:, size:].max(axis=1)
        likelihoods = logs - self.scales[:, None]
        if not top - self.scales.min() < _LARGEST:
            np.minimum(likelihoods, _LARGEST, out=likelihoods)
        np.exp(likelihoods, out=likelihoods)
        self.watched_likelihoods = likelihoods[:, :size]
        own = pair.on_answer(self.watched_likelihoods), likelihoods[:, size:]
        if (regimes := pair.operators[0].regimes) > 1:
            own = np.tile(own[0], regimes), np.tile(own[1], regimes)
        self.forwards = [
            ForwardPass(operator.moves(series), *twin)
            for operator, *twin in zip(pair.operators, own, starts, strict=True)
        ]
        self.check_watched = self._check_at_watched()
        """The check's posteriors, as masses at the watched nodes."""
        masses = [forward.masses[1:] for forward in self.forwards]
        self.summary = self.summarise(masses, pair.on_answer(self.check_watched))

    def __len__(self) -> int:
        return len(self.series)

    def _check_at_watched(self) -> Array:
        pair, forward, operator = self.pair, self.forwards[1], self.pair.operators[1]
        gains = (self.watched_likelihoods * (1 / forward.evidence)[:, None])[:, None]
        sources, moving = operator.sources(forward), self.moving
        if len(moving) == len(self):
            masses = operator.on_nodes(sources, self.series, pair.watched, "watched")
        else:
            masses = np.zeros((len(self), operator.regimes, pair.watched.size))
            masses[moving] = operator.on_nodes(
                sources[moving], self.series.take(moving), pair.watched, "watched"
            )
        masses *= pair.watched.weights
        masses *= gains
        for k in self.still.tolist():
            before = (
                np.exp(self._prior(pair.watched.points)) * pair.watched.weights
                if self._prior and not k
                else masses[k - 1]
            )
            masses[k] = before * gains[k]
        return masses.reshape(len(self), -1)

    @property
    def still(self) -> Array:
        return np.flatnonzero(self.series.times == self.series.starts)

    def summarise(self, masses: Sequence[Array], check_at_answer: Array) -> Summary:
        pair, domain = self.pair, self.pair.model._domain
        moments = map(node_moments, (pair.answer, pair.check), masses, (domain, domain))
        mean, cov = (np.array(both) for both in zip(*moments, strict=True))
        gaps = check_at_answer - masses[0]
        distance = np.abs(gaps, out=gaps) @ np.ones(gaps.shape[1])
        log_evidence = log(np.array([forward.evidence for forward in self.forwards])) + self.scales
        regimes = masses[0].reshape(len(self), -1, pair.answer.size)
        shares = regimes[:, : None if "switching" in pair.model._traits else 0].sum(axis=2)
        return Summary(mean, cov, log_evidence, distance, shares)

    def cut(self, steps: int) -> "Passes":
        """The same, over the first steps only."""
        part = copy(self)
        part.series, part.summary = self.series.part(0, steps), self.summary.part(0, steps)
        part.moving, part.scales = self.moving[self.moving < steps], self.scales[:steps]
        part.logs, part.watched_likelihoods = self.logs[:steps], self.watched_likelihoods[:steps]
        part.forwards = [forward.cut(steps) for forward in self.forwards]
        part.check_watched = self.check_watched[:steps]
        return part

    @property
    def nbytes(self) -> int:
        return 10 * self.forwards[0].masses.nbytes

    def after(self, k: int) -> NodeMasses:
        moved = int(self.moving[self.moving <= k].max(initial=0))
        sources = [
            self._prior
            if self._prior and moved not in self.moving
            else operator.sources(forward.cut(moved + 1))[-1].copy()
            for operator, forward in zip(self.pair.operators, self.forwards, strict=True)
        ]
        return NodeMasses(
            self.pair.layout,
            tuple(forward.masses[k + 1].copy() for forward in self.forwards),
            self.series.take(np.arange(moved, k + 1)),
            tuple(sources),
            self.summary.log_evidence[:, moved : k + 1].sum(axis=1),
        )


@dataclass(frozen=True)
class _Product:
    factors: Sequence[LogFunction]
    shift: float = 0.0

    def __call__(self, x: Array) -> Array:
        return sum((factor(x) for factor in self.factors), np.full(x.shape[1], -self.shift))


class Smoothing:
    """The backward passes over a block, from the pair's log β after its last step."""

    def __init__(self, passes: Passes, last: Sequence[LogFunction]) -> None:
        self.passes, self.backwards, self._last = passes, [], []
        for operator, forward, function in zip(
            passes.pair.operators, passes.forwards, last, strict=True
        ):
            logs = function(operator.nodes.points).ravel()
            shift = float(log_sum(logs + log(forward.masses[-1])))
            self._last.append(_Product([function], shift))
            self.backwards.append(BackwardPass(forward, np.exp(np.minimum(logs - shift, _LARGEST))))

    @cached_property
    def summary(self) -> Summary:
        passes, pair = self.passes, self.passes.pair
        operator, later = pair.operators[1], passes.moving[passes.moving > 0]
        betas = np.zeros((len(passes), operator.regimes, pair.answer.size))
        if len(later):
            sinks, steps = operator.sinks(self.backwards[1])[later], passes.series.take(later)
            betas[later - 1] = operator.on_nodes(sinks, steps, pair.answer, "answer", adjoint=True)
        betas[-1] = np.exp(np.minimum(self._last[1](pair.answer.points), _LARGEST))
        check = betas.reshape(len(passes), -1) * pair.on_answer(passes.check_watched)
        for k in passes.still[passes.still > 0][::-1].tolist():
            check[k - 1] = check[k]
        return passes.summarise([backward.smoothed[1:] for backward in self.backwards], check)

    def posterior(self, k: int) -> tuple[Array, LogFunction]:
        """The answer's masses at step `k`, and its log-density between them."""
        following = int(self.passes.moving[self.passes.moving > k].min(initial=len(self.passes)))
        filtered = self.passes.after(following - 1).log_density(self.passes.pair, 0)
        return self.backwards[0].smoothed[following], _Product(
            [filtered, self.log_beta(following, 0)]
        )

    def log_beta(self, k: int, twin: int) -> LogFunction:
        """Before step `k`, which moves or is past the end. It holds that one row only."""
        if k == len(self.passes):
            return self._last[twin]
        operator = self.passes.pair.operators[twin]
        sink = operator.sinks(self.backwards[twin])[k].copy()
        return PulledBack(operator, self.passes.series.take(np.array([k])), sink)


def whole_times(series: Series, rows: int, fewer: bool = False) -> int:
    """About so many rows, such that one of them moves, and so does the next; or else none."""
    first = int(
        np.argmax(series.times[: max(rows, 0) + _STILL] > series.starts[: max(rows, 0) + _STILL])
    )
    rows = (0 if fewer else first + 1) if rows <= first else min(rows, len(series))
    while 0 < rows < len(series) and series.times[rows] == series.starts[rows]:
        rows += -1 if fewer else 1
    return rows


def node_moments(nodes: Nodes, masses: Array, domain: Domain) -> tuple[Array, Array]:
    """The mean `(rows, d)` and covariance `(rows, d, d)` of rows of masses, as `Domain.moments`."""
    rows, d = len(masses), domain.dim
    mean, cov, offsets = np.empty((rows, d)), np.empty((rows, d, d)), []
    for axis, (rule, period) in enumerate(zip(nodes.rules, domain.periods, strict=True)):
        marginal, x = nodes.marginal(masses, axis), rule.x
        if period:
            radius = period / (2 * np.pi)
            mean[:, axis] = radius * np.arctan2(
                marginal @ np.sin(x / radius), marginal @ np.cos(x / radius)
            )
            gaps = x - mean[:, axis, None]
            cov[:, axis, axis] = circular_variance(gaps, marginal, period)
            if d > 1:
                gaps = np.sin(gaps / radius)
                spread = np.einsum("kn,kn,kn->k", gaps, gaps, marginal)
                gaps *= np.sqrt(cov[:, axis, axis] / np.maximum(spread, 1e-300))[:, None]
        else:
            origin = x[marginal[0].argmax()]  # keeps digits when the state is far from zero
            shift = marginal @ (x - origin)
            gaps, mean[:, axis] = (x - origin) - shift[:, None], origin + shift
            cov[:, axis, axis] = np.einsum("kn,kn->k", gaps * gaps, marginal)
        offsets.append(gaps)
    if d > 1:
        tables = masses.reshape(rows, -1, *nodes.shape)
        cov[:, 0, 1] = cov[:, 1, 0] = np.einsum(
            "ki,kri->k", offsets[0], (tables @ offsets[1][:, None, :, None])[..., 0]
        )
    return domain.wrap(mean.T).T, cov
