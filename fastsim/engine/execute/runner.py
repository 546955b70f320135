"""One run: finds what is missing, has the pool compute it, and keeps the results."""

from collections.abc import Iterator, Sequence
from time import perf_counter

from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import Done, Span
from fastsim.engine.execute.failure_guard import Alarm
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.progress import Progress
from fastsim.engine.job import Case
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import Need
from fastsim.engine.store.parts import PartWriter
from fastsim.engine.store.state import Shard, Work

# The most work that a kill can lose, beyond the chunks in hand.
SAVE_SECONDS = 2.0
# The first save comes sooner, so that even a job that is always killed young gets on.
_FIRST_SAVE_SECONDS = 0.25


class Run:
    def __init__(
        self,
        work: Work,
        cases: Sequence[Case],
        pool: Pool,
        writer: PartWriter | None = None,
        shard: Shard | None = None,
        progress: bool | None = None,
    ) -> None:
        self.work, self.pool, self.writer, self.shard = work, pool, writer, shard
        self.scenarios = list(zip(work.design.scenarios, cases, strict=True))
        self.computed = 0
        self._progress = Progress(progress)
        self._alarm = Alarm(pool.job, {case.key: case.name for case in cases})
        self._interval = _FIRST_SAVE_SECONDS
        self._due = perf_counter() + self._interval

    def execute(self) -> None:
        """What was finished is saved however this ends."""
        methods = {key: need.method for need, key in self.work.needs.items() if not need.versus}
        for (_, key), records in self.work.ledger.units.items():
            self._alarm.clear(methods.get(key, ""), records.values())
        try:
            for spans in self._rounds():
                self.pool.run(spans, self._receive)
            self._alarm.check(finished=self.shard is None)
        finally:
            self._progress.close()
            self._save()

    def _rounds(self) -> Iterator[list[Span]]:
        """One round, unless a target makes each depend on those before."""
        if self.shard is None:
            while spans := [
                Span(case, *gap)
                for scenario, case in self.scenarios
                for gap in self.work.gaps(scenario)
            ]:
                yield spans
            return
        for point in self.work.stopping.points or [0]:
            yield [
                Span(case, *gap)
                for scenario, case in self.scenarios
                for gap in self.work.share(
                    scenario, self.shard, self.work.gaps(scenario, self._reach(scenario, point))
                )
            ]

    def _reach(self, scenario: Scenario, point: int) -> dict[Need, int] | None:
        """A shard cannot wait for the others to settle where a method stops, so it overshoots."""
        if not self.work.design.target_mcse:
            return None
        stopping = self.work.stopping
        before = [0, *stopping.points][stopping.points.index(point)]
        going = {m for m in self.work.design.methods if stopping.may_go_on(scenario, m, before)}
        return {
            need: point
            for need in self.work.needs
            if {need.method, need.versus or need.method} <= going
        }

    def _receive(self, done: Done, backlog: Backlog) -> None:
        keys = self.work.needs
        for piece in done.pieces:
            for need, tally in piece.tallies.items():
                record = (piece.key, keys[need]), piece.start, piece.size, tally
                self.work.record(*record)
                if self.writer:
                    self.writer.add(*record)
            for need, blocks in piece.kept.items():
                self.work.kept.append((piece.key, keys[need]), piece.start, piece.size, blocks)
            self._alarm.watch(piece)
        replicates = sum(piece.size for piece in done.pieces)
        self.computed += replicates
        self._alarm.check()
        self._progress.advance(replicates, done.seconds, backlog)
        # After a slow replicate the next chance to save may be just as long in coming.
        if perf_counter() >= self._due or done.seconds >= SAVE_SECONDS:
            self._save()

    def _save(self) -> None:
        if self.writer:
            self.work.kept.save()
            self.writer.save()
        self._interval = min(2 * self._interval, SAVE_SECONDS)
        self._due = perf_counter() + self._interval
