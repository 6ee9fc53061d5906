"""One pass through the data, with checkpoints from which any part of it can be replayed.

A checkpoint is kept before each block, which is about every √T steps. Solved blocks are kept only
while they fit in a small budget, so memory beyond the moments grows as √T.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from math import inf, isqrt
from typing import Any, Generic

from zakai.distributions import Distribution
from zakai.filters.grid.engine import Block, Engine, Message, Posteriors, State
from zakai.filters.grid.summary import Summary
from zakai.model import Series

KEPT_BYTES = 4_000_000
"""Of solved blocks, in a finished run: enough that a short series is never replayed."""


@dataclass
class Segment(Generic[State, Message]):
    first: int
    engine: Engine[State, Message]
    state: State | None
    """Before the first step; None if it is to be replayed from an earlier segment's."""
    summary: Summary
    block: Block[State, Message] | None
    capped: bool

    @property
    def stop(self) -> int:
        return self.first + len(self.summary)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"block": None}


class Sweep(Generic[State, Message]):
    def __init__(self, state: State) -> None:
        self.segments: list[Segment[State, Message]] = []
        self.state = state
        """After the last step solved."""
        self.capped = False
        self._forget()

    def _forget(self) -> None:
        self._messages: dict[int, Message | None] = {}
        self._replayed: tuple[int, Block[State, Message]] | None = None
        self._smoothed: tuple[int, Posteriors] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_messages": {}, "_replayed": None, "_smoothed": None}

    def copy(self) -> "Sweep[State, Message]":
        twin: Sweep[State, Message] = Sweep(self.state)
        twin.segments, twin.capped = list(self.segments), self.capped
        return twin

    def __len__(self) -> int:
        return self.segments[-1].stop if self.segments else 0

    @property
    def summary(self) -> Summary:
        return Summary.join([segment.summary for segment in self.segments])

    def extend(
        self, engine: Engine[State, Message], series: Series, limit: float, kept: int = KEPT_BYTES
    ) -> Summary:
        """Solve the next block of `series`, and hold on to `kept` bytes of the latest blocks."""
        first = len(self)
        block = engine.advance(self.state, series.part(first), limit, isqrt(len(series)))
        self.segments.append(
            Segment(first, block.engine, self.state, block.summary, block, block.capped)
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

    def drop_before(self, k: int) -> Summary:
        """Forget the steps before the checkpoint at `k`; later ones are renumbered."""
        dropped = self.summary.part(0, k)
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

    def smooth(self, series: Series) -> Summary:
        """Run the backward pass."""
        indices = reversed(range(len(self.segments)))
        parts = [self.smoothed(index, series).summary for index in indices]
        return replace(Summary.join(parts[::-1]), log_evidence=self.summary.log_evidence)

    def law(self, k: int, series: Series, smoothed: bool) -> Distribution:
        posteriors, place = self.posteriors(k, series, smoothed)
        return posteriors.law(place)

    def posteriors(self, k: int, series: Series, smoothed: bool) -> tuple[Posteriors, int]:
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

    def block(self, index: int, series: Series) -> Block[State, Message]:
        """A segment's steps, replayed if they were not kept."""
        segment = self.segments[index]
        if segment.block:
            return segment.block
        if not self._replayed or self._replayed[0] != index:
            state = self.state_before(segment.first, series)
            steps = series.part(segment.first, segment.stop)
            self._replayed = index, segment.engine.advance(state, steps, inf, len(steps))
        return self._replayed[1]

    def smoothed(self, index: int, series: Series) -> Posteriors:
        """A segment's steps given all the data, from the nearest later message that is known."""
        if not self._smoothed or self._smoothed[0] != index:
            known = index
            while known < len(self.segments) - 1 and known not in self._messages:
                known += 1
            for later in range(known, index - 1, -1):
                block = self.block(later, series)
                found, self._messages[later - 1] = block.smoothed(self._messages.get(later))
            self._smoothed = index, found
        return self._smoothed[1]
