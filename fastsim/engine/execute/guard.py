"""Runs users' code in a child process, and deals with a replicate that hangs or crashes there."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from msgspec.structs import replace

from fastsim.core.errors import RunError
from fastsim.core.status import Fault, Status
from fastsim.engine.evaluate.adapters.beacon import Sighting
from fastsim.engine.execute.child import Child, a_child
from fastsim.engine.execute.chunks import Chunk, ChunkResult, Span
from fastsim.engine.execute.notices import SLOW_GROWTH, SLOW_SECONDS
from fastsim.engine.execute.pickling import value_of
from fastsim.engine.execute.progress import duration
from fastsim.engine.execute.remote import PickledStudy

# A function's first call in a process may import and compile, and has this much longer for that.
FIRST_CALL_SECONDS = 10.0
_LOOK_SECONDS = 0.1
# The deaths in one chunk that no replicate explains, after which the run ends.
_MOST_DEATHS = 3


@dataclass
class _Ended(Exception):
    """The child is gone. `death` says how, unless it was ended for passing the time limit."""

    seen: Sighting | None
    death: str | None = None


@dataclass
class Guard:
    """`tell(text, seconds)` takes news, with the time of a slow call or else 0.

    Work that `is_wanted` no longer is given up within a moment.
    """

    study: PickledStudy
    tell: Callable[[str, float], None]
    is_wanted: Callable[[], bool] = lambda: True

    def run(self, chunk: Chunk) -> ChunkResult:
        if not self.study.needs_process:
            return self.study.run(chunk)
        began, spans, deaths = perf_counter(), chunk.spans, 0
        left: list[Span] = []
        while True:
            try:
                result = self._attempt(replace(chunk, spans=spans))
            except _Ended as ended:
                seen, death = ended.seen, ended.death
            else:
                result.left += left
                result.wall_seconds = perf_counter() - began if left else result.wall_seconds
                return result
            where = f"between replicates of {spans[0].scenario.name}"
            if seen:
                index, replicate = _locate(spans, seen)
                span, where = spans[index], _in_words(spans, seen)
                excused = self._retried(span, replicate) if death else self._excused(span, seen)
                if len(excused.excused) > len(span.excused):
                    # The chunk now ends there, so that a run with many such calls still reports.
                    stop = min(span.stop, max(replicate + 1, seen.call.first + seen.call.size))
                    left = [*self._after(excused, stop), *spans[index + 1 :], *left]
                    spans = [*spans[:index], replace(excused, stop=stop, whole=False)]
                    continue
                where += ", but not when that was run alone"
            if (deaths := deaths + 1) == _MOST_DEATHS:
                raise RunError(
                    f"a worker process died {deaths} times in a row, last ({death}) {where}. It "
                    "may have been killed, or have run out of memory; fewer workers need less."
                )
            self.tell(f"A worker process died ({death}) {where}. Its work is done again.", 0)

    def _retried(self, span: Span, replicate: int) -> Span:
        """A process may die for many reasons. A replicate is at fault if it kills a second one."""
        while True:
            alone = replace(span, start=replicate, stop=replicate + 1, whole=False)
            try:
                self._attempt(Chunk([alone], 0))
            except _Ended as ended:
                if ended.seen:
                    span = self._excused(span, ended.seen, ended.death)
                    continue
            return span

    def _excused(self, span: Span, seen: Sighting, death: str | None = None) -> Span:
        if (
            death
            and not self.study.counts_crashes
            and not (seen.call.size > 1 and seen.is_divisible)
        ):
            raise RunError(
                f"a worker process died ({death}) {_in_words([span], seen)}, and again when that "
                'was run alone. `fastsim replay` runs that one replicate. With on_crash = "count" '
                "it is a counted failure, and the run goes on."
            )
        whose = "generator, " * (seen.call.key == span.scenario.stream)
        if death:
            fault = Fault(Status.CRASH, whose + death, f"'{seen.function}' ended its process")
        else:
            fault = Fault(
                Status.TIME_LIMIT,
                f"{whose}{self.study.time_limit:g} s",
                f"'{seen.function}' took too long. Which replicates do so depends on the machine",
            )
        return replace(span, excused=(*span.excused, (seen.call, fault)))

    def _after(self, span: Span, start: int) -> list[Span]:
        """What remains of a span, with the excuses that it may still need."""
        needed = tuple(x for x in span.excused if x[0].first > start - self.study.window)
        return [replace(span, start=start, whole=False, excused=needed)] * (start < span.stop)

    def _attempt(self, chunk: Chunk) -> ChunkResult:
        with a_child() as child:
            is_doubtful = False
            while True:
                child.send(self.study, chunk, afresh=is_doubtful)
                answer, is_doubtful = self._wait(child, chunk)
                if not is_doubtful:
                    break
        result: ChunkResult = value_of(answer)
        return result

    def _wait(self, child: Child, chunk: Chunk) -> tuple[bytes, bool]:
        """With whether a first call passed the limit: only a second can show if it is too slow."""
        limit = self.study.time_limit or float("inf")
        step, is_doubtful = min(_LOOK_SECONDS, limit / 10), False
        last, seconds, slow, then = None, 0.0, SLOW_SECONDS, perf_counter()
        while self.is_wanted():
            try:
                if (answer := child.answer(step)) is not None and self.is_wanted():
                    return answer, is_doubtful
            except EOFError:
                raise _Ended(child.sight(), child.process.end(patience=1)) from None
            seen, before, then = child.sight(), then, perf_counter()
            if seen is None or seen != last:
                last, seconds, slow = seen, 0.0, SLOW_SECONDS
                continue
            # The time for which a scheduler or Ctrl-Z had this process stopped does not count.
            seconds += min(then - before, 10 * _LOOK_SECONDS)
            allowed = limit * (1 if seen.is_divisible else seen.call.size)
            if seconds > allowed + FIRST_CALL_SECONDS * seen.is_first:
                raise _Ended(seen)
            is_doubtful |= seconds > allowed
            if seconds > slow:
                cure = "" if self.study.time_limit else " With time_limit, a hang is a failure."
                where = _in_words(chunk.spans, seen)
                self.tell(f"A worker has been {where} for {duration(slow)}.{cure}", slow)
                slow *= SLOW_GROWTH
        raise RunError("the run was given up.")


def _locate(spans: list[Span], seen: Sighting) -> tuple[int, int]:
    """The span that is nearest to a call, and its nearest replicate. A vectorized function sees a
    whole block, of which a span may have only a part."""
    first = seen.call.first
    nearest = [
        (index, min(max(first, span.start), span.stop - 1))
        for index, span in enumerate(spans)
        if span.scenario.key == seen.scenario
    ]
    return min(nearest, key=lambda each: abs(each[1] - first))


def _in_words(spans: list[Span], seen: Sighting) -> str:
    (_, first, size), scenario = seen.call, spans[_locate(spans, seen)[0]].scenario
    which = f"replicate {first}" if size == 1 else f"replicates {first} to {first + size - 1}"
    return f"in {which} of the scenario {scenario.name}, in '{seen.function}'"
