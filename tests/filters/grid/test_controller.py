"""The controller alone, over an engine whose disagreements are scripted."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from tests.filters.grid.checks import SLOW_WALK, assert_matches
from zakai import GridFilter, KalmanFilter
from zakai.filters.base import silent
from zakai.filters.driver import KEPT_BYTES
from zakai.filters.grid.engine import Block, Engine
from zakai.filters.grid.ladder import Effort
from zakai.filters.grid.solver import Solver
from zakai.filters.grid.summary import Summary
from zakai.filters.grid.tracker import GridTracker

ROWS, TOL = 4000, 1e-3
SERIES = SLOW_WALK._series(np.zeros(ROWS), None, None, None)


@dataclass(frozen=True)
class Scripted(Effort, Engine):
    """The pair differ at row k unless the level is `needs[k]`; at level 0 loglik errs by `leak`."""

    needs: dict = field(default_factory=dict)
    leak: float = 0.0
    level: int = 0
    work: list = field(default_factory=list, compare=False)
    """The level of every row that has been solved."""

    height = property(lambda self: self.level)
    start_by_regime = None

    def engine(self, model):
        return self

    def starts(self, model):
        return [(np.zeros(2), "state")]

    def harder(self, errors, state):
        return replace(self, level=self.level + 1) if self.level < 5 else None

    def easier(self):
        return replace(self, level=max(self.level - 1, 0))

    def advance(self, state, series, limit, usual):
        distance = np.array([self.needs.get(k, 0) > self.level for k in series.rows[:usual]]) / 2
        n = int(np.argmax(distance)) + 1 if distance.max() > limit else len(distance)
        self.work.extend([self.level] * n)
        evidence = np.outer([0, self.leak * (not self.level)], np.ones(n))
        moments = np.zeros((2, n, 1)), np.ones((2, n, 1, 1))
        return Rows(self, Summary(*moments, evidence, distance[:n], np.zeros((n, 0))))


class Rows(Block):
    law, nbytes = None, KEPT_BYTES // 2

    def __init__(self, engine, summary):
        self.engine, self.summary = engine, summary

    def after(self, k):
        return "state"

    def smoothed(self, message):
        return self, None


def solved(effort, smooth=False):
    solver = Solver(SLOW_WALK, effort)
    summary = solver.solve(SERIES, smooth, silent)
    assert len(summary) == ROWS and summary.differences(SLOW_WALK._domain, TOL).max() <= TOL
    return solver


def test_hard_rows_cost_only_the_rows_round_them():
    solved(effort := Scripted(TOL, 1, {500: 1, 2500: 2}))
    assert np.count_nonzero(effort.work) < 800 and len(effort.work) < 1.15 * ROWS
    assert effort.work[-1] == 0


@pytest.mark.parametrize("gap", [1, 70, 150])
def test_trouble_that_keeps_coming_is_not_replayed_for_ever(gap):
    solved(effort := Scripted(TOL, 1, dict.fromkeys(range(0, ROWS, gap), 1)))
    assert len(effort.work) < 1.3 * ROWS


def test_a_log_likelihood_that_errs_by_degrees_keeps_its_effort():
    solved(effort := Scripted(TOL, 1, leak=TOL / 1000))
    assert effort.work[-ROWS:] == [1] * ROWS and len(effort.work) <= 2 * ROWS


def test_smoothing_replays_nothing_and_keeps_little():
    solver = solved(effort := Scripted(TOL, 1), smooth=True)
    assert len(effort.work) == ROWS
    assert sum(segment.block is not None for segment in solver.branches[0].sweep.segments) == 2


def test_a_stream_steps_down_in_the_same_way():
    tracker = GridTracker(Solver(SLOW_WALK, effort := Scripted(TOL, 1, {100: 2})), 0)
    for k in range(400):
        tracker.feed(SERIES.part(k, k + 1))
    assert tracker.converged and max(effort.work) == 2 and not any(effort.work[-150:])


@pytest.mark.parametrize("how", ["run", "smooth"])
def test_outliers_far_apart_are_each_followed(how):
    y = np.zeros(700)
    y[[100, 450]] = 30, -30
    result = getattr(GridFilter(1e-6), how)(SLOW_WALK, y)
    assert_matches(result, getattr(KalmanFilter(), how)(SLOW_WALK, y), 1e-6)
