"""The folder of a search. It is a run folder, but for what its records are stored under.

A search asks for stretches of replicates, and what it asks for next depends on their tallies alone.
So it resumes by starting again, and finds each stretch here. The records of a stretch have a key of
their own, lest they merge with the next. They stand under the study's scenario that the search set
out from, so whatever retires that one retires them.
"""

import os
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import KEPT, Need, Tally
from fastsim.engine.store.folder import SEARCH, Folder
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.state import RunState


class SearchState(RunState):
    def __init__(self, study: ResolvedStudy, parts: Path | None = None) -> None:
        super().__init__(replace(study, keep_replicates=True, target_mcse=None), parts)

    def wants(self, unit: Unit, start: int, size: int) -> bool:
        return unit[0] in self.scenarios

    def record(self, unit: Unit, start: int, size: int, tally: Tally) -> None:
        self.ledger.add(unit, start, size, tally)

    def stretch(self, origin: Scenario, point: Scenario, need: Need, start: int, stop: int) -> Unit:
        return origin.key, f"{self.study.key(need)} {point.key} {start}-{stop}"

    def missing(self, units: dict[Need, Unit], start: int, stop: int) -> list[tuple[int, int]]:
        """The parts of a stretch that lack any of its tallies."""
        found: list[tuple[int, int]] = []
        holders = ((self.kept if n.level == KEPT else self.ledger, u) for n, u in units.items())
        for low, high in sorted(gap for holder, unit in holders for gap in holder.gaps(unit, stop)):
            if found and low <= found[-1][1]:
                found[-1] = found[-1][0], max(high, found[-1][1])
            elif high > start:
                found.append((max(low, start), high))
        return found


class SearchFolder(Folder):
    kind = SEARCH

    def __init__(
        self, path: str | os.PathLike[str], warn: Callable[[str], None] = lambda text: None
    ) -> None:
        super().__init__(path, warn)
        self.summary = self.path / "answers.csv"

    def has_results(self, old: ResolvedStudy) -> Callable[[str | None], bool]:
        scenarios = {scenario.key for scenario in old.scenarios}
        refused: list[Path] = []

        def has_results(method: str | None) -> bool:
            keys = {m.key for label, m in old.methods.items() if method in (None, label)}
            return any(
                tally.has_valid
                for (scenario, key), _, _, tally in self.records(refused.append)
                if scenario in scenarios and key.partition("/")[0] in keys
            ) or bool(refused)

        return has_results

    def resume(self, study: ResolvedStudy) -> SearchState:
        state = SearchState(study, self.parts)
        self.refresh(state, self.names(state))
        return state
