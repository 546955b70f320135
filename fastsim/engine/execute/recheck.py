"""Before a run adds to a folder: does users' code still give what the folder holds?"""

import math
from collections.abc import Callable, Collection, Sequence
from itertools import groupby

from fastsim.engine.execute.chunks import RangeResult, Span
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.stored_records import StoredRecords
from fastsim.engine.execute.trials import Trials
from fastsim.engine.model.software import software
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import DATA, KEPT, Need
from fastsim.engine.store import witnesses
from fastsim.engine.store.files import remove_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.witnesses import EVERY_COLUMN, Values, Witnesses

_MOST_SCENARIOS, _MOST_IN_EACH, _REPEATED = 64, 8, 4
# The time for all witnesses but the first, which also pays for imports. After a first one as slow
# as the second figure, there are no others.
_SECONDS, _SLOW_SECONDS = 1.0, 10.0

_Replicate = tuple[Scenario, int]


class Recheck:
    """`compare` comes before the folder is claimed, and `deposit` before any record is written.

    `computed` has the witnesses' tallies, so that a run need not compute those replicates again.
    """

    def __init__(self, folder: Folder, pool: Pool, warn: Callable[[str], None]) -> None:
        self._folder, self._study, self._warn = folder, pool.study, warn
        self._trials, self._labels = Trials(pool), witnesses.watched(pool.study)
        self._seen: list[tuple[_Replicate, str, Values]] = []
        self._unsteady: set[tuple[str, str]] = set()
        # The seconds of one replicate.
        self._cost = 0.0
        self.computed: list[tuple[Scenario, RangeResult]] = []

    def compare(self, recompute: bool, is_shard: bool = False) -> None:
        """Refuses a difference. With `recompute`, it retires the results that it affects."""
        if not self._labels:
            return
        study, folder = self._study, self._folder
        folder.check(study, recompute)
        stored, has_results = folder.witnesses.read(), folder.has_results(study)
        known = {where.split("/")[1] for held in stored for where in held.values}
        upgraded = software(study) not in folder.writers()
        unknown = [
            k for k in self._labels if k != DATA and (upgraded or study.methods[k].key not in known)
        ]
        old = StoredRecords(folder, study, unknown, thorough=upgraded)
        self._observe(stored)
        differ = {d.scenario.key for d in witnesses.differences(study, stored, self._witnesses())}
        if differ or is_shard or old.labels:
            self._repeat(differ)
        found = list(witnesses.differences(study, stored, self._witnesses()))
        found += old.differences(self._trials, self._cost, self._unsteady, self._warn)
        lines = witnesses.culprits(study, found)
        changed = witnesses.unvouched(study, lines)
        if not recompute and (refused := [changed[k] for k in changed if has_results(k or None)]):
            raise folder.changed_code(study, refused)
        for label in sorted(lines.keys() - changed.keys()):
            self._warn(
                f"{lines[label]}. Its declared version is the same, so the results are kept."
            )
        for label, column in sorted(self._unsteady):
            if column == EVERY_COLUMN and has_results(label or None):
                self._warn(
                    f"'{witnesses.part_of(study, label).name}' gives other results each time, so a "
                    "change in it would go unnoticed. Take its random numbers from rng."
                )
        if changed or old.outdated:
            folder.retire(study, {*changed, *old.outdated})

    def deposit(self) -> None:
        """Stores what is new. A shard that began at the same moment shows only now."""
        if not self._seen:
            return
        study, shelf, seen = self._study, self._folder.witnesses, self._witnesses()
        known = {where for held in shelf.read() for where in held.values}
        new = {where: values for where, values in seen.values.items() if where not in known}
        path = shelf.add(Witnesses(new, seen.unsteady)) if new or seen.unsteady else None
        lines = witnesses.culprits(study, witnesses.differences(study, shelf.read(), seen))
        if refused := witnesses.unvouched(study, lines):
            if path:
                remove_file(path)
            raise self._folder.changed_code(study, list(refused.values()))

    def _witnesses(self) -> Witnesses:
        study = self._study
        return Witnesses(
            {witnesses.place(study, s, label, k): values for (s, k), label, values in self._seen},
            sorted(f"{witnesses.key_of(study, label)}/{name}" for label, name in self._unsteady),
        )

    def _observe(self, stored: list[Witnesses]) -> None:
        """The first replicates of scenarios that every shard picks alike, as far as time allows."""
        study, trials = self._study, self._trials
        known = {where.partition("/")[0] for held in stored for where in held.values}
        scenarios = sorted(study.scenarios, key=lambda s: (s.key not in known, s.id))
        waiting = [
            (scenario, k)
            for k in range(_MOST_IN_EACH)
            for scenario in scenarios[:_MOST_SCENARIOS]
            if 4 * k < study.size(scenario)
        ]
        count, end = 1, None
        while batch := waiting[:count]:
            before, waiting = trials.seconds, waiting[count:]
            results = self._compute(batch, study.needs())
            self.computed += results
            self._seen += _values(results, self._labels)
            self._cost = max(trials.seconds - before, 1e-9) / len(batch)
            if end is None:
                count, end = int(self._cost < _SLOW_SECONDS), trials.seconds + _SECONDS
            else:
                count = min(16 * count, max(0, int((end - trials.seconds) / self._cost)))

    def _repeat(self, differ: set[str]) -> None:
        """Finds what differs even within one run, such as a time taken, and so proves nothing."""
        first = {(s.key, k, label): values for (s, k), label, values in self._seen}
        again = [at for at, label, _ in self._seen if label == self._labels[0]]
        count = min(_REPEATED, math.ceil(_SECONDS / self._cost)) * (self._cost < _SLOW_SECONDS)
        again = [at for place, at in enumerate(again) if place < count or at[0].key in differ]
        for (scenario, k), label, values in _values(self._compute(again), self._labels):
            for name in witnesses.differing(first[scenario.key, k, label], values):
                alone = label != DATA and name.startswith("extra|") and name != "extra|reject"
                self._unsteady.add((label, name if alone else EVERY_COLUMN))
        if (DATA, EVERY_COLUMN) in self._unsteady:
            self._unsteady = {(DATA, EVERY_COLUMN)}

    def _compute(
        self, wanted: Sequence[_Replicate], tallies: Collection[Need] = ()
    ) -> list[tuple[Scenario, RangeResult]]:
        """The replicates that are wanted of a scenario follow one another."""
        needs = (*(Need(label, None, KEPT) for label in self._labels), *tallies)
        spans = []
        for _, group in groupby(sorted(wanted, key=lambda at: at[0].id), lambda at: at[0].id):
            scenarios, numbers = zip(*group, strict=True)
            spans.append(
                Span(scenarios[0], min(numbers), max(numbers) + 1, (*dict.fromkeys(needs),))
            )
        return self._trials.run(spans)


def _values(
    results: list[tuple[Scenario, RangeResult]], labels: list[str]
) -> list[tuple[_Replicate, str, Values]]:
    """In an order that does not depend on the workers, so that equal files get one name."""
    found = [
        ((scenario, k), label, values)
        for scenario, result in results
        for label in labels
        for k, values in enumerate(
            witnesses.rows(result.kept[Need(label, None, KEPT)]), result.start
        )
    ]
    return sorted(found, key=lambda item: (item[0][1], item[0][0].id, item[1]))
