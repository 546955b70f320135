"""Where a search gets its replicates: from its folder if they are there, and else from the pool."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import NamedTuple

from msgspec.structs import replace

from fastsim.core.arrays import Array
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.recheck import Recheck
from fastsim.engine.execute.run import RunOptions, _writer
from fastsim.engine.execute.runner import SAVE_SECONDS
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import KEPT, Need, Tally
from fastsim.engine.solve.progress import SearchProgress
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.parts import PartWriter
from fastsim.engine.store.search import SearchFolder, SearchState

_KEPT_COLUMNS = "lost|", "evidence|", "p_value|"


class Sample(NamedTuple):
    """The tallies of a span, and the blocks of its tests if they were to be kept."""

    tallies: dict[Need, Tally]
    kept: list[Mapping[str, Array]]


class Sampler:
    """It claims the folder, if there is one, but writes to it only once something is missing."""

    def __init__(
        self, pool: Pool, folder: SearchFolder | None, options: RunOptions, progress: SearchProgress
    ) -> None:
        self.pool, self.progress = pool, progress
        self._open_writer: Callable[[], PartWriter | None] = lambda: None
        self._writer: PartWriter | None = None
        if folder:
            recheck = Recheck(folder, pool, options.warn)
            recheck.compare(options.recompute)
            folder.claim(pool.study, options.recompute)
            pool.start_afresh()
            self._state = folder.resume(pool.study)
            self._open_writer = partial(_writer, folder, self._state, None, recheck, options.warn)
        else:
            self._state = SearchState(pool.study)
        # The first saves come sooner, so that even a job that is always killed early gets on.
        self._began = self._saved = perf_counter()
        self.computed = 0

    def take(self, origin: Scenario, spans: Sequence[Span]) -> list[Sample]:
        """Each span is of another point. `origin` is the scenario that the search set out from."""
        state = self._state
        units = {
            s.scenario.key: {
                n: state.stretch(origin, s.scenario, n, s.start, s.stop) for n in s.needs
            }
            for s in spans
        }
        missing = [
            replace(span, start=start, stop=stop)
            for span in spans
            for start, stop in state.missing(units[span.scenario.key], span.start, span.stop)
        ]
        self.progress.add(sum(s.size for s in spans) - sum(s.size for s in missing), False)
        if missing:
            self._writer = self._writer or self._open_writer()
            is_stored = self._writer is not None
            self.pool.run(missing, lambda r, b: self._receive(units, r), is_stored, self.save)
        return [self._sample(span, units[span.scenario.key]) for span in spans]

    def _receive(self, units: Mapping[str, Mapping[Need, Unit]], result: ChunkResult) -> None:
        for found in result.ranges:
            for need, tally in found.tallies.items():
                record = units[found.key][need], found.start, found.size, tally
                self._state.record(*record)
                if self._writer:
                    self._writer.add(*record)
            for need, blocks in found.kept.items():
                blocks = [{k: block[k] for k in _KEPT_COLUMNS if k in block} for block in blocks]
                self._state.kept.append(units[found.key][need], found.start, found.size, blocks)
        self.computed += result.replicates
        self.progress.add(result.replicates, True)
        interval = min(max(self._saved - self._began, SAVE_SECONDS / 8), SAVE_SECONDS)
        if perf_counter() >= self._saved + interval or result.wall_seconds >= SAVE_SECONDS:
            self.save()

    def _sample(self, span: Span, units: Mapping[Need, Unit]) -> Sample:
        found = Sample({}, [])
        for need, unit in units.items():
            if need.level == KEPT:
                found.kept.extend(self._state.kept.blocks(unit, span.stop))
            else:
                found.tallies[need] = self._state.ledger.total(unit, span.stop)
        return found

    def traceback(self, span: Span) -> str:
        """Of the first exception in these replicates. No folder holds one, so they run again."""
        found: dict[int, str] = {}

        def receive(result: ChunkResult, backlog: Backlog) -> None:
            found.update({r.start: text for r in result.ranges for text in r.tracebacks.values()})

        self.pool.run([span], receive)
        return found[min(found)] if found else ""

    def save(self) -> None:
        if self._writer:
            self._state.kept.save()
            self._writer.save()
        self._saved = perf_counter()
