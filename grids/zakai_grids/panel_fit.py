"""Choosing the cells for a function of one variable.

Cells are split until each is accurate for the mass that it holds, and added until the function
has fallen far below anything that matters. Those far cells are kept, roughly resolved, so that a
faint mode is never simply lost.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zakai_grids.arrays import Array, log_sum
from zakai_grids.cells import Cells, Ends, end_powers
from zakai_grids.features import Function, sharpest
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.panel_table import LOG_FLOOR, NO_FIT, PanelTable, hidden_height
from zakai_grids.rules import evaluate_series, lobatto, quadrature_error, tail

_MOST_CELLS = 600
_MOST_ROUNDS = 120
_SCAN = 400  # extra points per cell that look for a spike between the nodes
_SCOUTING_DEPTHS = 700, 600
"""In logs, for the answer and its check: near where exp underflows, and apart so that a loss
shows."""
_NOISE_MARGIN = 4  # empirical: the tail of a series sums a few noisy terms
_TAIL_ERROR_PER_DEPTH = 0.02
"""A far cell's logs may be wrong by this share of their depth. Empirical: it trades cells against
the accuracy of a faint mode."""
_SPLITS = 0.5, 0.47  # where the answer and its check cut a cell, so that they share no edges
_SLOW_DECAY = 0.03
"""Empirical: a series whose tail is over this share of its middle terms has a kink."""
_HORIZONS = 2e8, 1e7
"""In cell widths, for the answer and its check. Empirical: farther costs cells, and nearer hides a
heavy tail."""
_UNRESOLVED_ERROR, _UNRESOLVED_DISCOUNT = 1e-2, 15
"""Empirical: a cell with a larger error may overstate its mass by this much in logs."""
_SQRT_TAU = 2.5  # mass over peak height is √(2π) standard deviations, for a Gaussian


@dataclass(frozen=True)
class LineFunction:
    """A positive function of one variable that can be evaluated anywhere."""

    evaluate: Callable[[Array], tuple[Array, Array | float]]
    """From flat points to the logs there, and the noise in those logs."""
    edges: Array
    """A first guess at the cells."""
    ends: Ends
    knows_powers: bool = False
    costly: bool = False
    """Whether to interpolate it, once resolved, in place of calling it again."""

    def log_at(self, x: Array) -> Array:
        return self.evaluate(x)[0]


def as_function(table: PanelTable) -> LineFunction:
    def evaluate(x: Array) -> tuple[Array, Array]:
        return table.log_at(x), table.error[table.cells.find(x)]

    return LineFunction(evaluate, table.edges, table.ends, knows_powers=True)


def nodes_per_cell(goal: Goal) -> int:
    """Empirical: a higher order costs nodes in every cell, and saves rounds of splitting."""
    return int(np.clip(10 + goal.digits / 2.5, 13, 22)) - goal.staggered


def scouting_depth(goal: Goal) -> float:
    """How far below the peak, in logs, cells are still kept."""
    return _SCOUTING_DEPTHS[goal.staggered] + 2 * goal.rim


def fit_panels(
    function: LineFunction, goal: Goal, factor: Function | None = None, marks: Array | None = None
) -> PanelTable:
    """Tabulate `function` times exp(`factor`). `marks` are known kinks and peaks of the factor."""
    with np.errstate(all="ignore"):
        return _Fit(function, goal, factor, marks).run()


class _Fit:
    def __init__(
        self, function: LineFunction, goal: Goal, factor: Function | None, marks: Array | None
    ) -> None:
        self.function, self.goal, self.factor = function, goal, factor
        edges = _first_edges(function, marks)
        ends = function.ends
        if not function.knows_powers:
            ends = ends.with_powers(*end_powers(function.log_at, ends, edges))
        if factor:
            ends = ends.with_powers(*end_powers(factor, ends, edges))
        self.cells = Cells(edges[:-1], edges[1:], nodes_per_cell(goal), ends)
        self.base, self.noise, self.extra = self._evaluate(self.cells)
        self.most_cells = max(2, min(_MOST_CELLS, goal.max_nodes // self.cells.n))
        widths = np.sort(np.diff(edges))  # its lower quartile; np.quantile takes ten times as long
        self.typical_width = float(np.interp((len(widths) - 1) / 4, np.arange(len(widths)), widths))
        self.extensions = 0

    def run(self) -> PanelTable:
        for _ in range(_MOST_ROUNDS):
            table = PanelTable(self.cells, self.base + self.extra)
            cuts, added = self._cuts(table), self._outer_cells(table)
            if np.isnan(cuts).all() and not len(added) and self.factor:
                cuts = self._spikes(table, self.factor)
            if np.isnan(cuts).all() and not len(added):
                if not table.empty.all():
                    break
                cuts = (self.cells.low + self.cells.high) / 2
            if len(self.cells) >= self.most_cells:
                break
            self._replace(cuts, added)
        if table.empty.all():
            raise EmptyError
        kept = np.flatnonzero(table.log_cell_masses > table.log_mass - scouting_depth(self.goal))
        rows = slice(kept[0], kept[-1] + 1)
        return (
            table
            if len(kept) == len(table.cells)
            else PanelTable(table.cells.take(rows), table.logs[rows])
        )

    def _evaluate(self, cells: Cells, parents: Array | None = None) -> tuple[Array, Array, Array]:
        """The function, its noise and the factor on `cells`, which lie in `parents` (or -1)."""
        x = cells.points
        base, noise = np.empty(x.shape), np.zeros(len(cells))
        fresh = np.ones(len(cells), dtype=bool)
        if parents is not None and self.function.costly:
            series = self.cells.coefficients(self.base)
            error = tail(series)
            trusted = self.cells.is_regular & (
                error < self.goal.accuracy / 2 + _NOISE_MARGIN * self.noise
            )
            fresh = (parents < 0) | ~trusted[parents]
            rows = parents[~fresh]
            base[~fresh] = evaluate_series(series[rows], self.cells.local(x[~fresh], rows))
            noise[~fresh] = self.noise[rows]
        if fresh.any():
            logs, errors = self.function.evaluate(x[fresh].ravel())
            base[fresh] = logs.reshape(-1, cells.n)
            if isinstance(errors, np.ndarray):
                # Only noise near a cell's top can excuse it from being split.
                weight = np.exp(base[fresh] - base[fresh].max(axis=1, keepdims=True))
                errors = np.nan_to_num(errors.reshape(-1, cells.n) * np.sqrt(weight))
                noise[fresh] = errors.max(axis=1)
        extra = self.factor(x.ravel()).reshape(x.shape) if self.factor else np.zeros(x.shape)
        return base, noise, np.where(base == -np.inf, 0.0, extra)

    def _shares(self, table: PanelTable) -> Array:
        """The log of the most that each cell could add to the mass or the variance, relatively."""
        cells, best = table.cells, _heaviest_cell(table)
        scale = max(cells.width[best] / 4, np.exp(table.log_mass - table.top.max()) / _SQRT_TAU)
        distance = np.abs(cells.low + cells.width / 2 - cells.low[best] - cells.width[best] / 2)
        height = table.top + hidden_height(table.relative, table.error)
        return height + np.log(cells.width) - table.log_mass + np.log1p((distance / scale) ** 2)

    def _cuts(self, table: PanelTable) -> Array:
        """Where to split each cell, or NaN."""
        cells, goal = table.cells, self.goal
        if table.empty.all():
            return np.full(len(cells), np.nan)
        shares = self._shares(table)
        noise = _NOISE_MARGIN * self.noise + table.rounding
        allowed = goal.accuracy * np.exp(np.clip(-shares - goal.depth, 0, 700))
        poor = np.minimum(table.error, 1) > allowed + noise
        quadrature = quadrature_error(table.value_error, table.error)
        poor |= quadrature > goal.accuracy * np.exp(np.clip(-shares, 0, 700)) + noise
        poor |= (
            (shares > -scouting_depth(goal))
            & (table.error > NO_FIT - _TAIL_ERROR_PER_DEPTH * shares + noise)
            & (table.relative.min(axis=1) > -LOG_FLOOR)
            & (cells.width > cells.width[_heaviest_cell(table)])
        )
        poor &= cells.can_split & ~table.empty
        cuts = np.where(poor, self._middles(table), np.nan)
        if self.factor and (poor & (table.error > allowed + noise)).any():
            self._aim_at_kinks(cuts, poor, self.factor)
        return cuts

    def _middles(self, table: PanelTable) -> Array:
        """Midpoints; geometric ones for a cell that is wider than its distance from the bulk."""
        cells, best = table.cells, _heaviest_cell(table)
        centre = cells.low[best] + cells.width[best] / 2
        product = (cells.low - centre) * (cells.high - centre)
        middle = cells.low + cells.width * _SPLITS[self.goal.staggered]
        geometric = centre + np.sign(middle - centre) * np.sqrt(np.abs(product))
        geometric = np.clip(
            geometric, cells.low + cells.width / 100, cells.high - cells.width / 100
        )
        return np.where((product > 0) & (cells.width**2 > 2 * product), geometric, middle)

    def _aim_at_kinks(self, cuts: Array, poor: Array, factor: Function) -> None:
        """Move each cut onto the factor's kink or jump, if its cell has one."""
        cells = self.cells
        series = np.abs(cells.coefficients(np.maximum(self.extra, -1e300)))
        middle = series[:, cells.n // 2 - 2 : cells.n // 2 + 1].max(axis=1)
        error = tail(series)
        rows = np.flatnonzero(poor & (error > _SLOW_DECAY * middle) & (error > self.goal.accuracy))
        if len(rows):
            found, is_singular = sharpest(factor, cells.points[rows, 0], cells.points[rows, -1])
            place = (found - cells.low[rows]) / cells.width[rows]
            inside = is_singular & (np.abs(place - 0.5) < 0.5 - 1e-10)
            graded = cells.low[rows] + cells.width[rows] * np.clip(place, 0.2, 0.8)
            is_central = np.abs((cuts[rows] - cells.low[rows]) / cells.width[rows] - 0.5) < 0.05
            cuts[rows] = np.where(inside, found, np.where(is_central, graded, cuts[rows]))

    def _spikes(self, table: PanelTable, factor: Function) -> Array:
        """Cuts at places between the nodes where the factor is higher than the nodes imply."""
        cells, goal = self.cells, self.goal
        cuts = np.full(len(cells), np.nan)
        mass = self.base.max(axis=1) + np.log(cells.width)
        rows = np.flatnonzero((mass > mass.max() - goal.rim) & cells.is_regular & cells.can_split)
        rows = rows[cells.width[rows] > cells.width[np.argmax(mass)] / 50]
        if not len(rows):
            return cuts
        t, basis = _scan(cells.n, goal.staggered)
        x = cells.low[rows, None] + cells.width[rows, None] * t
        extra = np.maximum(self.extra[rows], -1e300)
        error = tail(cells.coefficients(extra, rows))
        expected = np.where(
            (error > NO_FIT)[:, None], extra.max(axis=1)[:, None] + 1, extra @ basis
        )
        found = factor(x.ravel()).reshape(x.shape)
        worst = np.argmax(found - expected, axis=1)
        pick = np.arange(len(rows)), worst
        excess = found[pick] - expected[pick]
        noise = np.where(error > NO_FIT, 0.0, 30 * error) + 1e-13 * (1 + np.abs(found[pick]))
        matters = mass[rows] + found[pick] > table.log_mass - goal.rim - 10
        hit = matters & (excess > noise + 10 * table.rounding[rows] + goal.accuracy)
        cuts[rows[hit]] = x[pick][hit]
        return cuts

    def _horizon(self, table: PanelTable) -> tuple[float, float]:
        """The middle of the bulk, and how far from it a tail of x⁻⁴ still adds to the variance."""
        bulk = _heaviest_cell(table) if not table.empty.all() else len(table.cells) // 2
        width = max(table.cells.width[bulk], self.typical_width)
        widths = max(10 / self.goal.accuracy, _HORIZONS[self.goal.staggered])
        return table.cells.low[bulk] + table.cells.width[bulk] / 2, widths * width

    def _outer_cells(self, table: PanelTable) -> Array:
        """New cells, as rows (low, high), on each side where the function has not yet died."""
        cells, added = self.cells, []
        centre, farthest = self._horizon(table)
        base_mass = log_sum(self.base.max(axis=1) + np.log(cells.width))
        for side, edge, bound in (
            (0, cells.low[0], cells.ends.low),
            (-1, cells.high[-1], cells.ends.high),
        ):
            distance = max(abs(edge - centre), cells.width[side])
            if edge == bound or distance > 0.99 * farthest:
                continue
            level = max(self.base[side, side] - base_mass, table.logs[side, side] - table.log_mass)
            if base_mass > -np.inf and not level + np.log(distance) > -scouting_depth(self.goal):
                continue
            growth = 2.0 ** np.arange(3) if self.extensions < 2 else 16.0 ** np.arange(4)
            edges = edge + (1 if side else -1) * distance * (growth - 1)
            # The pair stop at different horizons, so a variance that does not exist shows.
            edges = np.clip(edges, centre - farthest, centre + farthest)
            edges = np.unique(np.clip(edges, cells.ends.low, cells.ends.high))
            added.append(np.column_stack([edges[:-1], edges[1:]]))
        self.extensions += bool(added)
        return np.vstack(added) if added else np.zeros((0, 2))

    def _replace(self, cuts: Array, added: Array) -> None:
        cells, whole = self.cells, np.isnan(cuts)
        split = np.flatnonzero(~whole)
        low = np.concatenate([cells.low[split], cuts[split], added[:, 0]])
        high = np.concatenate([cuts[split], cells.high[split], added[:, 1]])
        parents = np.concatenate([split, split, np.full(len(added), -1)])
        new = self._evaluate(Cells(low, high, cells.n, cells.ends), parents)
        low, high = (
            np.concatenate([cells.low[whole], low]),
            np.concatenate([cells.high[whole], high]),
        )
        order = np.argsort(low)
        self.cells = Cells(low[order], high[order], cells.n, cells.ends)
        self.base, self.noise, self.extra = (
            np.concatenate([old[whole], part])[order]
            for old, part in zip((self.base, self.noise, self.extra), new, strict=True)
        )


def _heaviest_cell(table: PanelTable) -> int:
    """A wide, unresolved cell overstates its mass, so it counts for little."""
    discount = _UNRESOLVED_DISCOUNT * (table.value_error > _UNRESOLVED_ERROR)
    return int(np.argmax(table.log_cell_masses - discount))


def _first_edges(function: LineFunction, marks: Array | None) -> Array:
    """The guessed edges within the bounds, running right up to any bound that is near."""
    low, high = function.ends[:2]
    edges = function.edges if marks is None else np.concatenate([function.edges, marks])
    edges = np.sort(edges[np.isfinite(edges)])
    span = edges[-1] - edges[0] or abs(edges[0]) or 1.0
    inner = edges[(edges > low) & (edges < high)]
    outer = [
        low if low > edges[0] - span else min(edges[0], high - span),
        high if high < edges[-1] + span else max(edges[-1], low + span),
    ]
    edges = np.unique(np.clip(np.concatenate([inner, outer]), low, high))
    apart = np.diff(edges) > 1e-12 * np.abs(edges[1:])
    edges = (
        np.append(edges[:-1][apart], edges[-1])
        if apart.any()
        else edges[0] + span * np.array([-1, 1])
    )
    edges[0] = min(edges[0], max(outer[0], low))
    return edges if len(edges) > 2 else np.linspace(edges[0], edges[-1], 3)


@lru_cache(maxsize=32)
def _scan(n: int, staggered: bool) -> tuple[Array, Array]:
    t = (np.arange(_SCAN) + (0.25 if staggered else 0.75)) / _SCAN
    return t, lobatto(n).basis(t).T
