"""The state of a run: all that has been computed for a study, and what is still missing."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from fastsim.engine.model.matching import (
    changed_pairs,
    changed_terms,
    estimated,
    has_limits,
    tested,
)
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import ScenarioSummary
from fastsim.engine.model.tally import CUTS, FAMILY, KEPT, TRUTH, WIDTH, Need, Tally
from fastsim.engine.store.kept import Kept
from fastsim.engine.store.ledger import Ledger, Ranges, Unit
from fastsim.engine.store.precision import Stopping, checkpoints, spans_none
from fastsim.engine.store.reading import Stamp
from fastsim.engine.store.shares import Shard as Shard
from fastsim.engine.store.shares import bounds

# Replicates from a start to a stop, and the tallies that they lack.
Gap = tuple[int, int, tuple[Need, ...]]


class RunState:
    """`parts` is the folder of the stored records, if there is one. `mark` is for the names of
    the files that a shard writes there.

    A scenario that one worker did from start to finish comes back already summarised. It is then
    in `finished`, by its key, and has no tallies in the ledger.
    """

    def __init__(self, study: ResolvedStudy, parts: Path | None = None, mark: str = "") -> None:
        self.study, self.needs = study, study.needs()
        self.all_needs = tuple(self.needs)
        points = checkpoints(study.replicates) if study.target_mcse else []
        self.ledger = Ledger(partial(spans_none, points), aligned=parts is not None)
        self.finished: dict[str, ScenarioSummary] = {}
        self.kept = Kept(parts, mark)
        self.stopping = Stopping(study, self.ledger)
        # The files that were read, those that are damaged, and why others could not be read.
        self.read: dict[str, Stamp] = {}
        self.damaged: list[Path] = []
        self.unreadable: dict[Path, str] = {}
        # Each set of versions that wrote to the folder.
        self.writers: list[dict[str, str]] = []
        self._sizes = {scenario.key: study.size(scenario) for scenario in study.scenarios}
        self.scenarios = {scenario.key: scenario for scenario in study.scenarios}
        self._by_key = {key: need for need, key in self.needs.items()}
        self._begun: set[str] = set()

    def wants(self, unit: Unit, start: int, size: int) -> bool:
        """Whether a stored record belongs to this study."""
        need = self._by_key.get(unit[1]) or self._by_key.get(unit[1].rpartition(" ")[0])
        if need is None or start + size > self._sizes.get(unit[0], 0):
            return False
        is_current = unit == self.unit(self.scenarios[unit[0]], need)
        return is_current and self.ledger.may_span(start, start + size)

    def unit(self, scenario: Scenario, need: Need) -> Unit:
        return scenario.unit(need, self.needs[need])

    def total(self, scenario: Scenario, need: Need) -> Tally:
        """All that is held of a tally."""
        return self.ledger.total(self.unit(scenario, need), self._sizes[scenario.key])

    def record(self, unit: Unit, start: int, size: int, tally: Tally) -> None:
        self._begun.add(unit[0])
        self.ledger.add(unit, start, size, tally)
        self.ledger.close(unit, self._sizes[unit[0]])

    def tallies(self, scenario: Scenario) -> dict[Need, Tally]:
        """The totals so far."""
        return {
            need: self.ledger.total(self.unit(scenario, need), goal)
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
            missing = self._holder(need).gaps(self.unit(scenario, need), goal)
            if missing and need.aspect and self._can_do_without(scenario, need):
                missing = self.ledger.gaps(self.unit(scenario, Need(*need[:2])), goal)
            for gap in missing:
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

    def _can_do_without(self, scenario: Scenario, need: Need) -> bool:
        """Whether it is enough to make this tally along with the first one of the same methods.

        That is so where it would hold nothing, or nothing that the first one's sums do not give.
        """
        methods = [method for method in need[:2] if method is not None]
        if need.aspect == CUTS:
            return not all(method in scenario.steps for method in methods)
        firsts = [self.total(scenario, Need(method)) for method in methods]
        if need.aspect == FAMILY:
            return not all(map(tested, firsts))
        terms = [estimated(tally) for tally in firsts]
        if need.aspect != TRUTH:
            return not all(map(has_limits, firsts, terms))
        if need.versus is None:
            changed = {term: term for term in changed_terms(scenario, need.method, terms[0])}
        else:
            changed = changed_pairs(scenario, need.method, need.versus, *terms)
        renamed = any(a != b for a, b in changed.items())
        covering = all(has_limits(tally, changed) for tally in firsts)
        return not changed or not (renamed or covering or self.study.keep_replicates)

    def follow_from_kept(self, needs: Iterable[Need]) -> bool:
        """Whether kept replicates hold all that these tallies are made of."""
        return self.study.keep_replicates and all(n.aspect in (TRUTH, WIDTH) for n in needs)

    def share(self, scenario: Scenario, shard: Shard, gaps: list[Gap]) -> Iterator[Gap]:
        """What one shard does of these gaps: a contiguous range between each two checkpoints."""
        for start, stop, needs in gaps:
            begin, end = bounds(scenario, shard, *self._stretch(scenario, start))
            if max(start, begin) < min(stop, end):
                yield max(start, begin), min(stop, end), needs

    def _stretch(self, scenario: Scenario, replicate: int) -> tuple[int, int]:
        points = [0, *(self.stopping.points or [self.study.size(scenario)])]
        return next((a, b) for a, b in pairwise(points) if replicate < b)

    def unfinished_shards(self, count: int, among: Sequence[int] | None = None) -> list[int]:
        """While a target's stopping point is unknown, any shard may have more to do."""
        among = range(count) if among is None else among
        found: set[int] = set()
        for scenario in self.study.scenarios:
            if gaps := self.gaps(scenario):
                if self.study.target_mcse:
                    return list(among)
                waiting = (k for k in among if k not in found)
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
