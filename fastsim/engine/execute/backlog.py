"""The spans that remain, cut into chunks by what their replicates are known to cost."""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from fastsim.engine.execute.chunks import (
    TALLIES_IN_A_TURN,
    TURN_SECONDS,
    Chunk,
    ChunkResult,
    Span,
    affordable,
)
from fastsim.engine.model.ranges import round_stop
from fastsim.engine.model.study import ResolvedStudy

# Kept replicates travel back with their chunk, so this bounds the memory that they take.
_MOST_KEPT = 1 << 18


@dataclass
class Pace:
    """What the work so far has cost. It outlives a backlog, so that the next need not learn it."""

    seconds: float = 0.0
    wall_seconds: float = 0.0
    blocks: int = 0
    first_turns: int = 0
    tally_seconds: float = 0.0
    # A running mean of the cost of a replicate, over the scenarios of the last few chunks.
    usual_cost: float | None = None

    def add(self, result: ChunkResult) -> None:
        self.seconds += result.seconds
        self.wall_seconds += result.wall_seconds
        self.blocks += result.blocks
        self.tally_seconds = result.tally_seconds
        if count := len(result.costs):
            self.first_turns += count
            mean = sum(result.costs.values()) / count
            weight = max(count / self.first_turns, 1 / 8)
            self.usual_cost = weight * mean + (1 - weight) * (self.usual_cost or mean)


class Backlog:
    """Every span gets a short first turn before any gets more, so that faults show at once.

    A cheap span ends in that turn. One thread may take chunks while another reports them done, and
    neither does anything that grows with the spans that wait.
    """

    def __init__(
        self, study: ResolvedStudy, spans: Iterable[Span], pace: Pace, stored: bool
    ) -> None:
        self._study, self.pace, self._stored = study, pace, stored
        self._untried = deque(spans)
        self._measured: deque[Span] = deque()
        self._out: dict[int, list[Span]] = {}
        self._numbered = 0
        # What is not yet reported done: replicates of unknown cost, and the seconds of the others.
        self._untried_replicates = sum(span.size for span in self._untried)
        self._measured_seconds = 0.0
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._untried or self._measured)

    @property
    def chunks_out(self) -> int:
        return len(self._out)

    @property
    def in_flight(self) -> list[Span]:
        with self._lock:
            return [span for spans in self._out.values() for span in spans]

    @property
    def seconds_left(self) -> float:
        """On one worker. A scenario not yet tried is taken to cost what its neighbours did."""
        untried = self._untried_replicates * (self.pace.usual_cost or 0.0)
        return max(0.0, untried + self._measured_seconds)

    def take(self, seconds: float, workers: int) -> Chunk | None:
        """About this much work. None means that nothing waits, though chunks may yet bring some."""
        with self._lock:
            if not self:
                return None
            if not self._untried:
                seconds = max(seconds, TALLIES_IN_A_TURN * self.pace.tally_seconds)
            spans = self._first_turns(seconds, workers) if self._untried else self._more(seconds)
            self._numbered += 1
            self._out[self._numbered] = spans
            # First turns were counted by a guess. The others get time to spare, so that few of
            # them come back unfinished.
            limit = seconds * (1.5 if spans[0].cost is None else 4)
            return Chunk(spans, limit, self.pace.usual_cost, self._stored, self._numbered)

    def _first_turns(self, seconds: float, workers: int) -> list[Span]:
        spans, usual = [self._untried.popleft()], self.pace.usual_cost
        # No more than a fair share, and not many times the scenarios that the guess rests on.
        most = min(-(-(len(self._untried) + 1) // workers), 4 * self.pace.first_turns)
        while usual and self._untried and len(spans) < most:
            seconds -= min(spans[-1].size * usual, TURN_SECONDS)
            if seconds <= 0:
                break
            spans.append(self._untried.popleft())
        return spans

    def _more(self, seconds: float) -> list[Span]:
        spans: list[Span] = []
        room, left = _MOST_KEPT if self._study.keep_replicates else 1 << 62, seconds
        while self._measured and left > seconds / 4 and room > 0:
            span = self._measured.popleft()
            assert span.cost is not None
            wanted = min(room, affordable(self._study, left, span.cost))
            stop = round_stop(span.start, span.stop, wanted)
            spans.append(replace(span, stop=stop))
            if stop < span.stop:
                self._measured.appendleft(replace(span, start=stop))
                break
            left, room = left - span.size * span.cost, room - span.size
        return spans

    def report(self, result: ChunkResult) -> None:
        with self._lock:
            given = self._out.pop(result.number)
            # Those that come back from another process are copies.
            scenarios = {span.scenario.key: span.scenario for span in given}
            for span in result.left:
                span.scenario = scenarios[span.scenario.key]
            self.pace.add(result)
            self._account(given, -1)
            self._account(result.left, 1)
            self._untried.extendleft(s for s in reversed(result.left) if s.cost is None)
            started = [span for span in result.left if span.cost is not None]
            if given[0].cost is None:
                self._measured.extend(started)
            else:
                self._remeasure(given[-1], result)
                self._measured.extendleft(reversed(started))

    def _remeasure(self, given: Span, result: ChunkResult) -> None:
        """The rest of a long span takes the cost that its latest stretch had."""
        if self._measured and self._measured[0].scenario is given.scenario and not result.left:
            self._account([self._measured[0]], -1)
            self._measured[0].cost = result.last_cost
            self._account([self._measured[0]], 1)

    def _account(self, spans: Iterable[Span], sign: int) -> None:
        for span in spans:
            if span.cost is None:
                self._untried_replicates += sign * span.size
            else:
                self._measured_seconds += sign * span.size * span.cost
