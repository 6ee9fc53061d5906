"""A `Recursion` as one of the driver's engines.

A run whose states are small is one block, and keeps them all. Any other keeps only the state at the
end of each block, and works out the rest again when they are wanted.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, takewhile
from typing import Generic

import numpy as np

from zakai.distributions import Distribution
from zakai.filters.base import Progress, silent
from zakai.filters.driver import Block, Engine, Posteriors, Table
from zakai.filters.loop import Recursion, State
from zakai.model import Series, Step
from zakai_grids.arrays import Array

_SHORT_LEAP = 16
"""After a leap that failed: the rows to take one by one, and then to offer."""

Later = tuple[State, Step]
"""The step that follows a block, and the smoothed state after it."""


@dataclass
class Meter:
    """Counts the rows of both passes. A block may be the whole run, so they are told one by one."""

    progress: Progress
    total: int
    done: int = 0

    def add(self, count: int) -> None:
        if self.progress is not silent:  # a Kalman row costs only some forty such calls
            for done in range(self.done + 1, self.done + count + 1):
                self.progress(done, self.total)
        self.done += count


class RecursionEngine(Engine[State, Later[State], Table]):
    """The forward pass over `count` steps."""

    def __init__(self, recursion: Recursion[State], count: int, meter: Meter) -> None:
        stride, leap = recursion.stride(count), recursion.longest_leap or 1
        self._recursion, self._meter, self._keeps_all = recursion, meter, stride == 1
        # Whole leaps, so that where the blocks end changes no number.
        self._size = count if self._keeps_all else -(-stride // leap) * leap

    def advance(self, state: State, series: Series, limit: float, usual: int) -> "_Filtered[State]":
        recursion, rows = self._recursion, series.part(0, self._size)
        kept: list[State] = []

        def leaps() -> Iterator[list[State]]:
            for states in _in_leaps(
                state,
                len(rows),
                lambda before, k: recursion.advance(before, rows.step(k)),
                lambda before, k, count: recursion.leap(before, rows.part(k, k + count)),
                recursion.longest_leap,
                self._meter,
            ):
                kept.extend(states)
                if not self._keeps_all:
                    del kept[:-1]
                yield states

        table = _tabulate(recursion, leaps(), len(rows))
        return _Filtered(_Replay(recursion, self._meter, table, kept), state, rows)


@dataclass(frozen=True)
class _Replay(Engine[State, Later[State], Table]):
    """What is kept of a block: its table, and the state after every step or after just the last."""

    recursion: Recursion[State]
    meter: Meter
    table: Table
    kept: list[State]

    def advance(self, state: State, series: Series, limit: float, usual: int) -> "_Filtered[State]":
        return _Filtered(self, state, series)


class _Filtered(Block[State, Later[State], Table]):
    engine: _Replay[State]

    def __init__(self, engine: _Replay[State], first: State, series: Series) -> None:
        self.engine, self.summary, self._series = engine, engine.table, series
        self._states, self._first_kept = [first], len(series) - len(engine.kept)

    def after(self, k: int) -> State:
        if k >= self._first_kept:
            return self.engine.kept[k - self._first_kept]
        states = self._states
        for done in range(len(states) - 1, k + 1):
            states.append(self.engine.recursion.advance(states[-1], self._series.step(done)))
        return states[k + 1]

    def law(self, k: int) -> Distribution:
        return self.engine.recursion.law(self.after(k))

    def smoothed(self, message: Later[State] | None) -> tuple["_Smoothed[State]", Later[State]]:
        recursion, meter, series = self.engine.recursion, self.engine.meter, self._series
        count = len(series) - 1
        last, leaps = self.after(count), []
        if message:
            last = recursion.look_back(message[0], last, message[1])
            leaps.append([last])
            meter.add(1)

        def look_back(later: State, done: int) -> State:
            k = count - done
            return recursion.look_back(later, self.after(k - 1), series.step(k))

        def leap_back(later: State, done: int, size: int) -> list[State]:
            stop = count - done
            filtered = [self.after(k) for k in range(stop - size, stop)]
            return recursion.leap_back(later, filtered, series.part(stop - size + 1, stop + 1))

        leaps += _in_leaps(last, count, look_back, leap_back, recursion.longest_leap, meter)
        found = _Smoothed(self.engine, [states[::-1] for states in reversed(leaps)])
        return found, (found.states[0], series.step(0))


class _Smoothed(Posteriors[Table], Generic[State]):
    """`leaps` run forwards in time. A run's last step is in none: it stays as it was filtered."""

    def __init__(self, block: _Replay[State], leaps: list[list[State]]) -> None:
        self._block, self._leaps = block, leaps
        self.states = [*chain.from_iterable(leaps), block.kept[-1]]

    def law(self, k: int) -> Distribution:
        return self._block.recursion.law(self.states[k])

    @cached_property
    def summary(self) -> Table:  # type: ignore[override]
        """Made when asked for, since a replay has no use for it."""
        filtered, count = self._block.table, len(self.states) - 1
        if not count:
            return filtered
        parts = _tabulate(self._block.recursion, self._leaps, count), filtered.part(count)
        return replace(Table.join(parts), logliks=filtered.logliks, ess=filtered.ess)


def _in_leaps(
    state: State,
    count: int,
    follow: Callable[[State, int], State],
    leap: Callable[[State, int, int], list[State]],
    longest: int,
    meter: Meter,
) -> Iterator[list[State]]:
    """The `count` states s[i + 1] = follow(s[i], i) after the first, a few at a time.

    `leap(s[i], i, n)` gives up to n of them at once. Where it gives few, it is tried seldom.
    """
    done, size, resume = 0, longest, 0
    while done < count:
        states = []
        if longest and done >= resume:
            states = leap(state, done, min(size, count - done))
            size = min(4 * len(states) + _SHORT_LEAP, longest)
            resume = done + _SHORT_LEAP * (len(states) < 4)
        states = states or [follow(state, done)]
        state, done = states[-1], done + len(states)
        yield states
        meter.add(len(states))


def _tabulate(recursion: Recursion[State], leaps: Iterable[list[State]], count: int) -> Table:
    d = recursion.model.dim
    mean, cov = np.empty((count, d)), np.empty((count, d, d))
    logliks: list[float] = []
    sizes: list[float | None] = []
    regimes: list[Array | None] = []
    for states in leaps:
        rows = slice(len(logliks), len(logliks) + len(states))
        mean[rows], cov[rows] = recursion.table(states)
        logliks += [state.loglik for state in states]
        # Most filters have neither, which the first state shows.
        sizes += takewhile(_is_given, map(recursion.effective_size, states))
        regimes += takewhile(_is_given, map(recursion.regimes, states))
    extras = (np.array(column) if column else None for column in (regimes, sizes))
    return Table(mean, cov, np.array(logliks, dtype=float), *extras)


def _is_given(value: object) -> bool:
    return value is not None
