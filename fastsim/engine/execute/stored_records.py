"""Checking users' code against a folder's records, from the smallest up.

That serves a folder with no witnesses. It is also done after a change of libraries, which may show
in one replicate of a hundred, as when NumPy 2.5 corrected its binomial numbers.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator

from fastsim.core.status import Status
from fastsim.engine.execute.chunks import Span
from fastsim.engine.execute.trials import Trials
from fastsim.engine.model import keys
from fastsim.engine.model.matching import tested
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.tally import DATA, ONE, Need, Tally, total
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.witnesses import EVERY_COLUMN, Difference, Values, differing

# The replicates of a method that are enough, in a quick and in a thorough check.
_ENOUGH = 64, 20_000
# The time for each method's first record, that for all others, and the most records.
_SECONDS, _FURTHER_SECONDS, _MOST_RANGES = 20.0, 5.0, 200
# One replicate must show in the sum of many.
_RELATIVE = 1e-9


class StoredRecords:
    """`labels` are those of the given methods that have records.

    `outdated` will have those that now give a test, or those of terms, which their records lack.
    """

    def __init__(
        self, folder: Folder, study: ResolvedStudy, labels: Collection[str], thorough: bool
    ) -> None:
        self._study, self._enough = study, _ENOUGH[thorough]
        needs = {k: n for n, k in study.needs().items() if n.method in labels and not n.versus}
        self._scenarios = {scenario.key: scenario for scenario in study.scenarios}
        self._ranges: dict[tuple[int, str, int], dict[Need, Tally]] = {}
        for (scenario, key), start, size, tally in folder.records() if needs else ():
            if scenario in self._scenarios and key in needs:
                self._ranges.setdefault((size, scenario, start), {})[needs[key]] = tally
        self.labels = {need.method for stored in self._ranges.values() for need in stored}
        self.outdated: set[str] = set()

    def differences(
        self,
        trials: Trials,
        cost: float,
        unsteady: set[tuple[str, str]],
        warn: Callable[[str], None],
    ) -> Iterator[Difference]:
        """`cost` is the seconds of a replicate. What is `unsteady` is not compared."""
        study, checked = self._study, Counter[str]()
        labels = {
            k for k in self.labels if not {(k, EVERY_COLUMN), (DATA, EVERY_COLUMN)} & unsteady
        }
        # A vectorized function pays for a whole block with its first replicate.
        cost /= max(recipe.block_size or 1 for recipe in study.recipes)
        began, rounds = trials.seconds, 0
        for (size, key, start), stored in sorted(self._ranges.items()):
            end = trials.seconds - began + size * cost
            further = end < _FURTHER_SECONDS and rounds < _MOST_RANGES
            going = {k for k in labels if further and checked[k] + size <= self._enough}
            going |= {k for k in labels if not checked[k] and (end < _SECONDS or size == 1)}
            needs, scenario = tuple(n for n in stored if n.method in going), self._scenarios[key]
            if not needs:
                continue
            rounds += 1
            checked.update(dict.fromkeys((need.method for need in needs), size))
            results = trials.run([Span(scenario, start, start + size, needs)])
            anew = [each for _, result in results for each in result.tallies.items()]
            timed_out = {need.method for need, t in (*stored.items(), *anew) if _timed_out(t)}
            for need in needs:
                was, now = stored[need], total(result.tallies[need] for _, result in results)
                ignored = tuple(column for label, column in unsteady if label == need.method)
                if need.method in timed_out:
                    continue
                if (now.has(keys.TEST) and not was.has(keys.TEST)) or (
                    tested(now) and not tested(was)
                ):
                    self.outdated.add(need.method)
                elif any(not name.endswith(ignored) for name in _differing(was, now)):
                    text = f"other results in the replicates {start} to {start + size - 1}"
                    yield Difference(need.method, scenario, text, may_be_data=study.generator.own)
        for label in sorted(k for k in labels if not checked[k]):
            warn(
                f"The stored replicates of '{label}' would take too long to compute again, so it "
                "is taken to be unchanged. If a file or a library that it uses has changed, use a "
                "new folder."
            )


def _timed_out(tally: Tally) -> bool:
    """That depends on the machine, and tells nothing of the code."""
    return any(f.cause.startswith(Status.TIME_LIMIT.label) for f in keys.failures(tally.counts))


def _differing(was: Tally, now: Tally) -> list[str]:
    def numbers(tally: Tally) -> Values:
        heads = keys.valid(""), keys.hits("")
        counts = {name: n for name, n in tally.counts.items() if n and name.startswith(heads)}
        return counts | {name: tally.sums[name] / ONE for name in was.sums.keys() & now.sums.keys()}

    return differing(numbers(was), numbers(now), _RELATIVE)
