"""Judging a block: were its nodes wide enough and fine enough, and was the model smooth on them?"""

from dataclasses import dataclass

import numpy as np

from zakai.filters.grid.quick.layout import Span
from zakai.filters.grid.quick.passes import Passes
from zakai_grids.arrays import Array
from zakai_grids.goal import Goal

SCOUTING = 100.0
"""How far down, in logs, a further mode is looked for."""
_ROW_SHARE = 0.4  # of the tolerance, for one row; smoothing and later rows may add to it
_HOPELESS = 1.0  # an error beyond which later rows tell nothing
_SMALLEST_EVIDENCE = 1e-110  # nearer to the floor of the kernels, only logarithms can follow
_GAUSSIAN_RIM = 50.0  # squared sds: beyond, a mass counts by its share of the variance
_RINGING = 10.0  # a generator's masses ring at about this many times e^-rim
_POSITIVE = 0.7  # a sum over its sizes; ringing that halves at each node has a third
_DRAINED = 0.9  # of the mass: ringing at a generator's ends takes less than the rest
_BUMPS = {1: 1.0, 2: 100.0}  # times the accuracy, as predicted at an end if likelihoods have bumps


@dataclass(frozen=True)
class Fault:
    """The first row that will not do, and why. With no reason, no nodes would mend it."""

    row: int
    sound: int = 0
    """How many rows are good enough to learn from, and `worst` among them."""
    worst: int = 0
    growth: Array | None = None
    """If the nodes were too narrow: about how many more each end of each axis needs."""
    excess: float = 0.0
    """If they were too coarse: the error, over what is allowed."""
    is_rough: bool = False
    """Whether that is by a kink, so that it falls only as the square of the spacing."""

    lasts: int = 0
    """The row by which the excess has died down, or another fault has begun."""

    @property
    def is_mendable(self) -> bool:
        return self.growth is not None or 0 < self.excess < np.inf


@dataclass(frozen=True)
class Spent:
    """The differences between the pair's log-evidences so far, over the rows that were quick."""

    rows: int = 0
    total: float = 0.0
    squares: float = 0.0

    def after(self, passes: Passes) -> "Spent":
        gaps = -np.diff(passes.summary.log_evidence, axis=0)[0]
        return Spent(
            self.rows + len(gaps), self.total + float(gaps.sum()), self.squares + float(gaps @ gaps)
        )


@dataclass(frozen=True)
class Review:
    goal: Goal
    """The check's."""
    tol: float
    horizon: int
    most_inherited: float = np.inf
    """An error up to this is left to the controller, if it comes from earlier rows."""

    @property
    def forgiven(self) -> float:
        """The same, as an excess."""
        return self.most_inherited / (_ROW_SHARE * self.tol)

    def first_fault(self, passes: Passes, spent: Spent, start_error: float) -> Fault | None:
        growth, excess = self._spills(passes), self._excess(passes, spent)
        excess[0] = max(excess[0], start_error / (_ROW_SHARE * self.tol))
        is_lost, leaks = self._is_lost(passes), self._leaks(passes)
        faulty = is_lost | growth.any(axis=(1, 2)) | (excess > 1) | leaks
        if not faulty.any():
            return None
        k = int(faulty.argmax())
        if is_lost[k]:
            return Fault(k)
        sound = (
            int(np.append(is_lost | (excess > _HOPELESS / self.tol), True)[k + 1 :].argmax())
            + k
            + 1
        )
        spilt = np.append(growth[k:sound].any(axis=(1, 2)), True).argmax() + k
        is_drained = leaks[k] and not passes.pair.operators[0].keeps_tails
        is_drained &= not passes.forwards[0].predicted[k].sum() > _DRAINED
        if spilt == k or excess[k] <= 1 or is_drained:
            ends = growth[k:sound].max(axis=0)
            return Fault(k, sound, k, ends if spilt == k else 1 + ends)
        worst = k + int(excess[k:spilt].argmax())
        is_over = (excess <= 1) | leaks | (np.arange(len(passes)) >= spilt)
        lasts = k + int(np.append(is_over[k:], True).argmax()) * (start_error < self.tol)
        return Fault(k, sound, worst, excess=float(excess[worst]), lasts=lasts)

    def _is_lost(self, passes: Passes) -> Array:
        is_lost = ~(
            np.abs([forward.evidence for forward in passes.forwards]).min(axis=0)
            > _SMALLEST_EVIDENCE
        )
        if passes.undefined is not None:  # the careful path judges whether that matters
            pair, check = passes.pair, passes.forwards[1]
            broken = np.tile(passes.undefined[:, pair.watched.size :], pair.operators[1].regimes)
            is_lost |= (np.abs(check.predicted) * broken).sum(axis=1) > np.exp(-self.goal.rim)
        return is_lost

    def _excess(self, passes: Passes, spent: Spent) -> Array:
        """The differences of the pair at each row, over what is allowed by then."""
        summary, model = passes.summary, passes.pair.model
        errors, rounding = summary.differences(model._domain, self.tol), summary.rounding()
        errors[0] *= passes.series.shown
        excess = (errors[:2] / np.maximum(_ROW_SHARE * self.tol, 10 * rounding[:2])).max(axis=0)
        # The log-likelihood's share of the tolerance is released as the rows go by.
        gaps = np.nan_to_num(summary.log_evidence[0] - summary.log_evidence[1], nan=1.0)
        rows = spent.rows + 1 + np.arange(len(gaps))
        allowed = 0.4 * self.tol * np.sqrt(0.05 + 0.95 * np.minimum(rows / self.horizon, 1))
        allowed += 10 * rounding[2] * np.sqrt(rows / (rows - spent.rows))
        held = max(abs(spent.total), np.sqrt(spent.squares) / 2)
        used = np.maximum(
            np.abs(spent.total + np.cumsum(gaps)), np.sqrt(spent.squares + np.cumsum(gaps**2)) / 2
        )
        overdrawn = used / np.maximum(allowed, held + 0.02 * allowed)
        # It took many rows to overdraw, so those to come must be a good deal better.
        return np.maximum(excess, np.where(overdrawn > 1, 3 * overdrawn, 0.0))

    def _spills(self, passes: Passes) -> Array:
        """Nodes to add at each end of each axis, `(steps, d, 2)`; zero where there is room."""
        growth = np.zeros((len(passes), passes.pair.model.dim, 2))
        for axis, span in enumerate(passes.pair.layout.spans):
            for side, is_walled in enumerate(
                (span.low == span.warp.low, span.high == span.warp.high)
            ):
                # What is found at an end that repels is ringing, and wider nodes only ring more.
                if not (span.is_circle or is_walled or passes.pair.operators[1].repels(axis, side)):
                    growth[:, axis, side] = self._spill(passes, axis, side)
        return growth

    def _spill(self, passes: Passes, axis: int, side: int) -> Array:
        pair, forward = passes.pair, passes.forwards[1]
        end, faint = pair.ends[axis][side], np.exp(-self.goal.rim)
        rim = np.abs(pair.check.edge(forward.masses, axis, end.node)[:, 0]) * end.unit
        rim[1] = max(rim[:2])
        predicted = np.abs(pair.check.edge(forward.predicted, axis, end.node)[:, 0]) * end.unit
        mean, variance = passes.summary.mean[0, :, axis], passes.summary.cov[0, :, axis, axis]
        scales = (passes.series.shown / (_GAUSSIAN_RIM * variance))[:, None]
        remoteness = np.fmax((end.x - mean[:, None]) ** 2 * scales, 1)
        if not pair.operators[1].keeps_tails:
            # Paths that the end turns back or takes would have gone on to matter anywhere.
            turned = predicted * pair.operators[1].returns(axis, side, passes.series)
            is_full = rim[1:] * remoteness[:, 1] > _RINGING * faint
            is_full |= turned > _RINGING * self.goal.accuracy
            # A tail is positive. What alternates is the ringing of nodes that are too coarse.
            last = pair.check.edge(
                forward.predicted, axis, end.node + (1 - 2 * side) * np.arange(6)
            )
            return is_full & (last.sum(axis=1) > _POSITIVE * np.abs(last).sum(axis=1))
        masses = pair.watched.edge(passes.check_watched, axis, end.watched)
        masses[:, :2] = rim[1:, None]
        spilt = masses * remoteness > faint
        # A mode out there counts, however faint.
        densities = masses[:, 2:] * end.units[2:]
        spilt[:, 3:] |= (densities[:, 1:] > 1.5 * densities[:, :-1]) & (
            masses[:, 3:] > np.exp(-SCOUTING)
        )
        # A likelihood that is not log-concave may raise a narrow mode wherever the prediction is.
        if (is_open := predicted > np.exp(-SCOUTING)).any():
            slopes = np.diff(pair.watched.edge(passes.logs, axis, end.watched, np.max)) / np.diff(
                end.places
            )
            bends = slopes[:, 1:] - slopes[:, :-1] > 1e-3 * np.abs(slopes[:, :-1]) + 1e-9
            if pair.model.dim == 1:  # in the plane, the highest of a line of nodes is too ragged
                spilt[:, 0] |= is_open & ((slopes[:, 1:] > 1e-3) & (slopes[:, :-1] < -1e-3)).any(
                    axis=1
                )
            spilt[:, 0] |= bends.any(axis=1) & (
                predicted > self.goal.accuracy * _BUMPS[pair.model.dim]
            )
        return (spilt * (1 + end.places)).max(axis=1) if spilt.any() else np.zeros(len(passes))

    def _leaks(self, passes: Passes) -> Array:
        """Whether a move lost mass that no wall or data took, and the likelihood may want."""
        pair, model, forward = passes.pair, passes.pair.model, passes.forwards[0]
        if (model.observation._integrated and not model.signal._discrete) or any(
            map(_meets_wall, pair.layout.spans)
        ):
            return np.zeros(len(passes), dtype=bool)
        lost = 1 - forward.predicted @ np.ones(len(forward.predicted.T))
        if not (lost > self.goal.accuracy).any():
            return np.zeros(len(passes), dtype=bool)
        outside: Array = np.ones(pair.watched.shape, dtype=bool)
        outside[pair.inner] = False
        highest = passes.watched_likelihoods[:, outside.ravel()].max(axis=1, initial=0.0)
        return lost * np.minimum(highest / forward.evidence, 1) > self.goal.accuracy


def _meets_wall(span: Span) -> bool:
    room = min(span.low - span.warp.low, span.warp.high - span.high)
    return not span.is_circle and room < 1e-3 * (span.high - span.low) / span.size
