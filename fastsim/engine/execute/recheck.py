"""Before a run adds to a folder: does users' code still give what the folder holds?"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import ChunkResult, RangeResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.model import keys
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import DATA, KEPT, ONE, Need, Tally, total
from fastsim.engine.store import witnesses
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.witnesses import EVERY_COLUMN, Difference, Values, Witnesses

_MOST_SCENARIOS, _MOST_IN_EACH, _REPEATED = 64, 8, 4
# The time for all witnesses but the first, which also pays for imports. After a first one as slow
# as the second figure, there are no others.
_SECONDS, _SLOW_SECONDS = 1.0, 10.0
# For a folder without witnesses: the replicates that are enough, and the most time for them.
_ENOUGH_STORED, _STORED_SECONDS = 64, 20.0

_Replicate = tuple[Scenario, int]


class Recheck:
    """`compare` comes before the folder is claimed, and `deposit` before any record is written."""

    def __init__(self, folder: Folder, pool: Pool, warn: Callable[[str], None]) -> None:
        self._folder, self._pool, self._study, self._warn = folder, pool, pool.study, warn
        self._labels = witnesses.watched(pool.study)
        self._seen: list[tuple[_Replicate, str, Values]] = []
        self._unsteady: set[tuple[str, str]] = set()
        # The seconds that were spent, those of one replicate, and the rounds of work so far.
        self._spent = self._cost = 0.0
        self._rounds = 0

    def compare(self, recompute: bool) -> None:
        """Refuses a difference. With `recompute`, it retires the results that it affects."""
        if not self._labels:
            return
        self._folder.check(self._study, recompute)
        study, stored = self._study, self._folder.witnesses.read()
        self._observe(stored)
        differ = {d.scenario.key for d in witnesses.differences(study, stored, self._witnesses())}
        self._repeat(differ)
        known = {where.split("/")[1] for held in stored for where in held.values}
        unknown = [k for k in self._labels if k != DATA and study.methods[k].key not in known]
        found = list(witnesses.differences(study, stored, self._witnesses()))
        outdated: set[str] = set()
        found += self._against_records(unknown, outdated)
        lines, has_results = witnesses.culprits(study, found), self._folder.has_results(study)
        for label in [k for k in lines if witnesses.is_vouched_for(witnesses.part_of(study, k))]:
            self._warn(
                f"{lines.pop(label)}. As its declared version is the same, the stored results are kept."
            )
        refused = [line for label, line in lines.items() if has_results(label or None)]
        if refused and not recompute:
            raise self._folder.changed_code(refused)
        for label in sorted(label for label, column in self._unsteady if column == EVERY_COLUMN):
            if has_results(label or None):
                self._warn(
                    f"'{witnesses.part_of(study, label).name}' gives other results each time, so a "
                    "change in it would go unnoticed. Take its random numbers from rng."
                )
        if lines or outdated:
            self._folder.retire(study, {*lines, *outdated})

    def deposit(self) -> None:
        """Stores what is new. A shard that began at the same moment shows only now."""
        study, shelf, seen = self._study, self._folder.witnesses, self._witnesses()
        known = {where for held in shelf.read() for where in held.values} if self._labels else ()
        if new := {where: values for where, values in seen.values.items() if where not in known}:
            path = shelf.add(replace(seen, values=new))
        lines = witnesses.culprits(study, witnesses.differences(study, shelf.read(), seen))
        if refused := witnesses.unvouched(study, lines):
            if new:
                path.unlink(missing_ok=True)
            raise self._folder.changed_code(refused)

    def _witnesses(self) -> Witnesses:
        study = self._study
        return Witnesses(
            {witnesses.place(study, s, label, k): values for (s, k), label, values in self._seen},
            sorted(f"{witnesses.key_of(study, label)}/{name}" for label, name in self._unsteady),
        )

    def _observe(self, stored: list[Witnesses]) -> None:
        """The first replicates of scenarios that every shard picks alike, as far as time allows."""
        study = self._study
        known = {where.partition("/")[0] for held in stored for where in held.values}
        scenarios = sorted(study.scenarios, key=lambda s: (s.key not in known, s.id))
        waiting = [
            (scenario, k)
            for k in range(_MOST_IN_EACH)
            for scenario in scenarios[:_MOST_SCENARIOS]
            if k == 0 or 8 * k < study.size(scenario)
        ]
        count, start = 1, None
        while batch := waiting[:count]:
            before, waiting = self._spent, waiting[count:]
            self._seen += self._values(batch)
            self._cost = max(self._spent - before, 1e-9) / len(batch)
            if start is None:
                count, start = int(self._cost < _SLOW_SECONDS), self._spent
            else:
                count = min(16 * count, max(0, int((start + _SECONDS - self._spent) / self._cost)))

    def _repeat(self, differ: set[str]) -> None:
        """Finds what differs even within one run, such as a time taken, and so proves nothing."""
        first = {(s.key, k, label): values for (s, k), label, values in self._seen}
        again = [at for at, label, _ in self._seen if label == self._labels[0]]
        count = min(_REPEATED, math.ceil(_SECONDS / self._cost)) * (self._cost < _SLOW_SECONDS)
        again = [at for place, at in enumerate(again) if place < count or at[0].key in differ]
        for (scenario, k), label, values in self._values(again):
            for name in witnesses.differing(first[scenario.key, k, label], values):
                alone = label != DATA and name.startswith("extra|") and name != "extra|reject"
                self._unsteady.add((label, name if alone else EVERY_COLUMN))
        if (DATA, EVERY_COLUMN) in self._unsteady:
            self._unsteady = {(DATA, EVERY_COLUMN)}

    def _values(self, wanted: Sequence[_Replicate]) -> list[tuple[_Replicate, str, Values]]:
        needs, spans = tuple(Need(label, None, KEPT) for label in self._labels), []
        for _, group in groupby(sorted(wanted, key=lambda at: at[0].id), lambda at: at[0].id):
            scenarios, numbers = zip(*group, strict=True)
            spans.append(Span(scenarios[0], min(numbers), max(numbers) + 1, needs))
        found = []
        for scenario, result in self._computed(spans):
            for need, blocks in result.kept.items():
                rows = [
                    dict(zip(b, row, strict=True))
                    for b in blocks
                    for row in zip(*b.values(), strict=True)
                ]
                for k, row in enumerate(rows, result.start):
                    found.append(((scenario, k), need.method, _stored_form(row)))
        return sorted(found, key=lambda item: (item[0][1], item[0][0].id, item[1]))

    def _computed(self, spans: list[Span]) -> list[tuple[Scenario, RangeResult]]:
        """Under keys of their own, so that no worker answers from what it drew before."""
        self._rounds += 1
        by_key = {f"{span.scenario.key}#{self._rounds}": span.scenario for span in spans}
        found: list[tuple[Scenario, RangeResult]] = []

        def receive(result: ChunkResult, backlog: Backlog) -> None:
            self._spent += result.wall_seconds
            found.extend((by_key[each.key], each) for each in result.ranges)

        renamed = {s.key: replace(s, key=key) for key, s in by_key.items()}
        self._pool.run(
            [replace(span, scenario=renamed[span.scenario.key]) for span in spans], receive
        )
        return found

    def _against_records(self, labels: list[str], outdated: set[str]) -> Iterator[Difference]:
        """For methods with no witness, computes the smallest records again.

        Those that now give a test where their records have none are added to `outdated`.
        """
        study = self._study
        labels = [
            k for k in labels if not {(k, EVERY_COLUMN), (DATA, EVERY_COLUMN)} & self._unsteady
        ]
        ranges = self._folder.ranges(study, labels) if labels else {}
        checked, budget = dict.fromkeys(labels, 0), _STORED_SECONDS / self._cost
        # A vectorized function pays for a block with its first replicate.
        budget *= max(recipe.block_size or 1 for recipe in study.recipes)
        scenarios = {scenario.key: scenario for scenario in study.scenarios}
        unchecked = {need.method for stored in ranges.values() for need in stored}
        for (size, key, start), stored in sorted(ranges.items()):
            needs = tuple(
                need
                for need in stored
                if checked[need.method] + size <= _ENOUGH_STORED or not checked[need.method]
            )
            if not needs or size > max(budget, 1):
                continue
            budget -= size
            results = self._computed([Span(scenarios[key], start, start + size, needs)])
            for need in needs:
                now = total(result.tallies[need] for _, result in results)
                if (
                    now.has(keys.TEST)
                    and not stored[need].has(keys.TEST)
                    and stored[need].has_valid
                ):
                    outdated.add(need.method)
                elif self._changed(need.method, stored[need], now):
                    text = f"other results in the replicates {start} to {start + size - 1}"
                    yield Difference(
                        DATA if study.generator.own else need.method, scenarios[key], text
                    )
            for label in {need.method for need in needs}:
                checked[label] += size
                unchecked.discard(label)
        for label in sorted(unchecked):
            self._warn(
                f"The stored replicates of '{label}' would take too long to compute again, so it is "
                "taken to be unchanged. If a file or library that it uses has changed, use a new folder."
            )

    def _changed(self, label: str, was: Tally, now: Tally) -> bool:
        def numbers(tally: Tally) -> Values:
            counted = {
                k: n
                for k, n in tally.counts.items()
                if n and k.startswith((keys.valid(""), keys.hits("")))
            }
            return counted | {k: tally.sums[k] / ONE for k in was.sums.keys() & now.sums.keys()}

        unsteady = tuple(name for own, name in self._unsteady if own == label)
        return any(
            not name.endswith(unsteady) for name in witnesses.differing(numbers(was), numbers(now))
        )


def _stored_form(row: dict[str, float]) -> Values:
    """Without what is missing or goes without saying, either of which depends on the block."""
    return {
        name: float(np.clip(x, -1e308, 1e308))
        for name, x in sorted(row.items(), key=lambda item: item[0].startswith(("lost", "status")))
        if x == x and name != "evidence|" and (x or not name.startswith(("lost|", "status|")))
    }
