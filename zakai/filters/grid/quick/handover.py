"""Passing posteriors and backward functions between the quick path and the careful one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from zakai.distributions import Distribution, Gaussian
from zakai.errors import ZakaiError
from zakai.filters.grid.line_posterior import LinePosterior
from zakai.filters.grid.line_space import LineSpace
from zakai.filters.grid.quick.layout import Unsuitable
from zakai.filters.grid.quick.operator import Operator
from zakai.filters.grid.quick.passes import LogFunction, node_moments
from zakai.filters.grid.quick.review import SCOUTING
from zakai.filters.grid.regime_space import Regimes, RegimeSpace
from zakai.filters.grid.space import Belief, Beta, SomeSpace, Table
from zakai.filters.mixed import mixture_on
from zakai.model import Diffusion, Domain, Map, Model, Signal
from zakai_grids.arrays import Array, log
from zakai_grids.atom import Atom
from zakai_grids.cells import Ends
from zakai_grids.panel_fit import LineFunction
from zakai_grids.panel_table import PanelTable
from zakai_grids.source import Factor

if TYPE_CHECKING:
    from zakai_grids.lattice_table import LatticeTable

_Held = TypeVar("_Held")
_OVER_THE_CHORD = 8.0  # in logs; uneven weights lift a log-concave tail by less than this
_RULED_OUT = 1e-100  # a regime's share: under it, the floor of the kernels is most of its mass
_NODES_PER_CELL = 12  # of the first cells of a table, which is then refined as it needs


@dataclass(frozen=True)
class _Stacked:
    log_weights: Array
    factors: Sequence[Factor | None]

    def __call__(self, x: Array) -> Array:
        rows = [np.full(x.shape[1], -np.inf) if one is None else one(x) for one in self.factors]
        return np.array(rows) + self.log_weights[:, None]


@dataclass(frozen=True)
class _Flat:
    regimes: int

    def __call__(self, x: Array) -> Array:
        return np.zeros((self.regimes, x.shape[1]))


@dataclass(frozen=True)
class _Regime:
    """One row of a `LogFunction`, less a constant."""

    function: LogFunction
    regime: int
    shift: float = 0.0
    noise: float = 0.0

    def __call__(self, x: Array) -> Array:
        return self.function(x)[self.regime] - self.shift

    def on_line(self, x: Array) -> tuple[Array, Array]:
        return self(x[None]), np.full(len(x), self.noise)


def _inner(space: SomeSpace) -> SomeSpace:
    return space.inner if isinstance(space, RegimeSpace) else space


def _regimes(held: _Held) -> Regimes[_Held]:
    return held if isinstance(held, Regimes) else Regimes(np.zeros(1), [held])


def _tables(belief: Belief | Distribution) -> Regimes[Table]:
    regimes = _regimes(belief)
    if any(
        isinstance(part, Atom | Distribution) or getattr(part, "jitter", None)
        for part in regimes.parts
    ):
        raise Unsuitable  # it has no density
    return cast(Regimes[Table], regimes)


def _stacked(space: SomeSpace, regimes: Regimes[Table] | Regimes[Beta]) -> LogFunction:
    factors = [None if part is None else _inner(space).as_factor(part) for part in regimes.parts]
    return _Stacked(regimes.log_weights, factors)


def belief_logs(space: SomeSpace, belief: Belief | Distribution) -> LogFunction:
    return _stacked(space, _tables(belief))


def beta_logs(space: SomeSpace, beta: Beta | None) -> LogFunction:
    return _Flat(len(space.model._signals)) if beta is None else _stacked(space, _regimes(beta))


def whereabouts(space: SomeSpace, belief: Belief | Distribution, rim: float) -> tuple[Array, Array]:
    """Points that span a careful belief, with its most likely one first; and its narrowest sd."""
    if isinstance(belief, Distribution):
        return _of_law(belief, space.domain, rim)
    regimes, clouds, sds = _tables(belief), [], []
    for regime in sorted(regimes.live, key=lambda regime: -regimes.log_weights[regime]):
        table = cast("PanelTable | LatticeTable", regimes.parts[regime])
        x, weights = table.nodes()
        depth = floor_depth(space.model, rim)
        clouds += [
            x[:, [weights.argmax()]],
            *(x[:, live_range(row, weights, rim, depth)] for row in x),
        ]
        if isinstance(table, PanelTable):
            peaks = table.peaks()
            clouds.append(peaks[table.log_at(peaks) > table.top.max() - 2 * SCOUTING][None])
        sds.append(np.sqrt(np.diag(_inner(space).moments(table)[1])))
    return np.hstack(clouds), np.min(sds, axis=0)


def live_range(x: Array, masses: Array, rim: float, depth: float) -> Array:
    """The least and the greatest of the points `x` that matter, by their places.

    Those are within e^-`rim`, and those within e^-`depth` that stand above any log-concave tail:
    a faint mode or a floor, which later data could choose without pulling on the rest.
    """
    logs, ends = log(masses / masses.max()), []
    for distances in (x[logs.argmax()] - x, x - x[logs.argmax()]):
        reach = distances[logs > -rim].max()
        chord = -rim * distances / reach if reach else np.full(len(x), -np.inf)
        matters = (logs > -rim) | (logs > np.maximum(chord + _OVER_THE_CHORD, -depth))
        ends.append(np.where(matters, distances, -np.inf).argmax())
    return np.array(ends)


def floor_depth(model: Model, rim: float) -> float:
    """Heavy tails are made afresh by every step, and cannot be followed down as a floor is."""
    return SCOUTING if all(map(_has_light_tails, model._signals)) else rim


def _has_light_tails(signal: Signal) -> bool:
    if isinstance(signal, Diffusion):
        return not signal.jumps
    noise = signal.noise if isinstance(signal, Map) else None
    return noise is not None and all(isinstance(law, Gaussian) for _, law in noise._components())


def _of_law(law: Distribution, domain: Domain, rim: float) -> tuple[Array, Array]:
    if not law._has_density or len(law._components()) > 1:
        raise Unsuitable
    levels = np.array([0.5, max(np.exp(-rim), 1e-15), 0.16, 0.84, 1 - max(np.exp(-rim), 1e-15)])
    try:
        x = np.array([law.marginal(axis)._quantile(levels) for axis in range(law.dim)])
    except ZakaiError:
        raise Unsuitable from None
    if not (np.isfinite(x).all() and domain.contains(x[:, :1])[0]):
        raise Unsuitable
    return x, (x[:, 3] - x[:, 2]) / 2


def as_beta(space: SomeSpace, function: LogFunction, like: Belief | Distribution) -> Beta | None:
    """A careful backward function, which matters where the belief `like` lives."""
    parts = [
        None if part is None else _inner(space).from_factor(_Regime(function, regime), part)
        for regime, part in enumerate(_tables(like).parts)
    ]
    return Beta(Regimes(np.zeros(len(parts)), parts)) if isinstance(like, Regimes) else parts[0]


class Between:
    """Masses at an operator's nodes, with the log-density that lies between them."""

    def __init__(
        self, operator: Operator, masses: Array, function: LogFunction, space: SomeSpace
    ) -> None:
        self._operator, self._function, self._space = operator, function, _inner(space)
        self._domain, self._masses = operator.model._domain, masses.reshape(operator.regimes, -1)
        self._shares, self._switches = self._masses.sum(axis=1), isinstance(space, RegimeSpace)
        self._live = np.flatnonzero(self._shares > _RULED_OUT).tolist()

    def belief(self) -> Belief:
        """As the careful path holds it."""
        if not self._switches:
            return self._table(0)
        parts = [self._table(r) if r in self._live else None for r in range(len(self._shares))]
        return Regimes(log(self._shares * (self._shares > _RULED_OUT)), parts)

    def law(self, mean: Array, cov: Array) -> Distribution:
        if not self._switches:
            return self._law(0, mean, cov)
        laws = [self._law(regime, *self._moments(regime)) for regime in self._live]
        return mixture_on(self._domain, self._shares[self._live], laws)

    def _moments(self, regime: int) -> tuple[Array, Array]:
        masses = self._masses[[regime]] / self._shares[regime]
        mean, cov = node_moments(self._operator.nodes, masses, self._domain)
        return mean[0], cov[0]

    def _part(self, regime: int) -> _Regime:
        noise = 0.0 if self._operator.keeps_tails else self._space.goal.accuracy
        return _Regime(self._function, regime, float(np.log(self._shares[regime])), noise)

    def _law(self, regime: int, mean: Array, cov: Array) -> Distribution:
        if self._domain.dim > 1:
            return self._space.law_of(self._table(regime), mean, cov)
        return LinePosterior(
            self._line(regime, True), mean, cov, self._domain, self._space.goal.accuracy
        )

    def _table(self, regime: int) -> Belief:
        space = self._space
        if isinstance(space, LineSpace):
            return space.update(self._line(regime, False), None)[0]
        guess = Gaussian(*self._moments(regime))
        return space.update(space.from_logs(self._part(regime), guess), None)[0]

    def _line(self, regime: int, bulk_only: bool) -> LineFunction:
        """With cells over its bulk, ready to be tabulated."""
        x, span = self._operator.nodes.rules[0].x, self._operator.layout.spans[0]
        faint = 1e-4 * self._space.goal.accuracy * self._shares[regime]
        live = np.flatnonzero(np.abs(self._masses[regime]) > faint)
        first, last = (
            (max(live[0] - 1, 0), min(live[-1] + 1, len(x) - 1)) if bulk_only else (0, len(x) - 1)
        )
        edges = x[np.linspace(first, last, (last - first) // _NODES_PER_CELL + 3).astype(int)]
        # Nodes that close in on a wall stand for all that lies before it.
        near = 1e-3 * (edges[-1] - edges[0]) / len(x)
        low, high = span.warp.low, span.warp.high
        is_inner = (edges > low + near) & (edges < high - near)
        ends = Ends(
            low if span.is_circle or not is_inner[0] else edges[0],
            high if span.is_circle or not is_inner[-1] else edges[-1],
        )
        return LineFunction(self._part(regime).on_line, np.append(edges[is_inner], ends[:2]), ends)
