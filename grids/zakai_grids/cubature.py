"""Sums over the plane of a positive function that has jumps, kinks or thin ridges.

The plane is cut into strips, each crossed by a few lines, and each line into pieces. A piece closes
in on a jump at the cost of a logarithm, and the lines' sums are then smooth except at corners and
tangents, on which the strips close in likewise. Only blocks that hold mass get any nodes.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from zakai_grids.arrays import Array, finite_max, log, log_sum
from zakai_grids.batches import in_batches
from zakai_grids.goal import EmptyError, Goal
from zakai_grids.lattice import BATCH, Region
from zakai_grids.pieces import aliasing, cuts, hidden_peaks, roughness, split
from zakai_grids.rules import lobatto
from zakai_grids.slivers import expected_slivers, find_slivers
from zakai_grids.source import Factor

_MOST_ROUNDS = 400
_NARROWEST = 1e-12  # in blocks
_FINEST_ACCURACY = 1e-13  # rounding in the sums allows no better
_LINE_MARGIN = 8
"""Lines must be the more exact, or their errors would look like roughness across them."""
_HIDDEN_PEAK, _HIDDEN_ERROR = 0.3, 0.1
"""Empirical: a piece whose nodes reach only this share of its inferred peak is taken to be this
wrong, so that it is cut."""
_WAVE_SIZE = 0.6  # the Fourier transform of a standard Gaussian at frequency one, exp(−½)
_FLUNG = 20
"""Empirical: a node that the map moves this many times faster than is typical is a stray."""
_NUDGE = 1e-4  # in blocks: seldom across a jump, and far above rounding


class Cover(NamedTuple):
    """The points origin + basis @ (u, v), for (u, v) in the unit blocks that are `live`."""

    origin: Array
    basis: Array
    live: Array
    region: Region

    @staticmethod
    def of(points: Array, cell: Array, basis: Array, region: Region, goal: Goal) -> "Cover":
        """Blocks along `basis` that hold `points`, and a `cell` round each."""
        inverse, anchor = np.linalg.inv(basis), points[:, 0]
        places = inverse @ (points - anchor[:, None])
        margin = np.abs(inverse @ cell).sum(axis=1)
        low, high = places.min(axis=1) - margin, places.max(axis=1) + margin
        for axis in range(2):
            if np.count_nonzero(basis[component := np.argmax(np.abs(basis[:, axis]))]) == 1:
                walls = np.array([region.low[component], region.high[component]])
                first, last = np.sort((walls - anchor[component]) / basis[component, axis])
                low[axis], high[axis] = max(low[axis], first), min(high[axis], last)
        count = int(min(4 + goal.digits / 3 + goal.depth / 4, 40)) + (not goal.staggered)
        side, live = (high - low) / count, np.zeros((4 * count, 4 * count), dtype=bool)
        quarters = np.clip(4 * (places.T - low) / side, 0, 4 * count - 1).astype(int)
        live[tuple(quarters.T)] = True
        live = ndimage.maximum_filter(live, 2 * np.ceil(4 * margin / side).astype(int) + 1)
        live = live.reshape(count, 4, count, 4).any(axis=(1, 3))
        return Cover(anchor + basis @ low, basis * side, live, region)

    def points(self, u: Array, v: Array) -> Array:
        u, v = np.broadcast_arrays(u, v)
        x = self.origin[:, None] + self.basis @ np.array([u.ravel(), v.ravel()])
        if self.region.is_free:
            return x
        # Rounding must not put the end of a line beyond its wall.
        inset = 1e-13 * (np.abs(self.basis).sum(axis=1) + np.abs(self.origin))
        for axis, (low, high) in enumerate(zip(self.region.low, self.region.high, strict=True)):
            near = np.clip(x[axis], low + inset[axis], high - inset[axis])
            x[axis] = np.where(np.abs(near - x[axis]) < 100 * inset[axis], near, x[axis])
        return x


class _Pieces(NamedTuple):
    line: Array
    low: Array
    high: Array
    logs: Array
    """At the nodes, `(pieces, nodes)`."""
    height: Array
    """The greatest log. Sums and errors are in units of its exponential."""
    sums: Array
    """Of the function times each test, `(pieces, tests)`."""
    error: Array
    places: Array
    speed: Array
    """How fast the kernel's centre moves across the lines, and along them, `(pieces, 2)`."""

    def take(self, chosen: Array) -> "_Pieces":
        return _Pieces(*(field[chosen] for field in self))

    def joined(self, other: "_Pieces") -> "_Pieces":
        return _Pieces(*map(np.concatenate, zip(self, other, strict=True)))


class Cubature:
    """A rule for exp(`function`). With `interpolating`, the lines' sums can be interpolated."""

    def __init__(
        self, function: Factor, cover: Cover, goal: Goal, interpolating: bool = False
    ) -> None:
        self.function, self.cover, self.goal = function, cover, goal
        self.rule = lobatto(12 + (goal.digits > 12) * 2 - goal.staggered)
        self._interpolating = interpolating
        self._image: Factor | None = None
        self.low = np.flatnonzero(cover.live.any(axis=1)).astype(float)
        self.high = self.low + 1
        lines = np.arange(len(self.low) * len(self.rule.nodes))
        self._pieces = self._seeded(lines, np.zeros(0, dtype=int), np.zeros(0))
        self.capped = not self._refine()

    def for_kernel(self, image: Factor) -> "Cubature":
        """A finer rule, which also sums a standard Gaussian that is centred at `image`(x)."""
        finer, old = copy(self), self._pieces
        finer._image = image
        finer._pieces = finer._judged(old.line, old.low, old.high, old.logs)
        finer.capped = not finer._refine() or self.capped
        return finer

    @property
    def size(self) -> int:
        return self._pieces.logs.size

    def atoms(self, depth: float = 600.0) -> tuple[Array, Array, Array]:
        """The nodes within `depth` of the top, the logs there, and the logs of their areas."""
        pieces = self._pieces.take(self._pieces.height > self._pieces.height.max() - depth)
        lengths = (pieces.high - pieces.low) * self._line_weights()[pieces.line]
        areas = (
            np.log(lengths[:, None] * self.rule.weights) + np.linalg.slogdet(self.cover.basis)[1]
        )
        kept = pieces.logs.ravel() > pieces.height.max() - depth
        if self._image:
            kept &= ~self._strays(pieces.logs + areas, pieces.speed.max(axis=1)).ravel()
        x = self._points(pieces.line, pieces.low, pieces.high)
        return x[:, kept], pieces.logs.ravel()[kept], areas.ravel()[kept]

    def _strays(self, log_masses: Array, speed: Array) -> Array:
        """Negligible nodes that a singular map flings apart. Each would look like a faint mode."""
        shares = np.exp(log_masses - log_sum(log_masses))
        is_flung = speed > _FLUNG * np.exp(shares.sum(axis=1) @ np.log(speed + 1e-300))
        flung = np.sort(shares[is_flung], axis=None)
        heaviest = flung[np.cumsum(flung) < self.goal.accuracy / 10].max(initial=-1.0)
        return np.asarray(is_flung[:, None] & (shares <= heaviest))

    def line_logs(self) -> Array:
        """The log of the sum along each line, `(strips, lines)`."""
        sums, top = self._line_sums()
        return log(sums[0].real) + top

    def _line_weights(self) -> Array:
        return np.outer(self.high - self.low, self.rule.weights).ravel()

    def _across(self, line: Array) -> Array:
        strip, node = np.divmod(line, len(self.rule.nodes))
        return self.low[strip] + (self.high - self.low)[strip] * self.rule.nodes[node]

    def _points(self, line: Array, low: Array, high: Array) -> Array:
        along = low[:, None] + (high - low)[:, None] * self.rule.nodes
        return self.cover.points(self._across(line)[:, None], along)

    def _seeded(self, lines: Array, marked_lines: Array, marks: Array) -> _Pieces:
        """A piece in each live block of `lines`, cut further at `marks`."""
        block = ((self.low + self.high) / 2).astype(int).repeat(len(self.rule.nodes))
        edges = np.arange(self.cover.live.shape[1] + 1.0)
        line = np.append(lines.repeat(len(edges)), marked_lines)
        places = np.append(np.tile(edges, len(lines)), marks)
        order = np.lexsort((places, line))
        line, low, high = line[order][:-1], places[order][:-1], places[order][1:]
        line, low, high = (part[high > low] for part in (line, low, high))
        live = self.cover.live[block[line], low.astype(int)]
        return self._evaluated(line[live], low[live], high[live])

    def _evaluated(self, line: Array, low: Array, high: Array) -> _Pieces:
        x = self._points(line, low, high)
        logs = in_batches(lambda a, b: self.function(x[:, a:b]), x.shape[1], 4 * BATCH)
        return self._judged(line, low, high, logs.reshape(len(line), -1))

    def _judged(self, line: Array, low: Array, high: Array, logs: Array) -> _Pieces:
        rule, width = self.rule, high - low
        height = np.maximum(logs.max(axis=1), hidden_peaks(logs, rule))
        values = np.exp(logs - finite_max(height[:, None], 1))[None]
        unseen = np.where(values[0].max(axis=1) < _HIDDEN_PEAK, _HIDDEN_ERROR, 0.0)
        speed = np.zeros((len(line), 2))
        if self._image:
            centres = np.nan_to_num(self._image(self._points(line, low, high)), posinf=0, neginf=0)
            centres = centres.reshape(2, *logs.shape)
            travel = np.hypot(*np.diff(centres, axis=2)).sum(axis=1)
            unseen += aliasing(travel, rule) * (values[0] @ rule.weights)
            values = np.concatenate([values, _WAVE_SIZE * values * np.exp(1j * centres)])
            speed[:, 0] = self._speed(line, low + width * rule.nodes[logs.argmax(axis=1)])
            speed[:, 1] = travel / width
        error, is_rough = roughness(values, rule)
        sums = (values @ rule.weights * width).T
        places = cuts(values, is_rough & (unseen < error), rule)
        return _Pieces(line, low, high, logs, height, sums, (error + unseen) * width, places, speed)

    def _speed(self, line: Array, along: Array) -> Array:
        """The smaller of two one-sided differences, since one may straddle a jump."""
        assert self._image
        nudged = self._across(line) + _NUDGE * np.array([[-1], [0], [1]])
        centres = self._image(self.cover.points(nudged, along)).reshape(2, 3, -1)
        return np.nan_to_num(np.hypot(*np.diff(centres, axis=1)).min(axis=0), posinf=0) / _NUDGE

    def _per_line(self, values: Array) -> Array:
        count = len(self.low) * len(self.rule.nodes)
        if np.iscomplexobj(values):
            return self._per_line(values.real) + 1j * self._per_line(values.imag)
        return np.bincount(self._pieces.line, values, count).reshape(len(self.low), -1)

    def _line_sums(self) -> tuple[Array, float]:
        """`(tests, strips, lines)`, and the log of their unit."""
        top = float(self._pieces.height.max())
        scaled = self._pieces.sums.T * np.exp(self._pieces.height - top)
        return np.array([self._per_line(test) for test in scaled]), top

    def _refine(self) -> bool:
        """Cut until every error is allowed; False if the nodes run out first."""
        rule, floor = self.rule, np.exp(-min(self.goal.depth, 600))
        accuracy = max(self.goal.accuracy, _FINEST_ACCURACY)
        most = self.goal.max_nodes // 2 * (1 + self.goal.staggered)
        for _ in range(_MOST_ROUNDS):
            pieces, width = self._pieces, self.high - self.low
            if pieces.height.max() == -np.inf:
                raise EmptyError
            sums, top = self._line_sums()
            scale, strip = np.exp(pieces.height - top), pieces.line // len(rule.nodes)
            masses = sums[0].real @ rule.weights * width
            allowed = accuracy * masses.sum() / 2
            fullest = max(sums[0].real.max(), 1e-300)
            along = accuracy * min(fullest, 2 * masses.sum()) / _LINE_MARGIN
            to_cut = pieces.error * scale > along * np.maximum(scale, floor)
            to_cut &= pieces.high - pieces.low > _NARROWEST

            error, is_rough = roughness(sums, rule, self._interpolating)
            is_done = np.bincount(strip, to_cut, len(width)) == 0
            error = (error + self._seams(sums[0].real, is_done) / 20) * width
            unseen = np.zeros(len(width))
            if self._image:
                moving = self._per_line(pieces.speed[:, 0] * pieces.sums[:, 0].real * scale)
                speed = moving @ rule.weights * width / np.maximum(masses, 1e-300)
                unseen = masses * aliasing(speed * width, rule)
            stake = np.full(len(width), floor)
            np.maximum.at(stake, strip, scale)
            to_split = (error + unseen > allowed * stake) & (width > _NARROWEST)
            # A strip's error is known only once its lines are done; too fast a kernel, at once.
            to_split &= is_done | (unseen > allowed * stake)
            # New lines are coarse until they are cut, so room is kept for that.
            is_full = self.size + 3 * len(rule.nodes) * to_split[strip].sum() > most
            to_split &= not is_full
            to_cut &= ~to_split[strip]
            if not (to_cut.any() or to_split.any()):
                return not is_full
            if self.size > 1.2 * most:
                break
            if to_cut.any():
                self._cut(to_cut)
            if to_split.any():
                self._split(to_split, cuts(sums, is_rough & (unseen < error), rule)[to_split])
        return False

    def _cut(self, chosen: Array) -> None:
        old = self._pieces.take(chosen)
        parent, low, high = split(old.low, old.high, old.places)
        self._pieces = self._pieces.take(~chosen).joined(
            self._evaluated(old.line[parent], low, high)
        )

    def _split(self, chosen: Array, places: Array) -> None:
        n, pieces = len(self.rule.nodes), self._pieces
        # A line that two strips share is there twice, and one copy may have seen more.
        across = self._across(pieces.line) - 1e-14 * (pieces.line % n == n - 1)
        slivers, widths = find_slivers(across, pieces.low, pieces.high), self.high - self.low
        parent, low, high = split(self.low[chosen], self.high[chosen], places)
        kept, first = pieces.take(~chosen[pieces.line // n]), n * int((~chosen).sum())
        line = (np.cumsum(~chosen) - 1)[kept.line // n] * n + kept.line % n
        self.low, self.high = np.append(self.low[~chosen], low), np.append(self.high[~chosen], high)
        lines = np.arange(first, n * len(self.low))
        reach = widths[chosen][parent].repeat(n)
        heirs, marks = expected_slivers(*slivers, self._across(lines), reach)
        inside = (marks > 0) & (marks < self.cover.live.shape[1])
        self._pieces = kept._replace(line=line).joined(
            self._seeded(lines, lines[heirs[inside]], marks[inside])
        )

    def _seams(self, sums: Array, is_done: Array) -> Array:
        """By how much each strip differs from its neighbours on the lines that they share."""
        order, gaps = np.argsort(self.low), np.zeros(len(self.low))
        left, right = order[:-1], order[1:]
        gap = np.abs(sums[left, -1] - sums[right, 0]) * (self.high[left] == self.low[right])
        gaps[left] = gap = gap * (is_done[left] & is_done[right])
        gaps[right] = np.maximum(gaps[right], gap)
        return gaps
