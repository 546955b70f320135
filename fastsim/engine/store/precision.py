"""Running to a precision: where a method may stop, and whether it does.

It stops only at a checkpoint, and by the tallies of exactly the replicates before that one, so
neither workers nor shards nor interruptions can change the answer.
"""

import bisect
import math
from collections.abc import Iterator, Sequence

from fastsim.engine.model import keys
from fastsim.engine.model.matching import changed_terms, estimated, has_limits
from fastsim.engine.model.moments import Moments, wilson
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import FAMILY, TRUTH, Need, Tally
from fastsim.engine.store.ledger import Ledger

_FIRST = 256
# A shard that sees only its own share stops when that is this many standard errors past doubt.
_SURE = 6.0


def checkpoints(replicates: int) -> list[int]:
    """256, 320, 384, 448, 512, 640, ...: each is at most a quarter past the one before."""
    found, point = [], _FIRST
    while point < replicates:
        found.append(point)
        point += 1 << (point.bit_length() - 3)
    return [*found, replicates]


def spans_none(points: Sequence[int], start: int, stop: int) -> bool:
    """Whether a range has no checkpoint inside it. The last one is only the limit."""
    after = bisect.bisect_right(points, start)
    return after >= len(points) - 1 or points[after] >= stop


class Stopping:
    """Remembers, for each scenario and method, the last checkpoint that missed the target."""

    def __init__(self, study: ResolvedStudy, ledger: Ledger) -> None:
        self.study, self.ledger = study, ledger
        self.points = checkpoints(study.replicates) if study.target_mcse else []
        self._passed: dict[tuple[str, str], tuple[int, list[Tally]]] = {}
        self._ended: set[tuple[str, str]] = set()

    def _units(self, scenario: Scenario, method: str) -> list[tuple[str, str]]:
        """The method's first tally, those of its rejections, and that against other truths."""
        needs = [Need(method, None, level) for level in (None, *self.study.alpha)]
        if self.study.methods[method].hypotheses.adjust:
            needs += [Need(method, None, alpha, aspect=FAMILY) for alpha in self.study.alpha]
        needs.append(Need(method, aspect=TRUTH))
        return [scenario.unit(need, self.study.key(need)) for need in needs]

    def _judged(self, scenario: Scenario, method: str, totals: list[Tally]) -> list[Tally]:
        """Those that count. A coverage counts only if it is of the term's estimand."""
        first, *levels, anew = totals
        terms = estimated(first)
        stale = {
            keys.hits(keys.part("limits", term))
            for term in terms
            if scenario.estimand(method, term).value != scenario.truth.get(term)
        }
        counts = {name: count for name, count in first.counts.items() if name not in stale}
        covers = has_limits(first, changed_terms(scenario, method, terms))
        return [Tally(counts, first.sums), *levels, *[anew] * covers]

    def goal(self, scenario: Scenario, method: str) -> int:
        """Where the method stops, or else the first checkpoint at which that cannot yet be told."""
        if not self.study.target_mcse:
            return self.study.size(scenario)
        units = self._units(scenario, method)
        index, totals = self._passed.get((scenario.key, method), (0, [Tally()] * len(units)))
        while index < len(self.points) - 1:
            start, stop = self.points[index - 1] if index else 0, self.points[index]
            totals = [
                t + self.ledger.total(u, stop, start) for t, u in zip(totals, units, strict=True)
            ]
            judged = self._judged(scenario, method, totals)
            if any(tally.attempted != stop for tally in judged):
                break
            if _largest_error(judged, self.study.accepts_failures) <= self.study.target_mcse:
                break
            index += 1
            self._passed[scenario.key, method] = index, totals
        return self.points[index]

    def may_go_on(self, scenario: Scenario, method: str, checkpoint: int) -> bool:
        """For a shard: whether the method may need replicates past this checkpoint."""
        name = scenario.key, method
        if checkpoint and name not in self._ended:
            goal = self.goal(scenario, method)
            known = all(tally.attempted == goal for tally in self._totals(scenario, method, goal))
            if goal <= checkpoint and (known or self._surely_enough(scenario, method, checkpoint)):
                self._ended.add(name)
        return name not in self._ended

    def _totals(self, scenario: Scenario, method: str, stop: int) -> list[Tally]:
        totals = [self.ledger.total(unit, stop) for unit in self._units(scenario, method)]
        return self._judged(scenario, method, totals)

    def _surely_enough(self, scenario: Scenario, method: str, replicates: int) -> bool:
        """Whether the replicates at hand put it past doubt that this many reach the target."""
        totals, errors = self._totals(scenario, method, replicates), []
        for hits, valid, attempted in _rates(totals, self.study.accepts_failures):
            low, high = wilson(hits, valid, _SURE)
            worst = min(max(0.5, low), high)
            usable = replicates * wilson(valid, attempted, _SURE)[0]
            errors.append(math.sqrt((worst * (1 - worst) + 2 / usable) / usable))
        return bool(errors) and max(errors) <= (self.study.target_mcse or 0)


def _rates(totals: Sequence[Tally], accepts_failures: bool) -> Iterator[tuple[int, int, int]]:
    """Rejections and coverages: hits, the denominator and attempts."""
    for tally in totals:
        for part in keys.after(keys.hits(""), tally.counts):
            over_all = accepts_failures and not part.startswith(keys.part("limits"))
            if valid := tally.attempted if over_all else tally.counts[keys.valid(part)]:
                yield tally.counts[keys.hits(part)], valid, tally.attempted


def _largest_error(totals: Sequence[Tally], accepts_failures: bool) -> float:
    """Of the method's rates, or if it has none, of its means.

    A rate gains two successes and two failures first (Agresti and Coull 1998), or one that happens
    to be 0 or 1 at an early checkpoint would look perfectly precise.
    """
    errors = []
    for hits, valid, _ in _rates(totals, accepts_failures):
        rate = (hits + 2) / (valid + 4)
        errors.append(math.sqrt(rate * (1 - rate) / valid))
    if not errors:
        averaged = keys.part("estimate"), keys.part("extra")
        parts = [q for q in keys.after(keys.total(""), totals[0].sums) if q.startswith(averaged)]
        errors = [Moments(totals[0]).error_of_mean(part, part) for part in parts]
    return max(errors) if errors and not any(map(math.isnan, errors)) else math.inf
