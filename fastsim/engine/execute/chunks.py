"""A chunk is the unit of work: spans of replicates, of one scenario or of many, for one worker.

Costs are in CPU time, so that a busy machine does not shrink the blocks. A method that runs in a
process of its own may wait for another program instead of computing, so its clock also counts a
part of the time on the wall.
"""

from time import perf_counter, thread_time

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fastsim.core.arrays import Array
from fastsim.core.status import Fault
from fastsim.engine.evaluate.adapters.beacon import Call
from fastsim.engine.evaluate.counting import Counter
from fastsim.engine.evaluate.evaluator import Evaluator
from fastsim.engine.evaluate.kept_columns import kept_columns
from fastsim.engine.model.ranges import aligned_ranges, round_stop
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import ScenarioSummary
from fastsim.engine.model.tally import KEPT, Need, Tally, total
from fastsim.engine.results.scenario import summarise
from fastsim.engine.store import parts

# The length of a scenario's first turn, and the most that one block should take.
TURN_SECONDS = 0.05
# Tallying costs much the same for a block of any size, and with hundreds of terms it fills a turn.
# Blocks and chunks may take this many times as long as that, lest they shrink to one replicate.
TALLIES_IN_A_TURN = 8
# The most that a scenario's first block should take, going by its neighbours. Each further block
# may multiply the replicates done by _GROWTH, in case the neighbours were far cheaper.
_FIRST_BLOCK_SECONDS = 0.01
_GROWTH = 16
# The first block of a run also pays for imports and caches. This much of it is not counted.
_WARM_UP_SECONDS = 0.25
_WALL_SHARE = 1 / 8
_MOST_KEPT = 1 << 16
_LANES = 8
_SLOWEST_IN_LANES = 0.25

# Once glibc has freed a block this large, it keeps freed memory for reuse. Otherwise it returns
# each block's arrays to the system, and the next block pays a page fault for every 4 KB of them.
np.empty(1 << 23, np.uint8)


class Span(Struct, gc=False):
    """Replicates `start` to `stop - 1` of a scenario, and the tallies that they lack.

    `cost` is the seconds of one replicate, and None until the span has had its first turn. `whole`
    asks the worker to summarise the scenario, if it gets to the end in that turn. `excused` has
    the calls of users' functions that are known to hang or crash.
    """

    scenario: Scenario
    start: int
    stop: int
    needs: tuple[Need, ...]
    cost: float | None = None
    whole: bool = False
    excused: tuple[tuple[Call, Fault], ...] = ()

    @property
    def size(self) -> int:
        return self.stop - self.start


class Chunk(Struct):
    """The worker hands back what it has not begun after `seconds`.

    `usual_cost` is that of a replicate in the scenarios so far. With `stored`, the results are for
    a run folder, which takes aligned ranges only.
    """

    spans: list[Span]
    seconds: float
    usual_cost: float | None = None
    stored: bool = False
    number: int = 0


class RangeResult(Struct, gc=False):
    """The tallies of one range, and the first traceback of each method that raised."""

    key: str
    start: int
    size: int
    tallies: dict[Need, Tally]
    kept: dict[Need, list[dict[str, Array]]]
    tracebacks: dict[str, str]

    def extend(self, later: "RangeResult") -> None:
        self.size += later.size
        self.tallies = {need: t + later.tallies[need] for need, t in self.tallies.items()}
        self.kept = {need: blocks + later.kept[need] for need, blocks in self.kept.items()}
        self.tracebacks = later.tracebacks | self.tracebacks


class ScenarioResult(Struct, gc=False):
    """A whole scenario, with its records if they are to be stored."""

    key: str
    summary: ScenarioSummary
    records: parts.Encoded | None


class ChunkResult(Struct):
    """`left` are the spans that remain. `costs` are the seconds of a replicate in each first turn,
    and `last_cost` those in the last span that was worked on."""

    number: int
    ranges: list[RangeResult] = []
    scenarios: list[ScenarioResult] = []
    left: list[Span] = []
    costs: dict[str, float] = {}
    last_cost: float = 0.0
    replicates: int = 0
    blocks: int = 0
    seconds: float = 0.0
    wall_seconds: float = 0.0
    # Of the last block.
    tally_seconds: float = 0.0


def affordable(study: ResolvedStudy, seconds: float, cost: float) -> int:
    """The replicates that fit in this time, and at least one.

    A kernel fills a SIMD register for the price of one replicate, so it gets that many unless they
    would take seconds.
    """
    count = int(seconds / cost)
    if count >= _LANES:
        return count
    in_lanes = cost < _SLOWEST_IN_LANES and not study.needs_process
    return _LANES if in_lanes else max(count, 1)


class Worker:
    """Runs chunks in one thread."""

    def __init__(self, study: ResolvedStudy) -> None:
        self.study, self._evaluator, self._keys = study, Evaluator(study), study.needs()
        self._isolated, self._tally_seconds = study.needs_process, 0.0

    def _clock(self) -> float:
        return thread_time() + _WALL_SHARE * perf_counter() if self._isolated else thread_time()

    def run(self, chunk: Chunk) -> ChunkResult:
        """Does one replicate at least."""
        # NumPy's defaults, whatever a script or the caller has set in this thread.
        with np.errstate(all="warn", under="ignore"), self._evaluator.at_work():
            return self._run(chunk)

    def _run(self, chunk: Chunk) -> ChunkResult:
        began, wall, result = self._clock(), perf_counter(), ChunkResult(chunk.number)
        deadline, hint = began + chunk.seconds, chunk.usual_cost
        finished = []
        for span in chunk.spans:
            if result.blocks and self._clock() > deadline:
                result.left.append(span)
                continue
            ranges, hint = self._turn(span, chunk, deadline, hint, result)
            reached = ranges[-1].start + ranges[-1].size
            result.replicates += reached - span.start
            result.last_cost = hint
            if span.cost is None:
                result.costs[span.scenario.key] = hint
            if reached < span.stop:
                result.left.append(replace(span, start=reached, cost=hint, whole=False))
            if reached == span.stop and span.whole:
                finished.append((span, ranges))
            else:
                result.ranges += ranges
        # One after another, with no kernel between them to empty the caches, these are quicker.
        result.scenarios = [self._summarised(*each, chunk.stored) for each in finished]
        result.seconds, result.wall_seconds = self._clock() - began, perf_counter() - wall
        result.tally_seconds = self._tally_seconds
        return result

    def _turn(
        self, span: Span, chunk: Chunk, deadline: float, hint: float | None, result: ChunkResult
    ) -> tuple[list[RangeResult], float]:
        """Blocks of a span until it ends or its time does. Returns the cost of a replicate too."""
        longest, now = min(TURN_SECONDS, chunk.seconds), self._clock()
        if span.cost is not None:
            wanted = self._affordable(longest, span.cost)
        else:
            # Code that can crash or wait tells nothing of its next scenario, so it starts small.
            guess = None if self._isolated else hint
            wanted = affordable(self.study, _FIRST_BLOCK_SECONDS, guess) if guess else 1
            deadline = now + longest
        self._evaluator.enter(span.scenario)
        ranges: list[RangeResult] = []
        at, timed_from = span.start, (span.start, now)
        while True:
            size = self._evaluator.block_size
            stop = round_stop(at, min(span.stop, at - at % size + size), wanted)
            for new in self._block(span, at, stop, chunk.stored):
                _append(ranges, new, chunk.stored)
            result.blocks += 1
            is_first, at, now = at == span.start, stop, self._clock()
            cost = max(now - timed_from[1], 1e-9) / (at - timed_from[0])
            if is_first:
                deadline += min(now - timed_from[1], _WARM_UP_SECONDS) * (hint is None)
                # The first block paid for the scenario's tables, so later ones are timed alone.
                timed_from = at, now
            nearly_done = span.cost is None and (span.stop - at) * cost < longest
            if at == span.stop or (now > deadline and not nearly_done):
                return ranges, cost
            wanted = self._affordable(longest, cost)
            if span.cost is None:
                wanted = min(wanted, (_GROWTH - 1) * (at - span.start))

    def _affordable(self, seconds: float, cost: float) -> int:
        return affordable(self.study, max(seconds, TALLIES_IN_A_TURN * self._tally_seconds), cost)

    def _block(self, span: Span, first: int, stop: int, stored: bool) -> list[RangeResult]:
        labels = {label: None for need in span.needs for label in need[:2] if label is not None}
        levels = {*self.study.alpha, *(need.level for need in span.needs)}
        most_alpha = 1.0 if KEPT in levels else max(a for a in levels if isinstance(a, float))
        answers, weights = self._evaluator.answers(first, stop - first, labels, most_alpha)
        began = thread_time()
        cuts = aligned_ranges(first, stop) if stored else [(first, stop)]
        slices = [slice(start - first, end - first) for start, end in cuts]
        counter = Counter(self.study, answers, first, slices, span.scenario, weights)
        tallies = counter.tallies([need for need in span.needs if need.level != KEPT])
        self._tally_seconds = 0.0 if self._isolated else thread_time() - began
        kept = {
            need: kept_columns(answers[need.method], counter.parts[need.method])
            for need in span.needs
            if need.level == KEPT
        }
        tracebacks: dict[str, str] = {}
        for label, columns in answers.items():
            for fault in columns.lost.values():
                if fault.traceback:
                    tracebacks.setdefault(label, fault.traceback)
        return [
            RangeResult(
                span.scenario.key,
                first + where.start,
                where.stop - where.start,
                found,
                {need: [{k: x[where] for k, x in whole.items()}] for need, whole in kept.items()},
                tracebacks,
            )
            for where, found in zip(slices, tallies, strict=True)
        ]

    def _summarised(self, span: Span, ranges: list[RangeResult], stored: bool) -> ScenarioResult:
        key, tallies, records = span.scenario.key, ranges[0].tallies, None
        if len(ranges) > 1:
            tallies = {need: total([r.tallies[need] for r in ranges]) for need in span.needs}
        if stored:
            units = {need: span.scenario.unit(need, self._keys[need]) for need in span.needs}
            records = parts.encode(
                (units[need], r.start, r.size, tally)
                for r in ranges
                for need, tally in r.tallies.items()
            )
        return ScenarioResult(key, summarise(self.study, span.scenario, tallies), records)


def _append(ranges: list[RangeResult], new: RangeResult, aligned: bool) -> None:
    """Merges the last ranges while they may be one, so that a chunk sends back only a few."""
    ranges.append(new)
    while len(ranges) > 1:
        a, b = ranges[-2:]
        siblings = a.size == b.size and not a.start & a.size
        if (aligned and not siblings) or (a.kept and a.size + b.size > _MOST_KEPT):
            return
        a.extend(ranges.pop())
