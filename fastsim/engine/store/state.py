"""The state of a run: all that has been computed for a study, and what is still missing."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import ScenarioSummary
from fastsim.engine.model.tally import KEPT, Need, Tally
from fastsim.engine.store.kept import Kept
from fastsim.engine.store.ledger import Ledger, Ranges, Unit
from fastsim.engine.store.precision import Stopping, checkpoints, spans_none

Shard = tuple[int, int]
# Replicates from a start to a stop, and the tallies that they lack.
Gap = tuple[int, int, tuple[Need, ...]]


class RunState:
    """`parts` is the folder of the stored records, if there is one.

    A scenario that one worker did from start to finish comes back already summarised. It is then
    in `finished`, by its key, and has no tallies in the ledger.
    """

    def __init__(self, study: ResolvedStudy, parts: Path | None = None) -> None:
        self.study, self.needs = study, study.needs()
        self.all_needs = tuple(self.needs)
        points = checkpoints(study.replicates) if study.target_mcse else []
        self.ledger = Ledger(partial(spans_none, points), aligned=parts is not None)
        self.finished: dict[str, ScenarioSummary] = {}
        self.kept = Kept(parts)
        self.stopping = Stopping(study, self.ledger)
        # Damaged files that were met, and each set of versions that wrote to the folder.
        self.damaged: list[Path] = []
        self.writers: list[dict[str, str]] = []
        self._sizes = {scenario.key: study.size(scenario) for scenario in study.scenarios}
        self._keys = set(self.needs.values())
        self._begun: set[str] = set()

    def wants(self, unit: Unit, start: int, size: int) -> bool:
        """Whether a stored record belongs to this study."""
        inside = unit[1] in self._keys and start + size <= self._sizes.get(unit[0], 0)
        return inside and self.ledger.may_span(start, start + size)

    def record(self, unit: Unit, start: int, size: int, tally: Tally) -> None:
        self._begun.add(unit[0])
        self.ledger.add(unit, start, size, tally)
        self.ledger.close(unit, self._sizes[unit[0]])

    def tallies(self, scenario: Scenario) -> dict[Need, Tally]:
        """The totals so far."""
        return {
            need: self.ledger.total((scenario.key, self.needs[need]), goal)
            for need, goal in self.goals(scenario).items()
            if need.level != KEPT
        }

    def _holder(self, need: Need) -> Ranges[Any]:
        return self.kept if need.level == KEPT else self.ledger

    def goals(self, scenario: Scenario) -> dict[Need, int]:
        """How far each tally must reach, as far as is known. A pair ends with either method."""
        stops = {method: self.stopping.goal(scenario, method) for method in self.study.methods}
        return {
            need: min(stops[need.method], stops[need.versus or need.method]) for need in self.needs
        }

    def gaps(self, scenario: Scenario, goals: dict[Need, int] | None = None) -> list[Gap]:
        """Stretches that each lack one set of tallies. None holds a checkpoint."""
        if scenario.key in self.finished:
            return []
        if not (scenario.key in self._begun or self.study.keep_replicates or self.stopping.points):
            return [(0, self._sizes[scenario.key], self.all_needs)]
        edges: dict[int, list[Need]] = {}
        for need, goal in (self.goals(scenario) if goals is None else goals).items():
            for gap in self._holder(need).gaps((scenario.key, self.needs[need]), goal):
                for edge in gap:
                    edges.setdefault(edge, []).append(need)
        found: list[Gap] = []
        lacking: set[Need] = set()
        points = sorted({*edges, *(self.stopping.points if edges else ())})
        for start, stop in pairwise(points):
            lacking.symmetric_difference_update(edges.get(start, ()))
            if lacking:
                found.append((start, stop, tuple(need for need in self.needs if need in lacking)))
        return found

    def share(self, scenario: Scenario, shard: Shard, gaps: list[Gap]) -> Iterator[Gap]:
        """What one shard does of these gaps: a contiguous range between each two checkpoints."""
        for start, stop, needs in gaps:
            low, high = self._stretch(scenario, start)
            index, count = shard
            if high - low < 8 * count:
                # Uneven shares would favour the same shards in every scenario.
                index = (index + int(scenario.id, 16)) % count
            begin, end = (low + (high - low) * k // count for k in (index, index + 1))
            if max(start, begin) < min(stop, end):
                yield max(start, begin), min(stop, end), needs

    def _stretch(self, scenario: Scenario, replicate: int) -> tuple[int, int]:
        points = [0, *(self.stopping.points or [self.study.size(scenario)])]
        return next((a, b) for a, b in pairwise(points) if replicate < b)

    def unfinished_shards(self, count: int) -> list[int]:
        """While a target's stopping point is unknown, any shard may have more to do."""
        found: set[int] = set()
        for scenario in self.study.scenarios:
            if gaps := self.gaps(scenario):
                if self.study.target_mcse:
                    return list(range(count))
                waiting = (k for k in range(count) if k not in found)
                found.update([k for k in waiting if any(self.share(scenario, (k, count), gaps))])
        return sorted(found)

    def progress(self, scenario: Scenario) -> tuple[int, int]:
        """The replicates that have all their tallies, and the number that is aimed at."""
        if scenario.key in self.finished:
            return self._sizes[scenario.key], self._sizes[scenario.key]
        goals = self.goals(scenario)
        aim = max(goals.values())
        return aim - sum(stop - start for start, stop, _ in self.gaps(scenario, goals)), aim

    def totals(self) -> tuple[int, int]:
        done, aim = zip(*map(self.progress, self.study.scenarios), strict=True)
        return sum(done), sum(aim)

    @property
    def complete(self) -> bool:
        return not any(map(self.gaps, self.study.scenarios))
