"""The spans that remain, cut into chunks by what their replicates are known to cost."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from fastsim.engine.execute.chunks import CHUNK_SECONDS, Done, Span, affordable
from fastsim.engine.job import Job
from fastsim.engine.store.ledger import aligned_size


class Backlog:
    """Every span is tried for a moment before any is finished, so that faults show at once.

    One thread may take chunks while another reports them done.
    """

    def __init__(self, job: Job, spans: Iterable[Span], workers: int) -> None:
        self.job, self.workers = job, workers
        self._untried = deque(spans)
        self._measured: deque[Span] = deque()
        self._costs: dict[str, float] = {}
        self._out: dict[int, list[Span]] = {}
        self._numbered = 0
        self._at_once = 1
        self._lock = threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._untried or self._measured)

    @property
    def in_flight(self) -> list[Span]:
        with self._lock:
            return [span for spans in self._out.values() for span in spans]

    def chunks(self) -> Iterator[tuple[int, list[Span]]]:
        """Ends when nothing is waiting, although chunks still out may bring more back."""
        while True:
            with self._lock:
                spans = self._take()
                if not spans:
                    return
                self._numbered += 1
                self._out[self._numbered] = spans
            yield self._numbered, spans

    def _take(self) -> list[Span]:
        if self._untried:
            count = min(self._at_once, -(-len(self._untried) // self.workers))
            return [self._untried.popleft() for _ in range(count)]
        spans: list[Span] = []
        seconds = CHUNK_SECONDS
        while self._measured and seconds > CHUNK_SECONDS / 4:
            span = self._measured.popleft()
            cost = self._costs[span.case.key]
            stop = _round_stop(span.start, span.stop, max(1, affordable(self.job, seconds, cost)))
            if stop < span.stop:
                self._measured.appendleft(replace(span, start=stop))
            spans.append(replace(span, stop=stop, cost=cost))
            seconds = 0 if stop < span.stop else seconds - span.size * cost
        return spans

    def report(self, done: Done) -> None:
        with self._lock:
            given = self._out.pop(done.number)
            self._costs.update(done.costs)
            untried = [span for span in done.left if span.cost is None]
            self._untried.extendleft(reversed(untried))
            started = [span for span in done.left if span.cost is not None]
            if given[0].cost is None:
                self._measured.extend(started)
                rate = (len(given) - len(untried)) / max(done.seconds, 1e-6)
                self._at_once = max(1, min(int(rate * CHUNK_SECONDS), 4 * self._at_once))
            else:
                self._measured.extendleft(reversed(started))

    def seconds_left(self) -> float | None:
        """CPU time. A scenario not yet tried is taken to cost what the others do on average."""
        with self._lock:
            if not self._costs:
                return None
            usual = sum(self._costs.values()) / len(self._costs)
            spans = [*self._untried, *self._measured, *(s for c in self._out.values() for s in c)]
            return sum(span.size * self._costs.get(span.case.key, usual) for span in spans)


def _round_stop(start: int, stop: int, wanted: int) -> int:
    """About `wanted` replicates on, at a number round enough that the records are few."""
    if start + wanted * 3 // 2 >= stop:
        return stop
    step = aligned_size(0, wanted * 3 // 2)
    end = (start // step + 1) * step
    return min(stop, end if 2 * (end - start) >= step else end + step)
