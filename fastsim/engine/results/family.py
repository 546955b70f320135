"""The measures of a method that tests several hypotheses."""

from collections.abc import Iterator, Mapping, Sequence

from fastsim.engine.model import keys
from fastsim.engine.model.hypotheses import ERROR_RATES, FALSE_DISCOVERY, POWERS
from fastsim.engine.model.matching import tested
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import FAMILY, Need, Tally
from fastsim.engine.results.measures import Figure, Measures

# A term, a measure, the figure, the replicates that failed, and whether it is an error rate.
Rate = tuple[str | None, str, Figure, int, bool]


class Family:
    def __init__(
        self, study: ResolvedStudy, scenario: Scenario, tallies: Mapping[Need, Tally]
    ) -> None:
        self._study, self._scenario, self._tallies = study, scenario, tallies

    def _nulls(self, method: str, terms: Sequence[str]) -> dict[str, bool | None]:
        first, stated = self._tallies[Need(method)], self._study.methods[method].hypotheses
        own = [term for term in terms if first.has(keys.part("test", term))]
        return self._scenario.nulls(method, stated, own)

    def _measures(self, need: Need) -> Measures:
        """Where failed tests are accepted, every replicate counts toward every part."""
        tally = self._tallies.get(need) or Tally()
        if self._study.accepts_failures:
            valid = [keys.valid(part) for part in keys.after(keys.valid(""), tally.counts)]
            counts, sums = (
                {**table, **dict.fromkeys(valid, table[keys.ATTEMPTED])}
                if keys.ATTEMPTED in table
                else table
                for table in (tally.counts, tally.sums)
            )
            tally = Tally(counts, sums)
        return Measures(tally, self._scenario.neglected)

    def single(self, method: str, terms: Sequence[str], alpha: float) -> Iterator[Rate]:
        first, nulls = self._tallies[Need(method)], self._nulls(method, terms)
        measures = self._measures(Need(method, None, alpha))
        for term, is_null in nulls.items() if measures.attempted else ():
            part = keys.part("test", term)
            failed = first.attempted - first.counts[keys.valid(part)]
            yield term, "rejection_rate", measures.rate(part), failed, bool(is_null)
        measures = self._measures(Need(method, None, alpha, aspect=FAMILY))
        for name in _defined(nulls) if measures.attempted else ():
            measure = measures.mean_share if name == FALSE_DISCOVERY else measures.rate
            figure = measure(keys.part(name))
            failed = first.attempted - first.counts.get(keys.valid(keys.TEST), 0)
            yield None, name, figure, failed, name in ERROR_RATES and any(nulls.values())

    def paired(
        self, method: str, versus: str, terms: Sequence[str], alpha: float
    ) -> Iterator[Rate]:
        nulls, theirs = (self._nulls(label, terms) for label in (method, versus))
        measures = self._measures(self._study.paired(method, alpha))
        for term in (term for term in nulls if term in theirs):
            figure = measures.rate_difference(keys.part("test", term))
            yield term, "rejection_rate", figure, measures.attempted - figure.valid, False
        measures = self._measures(self._study.paired(method, alpha)._replace(aspect=FAMILY))
        shared = _defined(self._nulls(versus, tested(self._tallies[Need(versus)])))
        for name in (name for name in _defined(nulls) if name in shared and measures.attempted):
            part = keys.part(name)
            is_mean = name == FALSE_DISCOVERY
            figure = measures.mean(part, part) if is_mean else measures.rate_difference(part)
            yield None, name, figure, measures.attempted - figure.valid, False


def _defined(nulls: Mapping[str, bool | None]) -> tuple[str, ...]:
    """There is no power where every hypothesis is true."""
    if not nulls or None in nulls.values():
        return ()
    return ERROR_RATES if all(nulls.values()) else POWERS + ERROR_RATES
