"""The driver of every filter: blocks of steps, checkpoints, replay, the backward pass, the result.

An engine solves a block of steps at a time. A checkpoint is kept before each block, which is about
every √T steps. Solved blocks are kept only while they fit in a small budget, so memory beyond the
moments grows as √T.
"""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isqrt
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from zakai.distributions import Distribution
from zakai.model import Model, Series
from zakai.results import ErrorEstimate, History, Result
from zakai.results.history import GridExtent
from zakai_grids.arrays import Array

KEPT_BYTES = 4_000_000
"""Of solved blocks, in a finished run: enough that a short series is never replayed."""


class Rows(Protocol):
    """What is kept of each of some consecutive steps."""

    @property
    def mean(self) -> Array:
        """Its last axis runs over the state's components."""

    def __len__(self) -> int: ...

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self: ...


State = TypeVar("State")
"""All that an engine knows between two steps. It holds only data, and is never changed."""
Message = TypeVar("Message")
"""What the backward pass carries to a block from the later data. None stands for no data."""
Kept = TypeVar("Kept", bound=Rows)


class Posteriors(ABC, Generic[Kept]):
    """Consecutive steps, filtered or smoothed."""

    summary: Kept

    @abstractmethod
    def law(self, k: int) -> Distribution:
        """The posterior at a step."""

    def quantiles(self, levels: Array, tol: float) -> Array:
        """Those of every step, `(steps, d, levels)`, where that is quicker than `law`; else NaN."""
        return np.full((len(self.summary), self.summary.mean.shape[-1], len(levels)), np.nan)


class Block(Posteriors[Kept], Generic[State, Message, Kept]):
    """Consecutive steps, filtered."""

    engine: "Engine[State, Message, Kept]"
    """One that solves just these steps again, to the same numbers."""
    nbytes: int = 0
    capped: bool = False
    """Whether a grid was held back by the limit on nodes."""

    @abstractmethod
    def after(self, k: int) -> State:
        """The state after a step."""

    @abstractmethod
    def smoothed(self, message: Message | None) -> tuple[Posteriors[Kept], Message | None]:
        """The same steps given the message at their end; also the message before their start."""

    def extent(self, k: int) -> GridExtent | None:
        """Where the nodes were at a step."""
        return None


class Engine(ABC, Generic[State, Message, Kept]):
    @abstractmethod
    def advance(
        self, state: State, series: Series, limit: float, usual: int
    ) -> Block[State, Message, Kept]:
        """Filter one or more of the first steps of `series`.

        It may stop after a step whose estimated error is over `limit`. A block that is costly to
        replay should hold about `usual` steps at most.
        """


@dataclass
class Segment(Generic[State, Message, Kept]):
    first: int
    engine: Engine[State, Message, Kept]
    state: State | None
    """Before the first step; None if it is to be replayed from an earlier segment's."""
    summary: Kept
    block: Block[State, Message, Kept] | None
    capped: bool

    @property
    def stop(self) -> int:
        return self.first + len(self.summary)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"block": None}


class Sweep(Generic[State, Message, Kept]):
    def __init__(self, state: State) -> None:
        self.segments: list[Segment[State, Message, Kept]] = []
        self.state = state
        """After the last step solved."""
        self.capped = False
        self._forget()

    def _forget(self) -> None:
        self._messages: dict[int, Message | None] = {}
        self._replayed: tuple[int, Block[State, Message, Kept]] | None = None
        self._smoothed: tuple[int, Posteriors[Kept]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_messages": {}, "_replayed": None, "_smoothed": None}

    def copy(self) -> "Sweep[State, Message, Kept]":
        twin: Sweep[State, Message, Kept] = Sweep(self.state)
        twin.segments, twin.capped = list(self.segments), self.capped
        return twin

    def __len__(self) -> int:
        return self.segments[-1].stop if self.segments else 0

    @property
    def summary(self) -> Kept:
        return _joined([segment.summary for segment in self.segments])

    def extend(
        self,
        engine: Engine[State, Message, Kept],
        series: Series,
        limit: float,
        kept: int = KEPT_BYTES,
    ) -> Kept:
        """Solve the next block of `series`, and hold on to `kept` bytes of the latest blocks.

        Unless `kept` is zero, this block is held however large it is.
        """
        first = len(self)
        block = engine.advance(self.state, series.part(first), limit, isqrt(len(series)))
        held = block if kept else None
        self.segments.append(
            Segment(first, block.engine, self.state, block.summary, held, block.capped)
        )
        self.state, self.capped = block.after(len(block.summary) - 1), self.capped or block.capped
        self.release(kept)
        self._forget()
        return block.summary

    def release(self, kept: int = KEPT_BYTES) -> None:
        """Drop the solved blocks but for the last, and those before it that fit in `kept`."""
        held = 0
        for segment in reversed(self.segments):
            if segment.block is None:
                break
            held += segment.block.nbytes
            if held > kept and segment is not self.segments[-1]:
                segment.block = None

    def rewind(self, k: int) -> None:
        """Go back to the last checkpoint that is not after step `k`."""
        state: State | None = self.state
        while self.segments and (self.segments[-1].stop > k or state is None):
            state = self.segments.pop().state
        assert state is not None
        self.state = state
        self.capped = self.capped and any(segment.capped for segment in self.segments)
        self._forget()

    @property
    def checkpoints(self) -> list[int]:
        """The steps before which the state is held."""
        return [segment.first for segment in self.segments if segment.state is not None]

    def drop_before(self, k: int) -> Kept:
        """Forget the steps before the checkpoint at `k`; later ones are renumbered."""
        dropped = _joined([segment.summary for segment in self.segments if segment.first < k])
        self.segments = [replace(s, first=s.first - k) for s in self.segments if s.first >= k]
        self._forget()
        return dropped

    def thin(self, size: int) -> None:
        """Keep only one checkpoint in each `size` steps, and that before the last segment."""
        held = -1
        for index, segment in enumerate(self.segments[:-1]):
            if segment.state is not None and segment.first // size == held:
                self.segments[index] = replace(segment, state=None, block=None)
            held = segment.first // size

    def smooth(self, series: Series) -> Kept:
        """Run the backward pass."""
        indices = reversed(range(len(self.segments)))
        parts = [self.smoothed(index, series).summary for index in indices]
        return _joined(parts[::-1])

    @property
    def first_message(self) -> Message | None:
        """What the backward pass has carried to before the first step, if it has been run."""
        return self._messages.get(-1)

    def law(self, k: int, series: Series, smoothed: bool) -> Distribution:
        posteriors, place = self.posteriors(k, series, smoothed)
        return posteriors.law(place)

    def posteriors(self, k: int, series: Series, smoothed: bool) -> tuple[Posteriors[Kept], int]:
        """The block that holds step `k`, and the step's place in it."""
        index = self.index_of(k)
        found = self.smoothed(index, series) if smoothed else self.block(index, series)
        return found, k - self.segments[index].first

    def state_before(self, k: int, series: Series) -> State:
        if k == len(self):
            return self.state
        segment = self.segments[self.index_of(k)]
        if k == segment.first and segment.state is not None:
            return segment.state
        index = self.index_of(k - 1)
        return self.block(index, series).after(k - 1 - self.segments[index].first)

    def index_of(self, k: int) -> int:
        return bisect_right(self.segments, k, key=lambda segment: segment.first) - 1

    def block(self, index: int, series: Series) -> Block[State, Message, Kept]:
        """A segment's steps, replayed if they were not kept."""
        segment = self.segments[index]
        if segment.block:
            return segment.block
        if not self._replayed or self._replayed[0] != index:
            state = self.state_before(segment.first, series)
            steps = series.part(segment.first, segment.stop)
            self._replayed = index, segment.engine.advance(state, steps, inf, len(steps))
        return self._replayed[1]

    def smoothed(self, index: int, series: Series) -> Posteriors[Kept]:
        """A segment's steps given all the data, from the nearest later message that is known."""
        if not self._smoothed or self._smoothed[0] != index:
            known, self._smoothed = index, None  # so that two blocks are not held at once
            while known < len(self.segments) - 1 and known not in self._messages:
                known += 1
            for later in range(known, index - 1, -1):
                block = self.block(later, series)
                found, self._messages[later - 1] = block.smoothed(self._messages.get(later))
            self._smoothed = index, found
        return self._smoothed[1]


def _joined(parts: Sequence[Kept]) -> Kept:
    return parts[0] if len(parts) == 1 else parts[0].join(parts)


@dataclass(frozen=True)
class Table:
    """What a `Result` shows of each step, as arrays whose first axis runs over the steps."""

    mean: Array
    cov: Array
    logliks: Array
    regimes: Array | None = None
    ess: Array | None = None

    def __len__(self) -> int:
        return len(self.mean)

    def part(self, first: int) -> "Table":
        return Table(**{name: a[first:] for name, a in vars(self).items() if a is not None})

    @classmethod
    def join(cls, parts: Sequence["Table"]) -> "Table":
        names = [name for name, array in vars(parts[0]).items() if array is not None]
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})

    def result(
        self,
        model: Model,
        series: Series,
        history: History,
        loglik: float,
        verdict: tuple[ErrorEstimate | None, bool | None],
    ) -> Result:
        result = Result(model, series, history, self.mean, self.cov, loglik, *verdict)
        for name in ("logliks", "regimes", "ess"):
            if (array := getattr(self, name)) is not None:
                setattr(result, name, array[series.shown])
        return result
