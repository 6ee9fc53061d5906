"""Interacting multiple models: one Gaussian filter for each regime of a `Switching` signal.

Whenever the regime may change, each filter restarts from the merger of all those that could lead
to it. In continuous time that happens several times within a row, half before and half after each
short move. The smoother undoes the moves by Rauch, Tung and Striebel's step, and the mergers by
handing each Gaussian what the later data said of the merged one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from zakai.distributions import Distribution, Gaussian, Mixture
from zakai.errors import DataError, ModelError, SettingsError
from zakai.filters.gaussian.approximation import TRAITS
from zakai.filters.gaussian.closure import MomentClosureFilter
from zakai.filters.gaussian.extended import ExtendedKalmanFilter
from zakai.filters.gaussian.mixing import News, merge
from zakai.filters.gaussian.mode import ConditionalModeFilter
from zakai.filters.gaussian.unscented import UnscentedKalmanFilter
from zakai.filters.kalman import KalmanFilter
from zakai.filters.kalman.algebra import Memo, whitening
from zakai.filters.kalman.normal import Normal, NormalRecursion, confine, fold, on_domain
from zakai.filters.loop import Recursion
from zakai.filters.recursive import RecursiveFilter
from zakai.model import Likelihood, Model, Step, Switching
from zakai.model.switching import draw_regimes
from zakai_grids.arrays import Array, log

GaussianFilter = (
    KalmanFilter
    | ExtendedKalmanFilter
    | UnscentedKalmanFilter
    | MomentClosureFilter
    | ConditionalModeFilter
)

_CHANGES_PER_MOVE = 0.1
_FEWEST_MOVES, _MOST_MOVES = 4, 2000


@dataclass(frozen=True)
class IMMFilter(RecursiveFilter):
    """One Gaussian for each regime; `result.regimes` holds their probabilities.

    `filter` moves and updates each Gaussian. Left out, it is the extended filter, or moment
    closure for a `Likelihood`. A signal that does not switch counts as one regime.
    """

    filter: GaussianFilter | None = None

    _takes = TRAITS | {"switching"}

    def __post_init__(self) -> None:
        if not isinstance(self.filter, GaussianFilter | None):
            raise SettingsError(
                "filter is one that carries a single Gaussian, such as UnscentedKalmanFilter(); "
                f"got {self.filter!r}."
            )

    def _recursion(self, model: Model) -> "Interaction | NormalRecursion":
        needs_density = isinstance(model.observation, Likelihood)
        each = self.filter or (MomentClosureFilter() if needs_density else ExtendedKalmanFilter())
        filters = [each._recursion(each._checked(regime)) for regime in model._regimes()]
        return Interaction(model, filters) if isinstance(model.signal, Switching) else filters[0]


class Bank(NamedTuple):
    """The law of the state in each regime, and the regimes' probabilities."""

    parts: tuple[Normal, ...]
    log_weights: Array
    loglik: float = 0.0
    trouble: str | None = None


class Interaction(Recursion[Bank]):
    def __init__(self, model: Model, filters: Iterable[NormalRecursion]) -> None:
        assert isinstance(model.signal, Switching)
        self.model, self._chain, self._filters = model, model.signal, tuple(filters)
        self._log_chances = Memo()

    def initial(self) -> Bank:
        return Bank(tuple(one.initial() for one in self._filters), log(self._chain.initial))

    def predict(self, state: Bank, step: Step) -> Bank:
        for leg in self._legs(step):
            state = self._take(state, leg)
        return state

    def update(self, state: Bank, step: Step) -> Bank:
        return self._weigh(state, lambda one, part: one.update(part, step))

    def look_back(self, later: Bank, state: Bank, step: Step) -> Bank:
        for before, leg, after in self._backwards(state, step):
            if isinstance(leg, Step):
                each = zip(self._filters, later.parts, before.parts, later.log_weights, strict=True)
                parts = [f.look_back(z, x, leg) if w > -np.inf else x for f, z, x, w in each]
                later = later._replace(parts=tuple(parts))
            else:
                later = self._unmix(later, before, leg, after)
        return later

    def sample_paths(
        self, last: Bank, earlier: Iterable[tuple[Bank, Step]], n: int, rng: np.random.Generator
    ) -> list[Array]:
        regimes = draw_regimes(np.tile(self.regimes(last), (n, 1)), rng)
        x = rng.standard_normal((self.model.dim, n))
        for j, part in enumerate(last.parts):
            x[:, regimes == j] = part.mean[:, None] + part.root @ x[:, regimes == j]
        paths = [x]
        for state, step in earlier:
            move = None
            for before, leg, _ in self._backwards(state, step):
                if isinstance(leg, Step):
                    move = leg
                else:
                    x, regimes = self._draw_back(x, regimes, before, leg, move, rng)
                    move = None
            paths.append(x)
        return [fold(self.model._domain, x) for x in paths]

    def most_probable_path(
        self, first: Bank, last: Bank, earlier: Iterable[tuple[Bank, Step]], steps: list[Step]
    ) -> Array:
        raise SettingsError(
            "IMMFilter merges the regimes' histories, so it has no most probable path. Use the "
            "means of IMMFilter().smooth(...), or its sample_paths."
        )

    def law(self, state: Bank) -> Distribution:
        domain, weights = self.model._domain, self.regimes(state)
        anchor = state.parts[int(np.argmax(weights))].mean
        centre = confine(domain, domain.wrap(anchor))
        laws = [
            Gaussian(confine(domain, centre + domain.offset(p.mean, anchor)), p.root @ p.root.T)
            for p in state.parts
        ]
        return on_domain(Mixture(weights, laws), domain)

    def moments(self, state: Bank) -> tuple[Array, Array]:
        return self._filters[0].moments(merge(state.parts, self.regimes(state), self.model._domain))

    def regimes(self, state: Bank) -> Array:
        return np.exp(state.log_weights)

    def _legs(self, step: Step) -> Iterator[Step | float]:
        """Moves of the state, and between them the times for which the regime may change."""
        if step.span == 0:
            return
        if self._chain._discrete:
            yield from (1.0, step)
            return
        changes = -self._chain.transition.diagonal().min() * step.span
        moves = max(math.ceil(changes / _CHANGES_PER_MOVE), _FEWEST_MOVES) if changes else 1
        if moves > _MOST_MOVES:
            raise ModelError(
                f"The regime changes about {changes:,.0f} times before {step.describe()}, and "
                f"IMMFilter follows {_MOST_MOVES * _CHANGES_PER_MOVE:.0f} to a row. Check the "
                "units of the rates, add empty rows, or use one signal with the regimes' average."
            )
        edges = [step.start + step.span * i / moves for i in range(moves)] + [step.t]
        for i, (start, t) in enumerate(pairwise(edges)):
            yield step.span / moves / (1 if i else 2)
            if t > start:
                yield step._replace(start=start, t=t)
        yield step.span / moves / 2

    def _take(self, state: Bank, leg: Step | float) -> Bank:
        if isinstance(leg, Step):
            return self._weigh(state, lambda one, part: one.predict(part, leg))
        log_shares, log_weights = self._sources(state, leg)
        parts = [
            merge(state.parts, np.exp(column), self.model._domain) if log_weight > -np.inf else part
            for part, column, log_weight in zip(state.parts, log_shares.T, log_weights, strict=True)
        ]
        return Bank(tuple(parts), log_weights, *state[2:])

    def _backwards(self, state: Bank, step: Step) -> list[tuple[Bank, Step | float, Bank]]:
        """Each leg between the states before and after it, the last first."""
        taken = []
        for leg in self._legs(step):
            taken.append((state, leg, state := self._take(state, leg)))
        return taken[::-1]

    def _sources(self, state: Bank, span: float) -> tuple[Array, Array]:
        """In logs: P(was in i | is in j), and P(is in j)."""
        chances = self._log_chances.recall(span, lambda: log(self._chain._chances(span)))
        joint = state.log_weights[:, None] + chances
        totals = np.logaddexp.reduce(joint, axis=0)
        return joint - np.where(totals > -np.inf, totals, 0.0), totals

    def _weigh(self, state: Bank, act: Callable[[NormalRecursion, Normal], Normal]) -> Bank:
        """Let each filter act, and weight its regime by the evidence that it finds."""
        parts, log_weights = list(state.parts), state.log_weights.copy()
        trouble, refusal = state.trouble, None
        for j in np.flatnonzero(log_weights > -np.inf):
            try:
                parts[j] = act(self._filters[j], Normal(*parts[j][:2]))
            except DataError as error:  # impossible in this regime, which rules it out
                log_weights[j], refusal = -np.inf, error
                continue
            log_weights[j] += parts[j].loglik
            trouble = trouble or parts[j].trouble
        total = float(np.logaddexp.reduce(log_weights))
        if refusal and total == -np.inf:
            raise refusal
        return Bank(tuple(parts), log_weights - total, state.loglik + total, trouble)

    def _unmix(self, later: Bank, before: Bank, span: float, mixed: Bank) -> Bank:
        domain, joint = self.model._domain, self._sources(before, span)[0]
        given = [[part] * len(joint) for part in before.parts]
        for j, log_weight in enumerate(later.log_weights):
            if log_weight > -np.inf:
                news = News(mixed.parts[j], later.parts[j], domain)
                for i in np.flatnonzero(joint[:, j] > -np.inf):
                    given[i][j] = news.apply(before.parts[i])
                    joint[i, j] += given[i][j].loglik
                joint[:, j] -= np.logaddexp.reduce(joint[:, j])
        joint += later.log_weights
        log_weights = np.logaddexp.reduce(joint, axis=1)
        parts = [
            merge(row, np.exp(shares - total), domain) if total > -np.inf else row[0]
            for row, shares, total in zip(given, joint, log_weights, strict=True)
        ]
        return Bank(tuple(parts), log_weights, *later[2:])

    def _draw_back(
        self,
        x: Array,
        regimes: Array,
        before: Bank,
        span: float,
        move: Step | None,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """States and regimes before a chance to change regime, and any `move` that followed it."""
        odds = self._sources(before, span)[0][:, regimes]
        starts = np.repeat(x[None], len(odds), axis=0)
        for j in np.unique(regimes):
            mine = regimes == j
            for i in np.flatnonzero(odds[:, mine][:, 0] > -np.inf):
                mean, root = before.parts[i][:2]
                if move:
                    passage = self._filters[j].passage(before.parts[i], move)
                    mean, root = passage.mean, passage.channel.spread(passage.root)
                gaps, white = self.model._domain.offset(x[:, mine], mean[:, None]), whitening(root)
                log_volume = np.linalg.slogdet(white @ white.T)[1]
                odds[i, mine] += (log_volume - ((white @ gaps) ** 2).sum(axis=0)) / 2
                if move:
                    odds[i, mine] += passage.log_mass
                    starts[i][:, mine] = passage.way_back().draw(mean[:, None] + gaps, rng)
        regimes = np.argmax(odds + rng.gumbel(size=odds.shape), axis=0)
        return starts[regimes, :, np.arange(len(regimes))].T, regimes
