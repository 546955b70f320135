"""Finds what a run lacks, has the pool compute it, and keeps the results."""

from collections.abc import Iterable, Iterator
from time import perf_counter

from msgspec.structs import replace

from fastsim.core.errors import RunError
from fastsim.engine.execute import from_kept
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, RangeResult, Span
from fastsim.engine.execute.failure_guard import FailureGuard
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.progress import Progress
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import Need, Tally
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.parts import PartWriter
from fastsim.engine.store.shares import Shard, share_of
from fastsim.engine.store.state import Gap, RunState

# The most work that a kill can lose, beyond the chunks in hand.
SAVE_SECONDS = 2.0
# The first save comes sooner, so that even a job that is always killed early makes progress.
_FIRST_SAVE_SECONDS = 0.25


class Runner:
    """`unread` gives the records that a shard has left out of its state."""

    def __init__(
        self,
        state: RunState,
        pool: Pool,
        writer: PartWriter | None = None,
        shard: Shard | None = None,
        progress: bool | None = None,
        unread: Iterable[tuple[Unit, int, int, Tally]] = (),
    ) -> None:
        self._unread = iter(unread)
        self.state, self.pool, self.writer, self.shard = state, pool, writer, shard
        self.computed, self._has_results = 0, False
        study = state.study
        self._progress = Progress(progress)
        self._guard = FailureGuard(study, study.scenarios)
        # Otherwise this process needs a scenario's tallies, and not only its summary.
        needs_tallies = study.keep_replicates or study.target_mcse or share_of(study, shard)
        self._summarises = not (needs_tallies or self._guard.watches)
        self._methods = {key: need.method for need, key in state.needs.items() if not need.versus}
        self._interval = _FIRST_SAVE_SECONDS
        self._due = perf_counter() + self._interval

    def execute(self, at_hand: Iterable[tuple[Scenario, RangeResult]] = ()) -> None:
        """What was finished is saved however this ends. What is `at_hand` is not computed again."""
        for (_, key), records in self.state.ledger.units.items():
            self._guard.clear(self._methods.get(key, ""), records.values())
        try:
            for scenario, found in sorted(at_hand, key=lambda each: each[1].start):
                self._take_missing(scenario, found)
            for spans in self._rounds():
                if drawn := [span for span in spans if not self._take_kept(span)]:
                    self.pool.run(drawn, self._receive, self.writer is not None, self._save)
            self._check_failures(finished=self.shard is None)
        finally:
            self._progress.close()
            self._save()

    def _check_failures(self, finished: bool = False) -> None:
        """A method that has only failed in this shard may have worked in another."""
        try:
            self._guard.check(finished)
        except RunError:
            for unit, start, size, tally in self._unread:
                if self.state.wants(unit, start, size):
                    self._guard.clear(self._methods.get(unit[1], ""), [tally])
            self._guard.check(finished)

    def _rounds(self) -> Iterator[list[Span]]:
        """One round, unless a target makes each depend on those before."""
        state, scenarios = self.state, _neighbours_together(self.state.study.scenarios)
        if self.shard is None:
            while spans := [self._span(s, gap) for s in scenarios for gap in state.gaps(s)]:
                yield spans
            return
        for point in state.stopping.points or [0]:
            yield [
                self._span(s, gap)
                for s in scenarios
                for gap in state.share(s, self.shard, state.gaps(s, self._reach(s, point)))
            ]

    def _span(self, scenario: Scenario, gap: Gap) -> Span:
        everything = 0, self.state.study.size(scenario), self.state.all_needs
        return Span(scenario, *gap, None, self._summarises and gap == everything)

    def _reach(self, scenario: Scenario, point: int) -> dict[Need, int] | None:
        """A shard cannot wait for the others to settle where a method stops, so it overshoots."""
        study, stopping = self.state.study, self.state.stopping
        if not study.target_mcse:
            return None
        before = [0, *stopping.points][stopping.points.index(point)]
        going = {m for m in study.methods if stopping.may_go_on(scenario, m, before)}
        return {
            need: point
            for need in self.state.needs
            if {need.method, need.versus or need.method} <= going
        }

    def _receive(self, result: ChunkResult, backlog: Backlog) -> None:
        for scenario in result.scenarios:
            self.state.finished[scenario.key] = scenario.summary
            if self.writer and scenario.records:
                self.writer.add_finished(scenario.records)
        for found in result.ranges:
            self._take(found)
        self.computed += result.replicates
        self._check_failures()
        self._progress.show(self.computed, backlog, self.pool.workers)
        # After a slow replicate the next chance to save may be just as long in coming.
        if perf_counter() >= self._due or result.wall_seconds >= SAVE_SECONDS:
            self._save()

    def _take(self, found: RangeResult) -> None:
        state, scenario, self._has_results = self.state, self.state.scenarios[found.key], True
        for need, tally in found.tallies.items():
            record = state.unit(scenario, need), found.start, found.size, tally
            state.record(*record)
            if self.writer:
                self.writer.add(*record)
        for need, blocks in found.kept.items():
            state.kept.append(state.unit(scenario, need), found.start, found.size, blocks)
        self._guard.watch(found)

    def _take_kept(self, span: Span) -> bool:
        """Whether kept replicates gave all that the span lacks."""
        if is_kept := from_kept.is_kept(self.state, span):
            for found in from_kept.tallied(self.state, span):
                self._take(found)
        return is_kept

    def _take_missing(self, scenario: Scenario, found: RangeResult) -> None:
        for start, stop, needs in self.state.gaps(scenario):
            inside = start <= found.start and found.start + found.size <= stop
            if inside and not from_kept.is_kept(self.state, Span(scenario, start, stop, needs)):
                tallies = {need: found.tallies[need] for need in needs if need in found.tallies}
                kept = {need: found.kept[need] for need in needs if need in found.kept}
                self._take(replace(found, key=scenario.key, tallies=tallies, kept=kept))
                self.computed += found.size

    def _save(self) -> None:
        if not (self.computed or self._has_results):
            return
        if self.writer:
            self.state.kept.save()
            self.writer.save()
        self._interval = min(2 * self._interval, SAVE_SECONDS)
        self._due = perf_counter() + self._interval


def _neighbours_together(scenarios: list[Scenario]) -> list[Scenario]:
    """Scenarios with equal true values mostly differ in their sample size alone. Run one after
    another, they find their population and its sampling tables still in the caches."""
    groups: dict[int, list[Scenario]] = {}
    for scenario in scenarios:
        groups.setdefault(id(scenario.truth), []).append(scenario)
    return [scenario for group in groups.values() for scenario in group]
