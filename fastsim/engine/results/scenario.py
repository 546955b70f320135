"""From one scenario's tallies to its rows of the summary, of the failures and of the warnings."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

from fastsim.display.records import csv_fields
from fastsim.engine.model import keys
from fastsim.engine.model.bradley import judged
from fastsim.engine.model.looks import look_term
from fastsim.engine.model.matching import estimated, tested
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import Row, ScenarioSummary
from fastsim.engine.model.tally import CUTS, Need, Tally
from fastsim.engine.model.terms import counterparts
from fastsim.engine.results.estimates import Estimates
from fastsim.engine.results.family import Family
from fastsim.engine.results.measures import Figure, Measures

if TYPE_CHECKING:
    from fastsim.engine.results.kept_measures import Adjustment, KeptReplicates

WHOLE_P_VALUES = (
    "its p-values are only ever 0 or 1. If these are decisions, 1 counts as not rejecting: return "
    '{"reject": ...} instead'
)
# A term, a measure, a level of alpha, the figure, and the replicates that failed.
_Entry = tuple[str | None, str, float | None, Figure, int]


class _Stop(NamedTuple):
    """The α that some estimates' rows bear, the `stop` of their tallies, and their measures."""

    alpha: float | None
    stop: float | None
    estimates: Estimates


def summarise(
    study: ResolvedStudy,
    scenario: Scenario,
    tallies: Mapping[Need, Tally],
    kept: "KeptReplicates | None" = None,
) -> ScenarioSummary:
    """Without kept replicates this needs nothing of other scenarios, so a worker can do it."""
    entries, versus = _Entries(study, scenario, tallies, kept), study.compare_to
    summary = ScenarioSummary([], [], [], "")
    for method in study.methods:
        summary.rows += _rows(method, None, entries.single(method))
        _add_troubles(summary, method, _most_troubled(study, method, tallies), study.exact)
        for alpha in study.alpha:
            _add_troubles(summary, method, tallies[Need(method, None, alpha)], study.exact)
        if study.methods[method].own:
            _add_whole(summary, method, tallies[Need(method)], study.exact)
    for method in study.methods:
        if versus is not None and method != versus:
            summary.rows += _rows(method, versus, entries.paired(method, versus))
    if scenario.point:
        summary.attempted = {method: tallies[Need(method)].attempted for method in study.methods}
        summary.levels = entries.levels
    is_one_of_many = scenario.point and scenario.point.count > 1
    return summary if is_one_of_many else with_csv(summary, scenario)


def with_csv(summary: ScenarioSummary, scenario: Scenario) -> ScenarioSummary:
    lead = ",".join([scenario.id, *map(csv_fields, scenario.labels.values())])
    summary.csv = "".join([f"{lead},{_csv(row)}\n" for row in summary.rows])
    return summary


def _rows(method: str, versus: str | None, entries: Iterator[_Entry]) -> Iterator[Row]:
    return (as_row((method, versus, *entry[:3]), *entry[3:]) for entry in entries)


def as_row(what: Row, figure: Figure, failed: int) -> Row:
    numbers = [x + 0.0 if x == x else None for x in figure[1:5]]
    return *what, *numbers, figure.valid, failed, figure.verdict


def _csv(row: Row) -> str:
    numbers = ",".join(["" if x is None else repr(x) for x in row[5:11]])
    return f"{csv_fields(*row[:5])},{numbers},{csv_fields(row[11])}"


def _most_troubled(study: ResolvedStudy, method: str, tallies: Mapping[Need, Tally]) -> Tally:
    """Where trials stop depends on α, so each trouble is shown as at the α that has most of it."""
    found = tallies[Need(method)]
    for stop in study.further_stops(method):
        other = tallies[Need(method, stop=stop)]
        counts, firsts = dict(found.counts), dict(found.firsts)
        for name in (name for name in other.firsts if keys.has_troubles([name])):
            if other.counts[name] > counts.get(name, 0):
                counts[name], firsts[name] = other.counts[name], other.firsts[name]
        valid = {keys.valid(part) for part in keys.after(keys.valid(""), other.counts)}
        counts |= {
            name: min(other.counts[name], counts.get(name, found.attempted)) for name in valid
        }
        found = Tally(counts, found.sums, firsts)
    return found


def _add_troubles(summary: ScenarioSummary, method: str, tally: Tally, exact: bool) -> None:
    if not keys.has_troubles(tally.firsts):
        return

    def probability(trouble: str, part: str | None = None) -> list[float | None]:
        return [Measures(tally).probability(trouble, part)] if exact else []

    counts, names = tally.counts, sorted(tally.counts)
    failures = list(keys.failures(names))
    lost = sum(counts[failure.key] for failure in failures if failure.word == keys.ALL)
    for failure in failures:
        word, cause, term = failure
        part = keys.part(word, term)
        valid = counts.get(keys.valid(part), tally.attempted - lost)
        first, message = tally.firsts[failure.key]
        what = method, word, term or None, cause
        numbers = counts[failure.key], tally.attempted, valid, first
        summary.failures.append((*what, *numbers, message or None, *probability(failure.key, part)))
    for text in keys.after(keys.warning(""), names):
        name = keys.warning(text)
        summary.warnings.append(
            (method, text, counts[name], tally.attempted, tally.firsts[name][0], *probability(name))
        )


def _add_whole(summary: ScenarioSummary, method: str, tally: Tally, exact: bool) -> None:
    """The summary keeps this warning only if the method has it in every scenario."""
    count, valid = tally.counts.get(keys.WHOLE), tally.counts.get(keys.valid(keys.TEST))
    if count and count == valid and not tally.has(keys.part("extra", "reject")):
        row = method, WHOLE_P_VALUES, count, tally.attempted, tally.firsts[keys.WHOLE][0]
        summary.warnings.append((*row, Measures(tally).probability(keys.WHOLE)) if exact else row)


def _terms(tally: Tally) -> list[str]:
    """The terms and other numbers as the method lists them, whichever block came first."""
    terms = keys.after(keys.order(""), tally.firsts)
    return sorted(terms, key=lambda term: (tally.firsts[keys.order(term)], term))


class _Entries:
    def __init__(
        self,
        study: ResolvedStudy,
        scenario: Scenario,
        tallies: Mapping[Need, Tally],
        kept: "KeptReplicates | None",
    ) -> None:
        self.study, self.scenario, self.tallies, self.kept = study, scenario, tallies, kept
        self._adjustments: dict[tuple[str, float], Adjustment] = {}
        self.levels: dict[tuple[str, str | None], float] = {}
        self._family = Family(study, scenario, tallies)

    def _by_stop(self, method: str, versus: str | None = None) -> Iterator[_Stop]:
        """Estimates bear an α only if they differ by it, as with interim looks and several α's."""
        further = self.study.further_stops(method, versus)
        for stop in (None, *further):
            alpha = (stop or self.study.alpha[0]) if further else None
            yield _Stop(alpha, stop, Estimates(self.study, self.scenario, self.tallies, stop))

    def _first(self, method: str, at: _Stop) -> Tally:
        return self.tallies.get(Need(method, stop=at.stop)) or self.tallies[Need(method)]

    def _judged(self, figure: Figure, alpha: float | None, level: float | None = None) -> Figure:
        if figure.verdict:
            return figure
        return figure._replace(verdict=judged(*figure[3:5], alpha, level, self.study.bradley))

    def single(self, method: str) -> Iterator[_Entry]:
        scenario, base = self.scenario, self.tallies[Need(method)]
        null, terms = scenario.null_for(method), _terms(base)
        has_test = base.has(keys.TEST) or not terms
        for alpha in self.study.alpha if has_test else []:
            tally = self.tallies[Need(method, None, alpha)]
            measures, attempted = Measures(tally, scenario.neglected), tally.attempted
            figure = measures.rate(keys.TEST) if attempted else Figure.undefined(0, "not run yet")
            failed = attempted - figure.valid
            bounds = measures.bounds(keys.TEST) if failed else []
            figure = bounds[0] if failed and self.study.accepts_failures else figure
            figure = self._judged(figure, alpha) if null == scenario.id else figure
            yield None, "rejection_rate", alpha, figure, failed
            for end, bound in zip(("min", "max"), bounds, strict=False):
                yield None, f"rejection_rate_{end}", alpha, bound, 0
            yield from self._stops(method, alpha, tally)
            rates = self._family.single(method, terms, alpha) if tested(base) else ()
            for term, measure, figure, failed, is_error in rates:
                shown = self._judged(figure, alpha) if is_error else figure
                yield term, measure, alpha, shown, failed
        adjusts = self.study.size_adjusted and null not in (None, scenario.id)
        if adjusts and (has_test or base.has(keys.part("extra", "statistic"))):
            yield from self._adjusted(str(null), method)
        yield from self._cuts(method, None)
        for at in self._by_stop(method):
            for term in _terms(self._first(method, at)) if at.stop else terms:
                yield from self._of_term(method, at, term)

    def _stops(self, method: str, alpha: float, tally: Tally) -> Iterator[_Entry]:
        """Of the same replicates as the rejection rate, which those for efficacy add up to."""
        if not (looks := self.study.methods[method].looks):
            return
        valid = tally.counts.get(keys.valid(keys.TEST), 0)
        whole = tally.attempted if self.study.accepts_failures else valid
        for reason, limits in ((keys.EFFICACY, looks.shares), (keys.FUTILITY, looks.futility)):
            for look in range(1, len(limits) + 1):
                figure = Figure.rate(tally.counts.get(keys.stops(reason, look), 0), whole)
                yield look_term(look), reason, alpha, figure, tally.attempted - valid

    def _adjusted(self, null: str, method: str) -> Iterator[_Entry]:
        kept, own = self.kept, self.scenario.id
        assert kept is not None
        tail = kept.null_tail(null, method)
        failed = {name: kept.failed_tests(name, method) for name in (null, own)}
        for alpha in self.study.alpha:
            self._adjustments[method, alpha] = tail.adjustment(kept.tests(own, method), alpha)
            power, size = self._adjustments[method, alpha][:2]
            yield None, "size_adjusted_power", alpha, power, failed[null if power is size else own]
            yield None, "attained_size", alpha, size, failed[null]

    def _cuts(self, method: str, versus: str | None) -> Iterator[_Entry]:
        for measure in (m for m in (keys.RIGHT_CUTS, keys.WRONG_CUT) if m in self.study.measures):
            for alpha in self.study.alpha:
                tally = self.tallies.get(Need(method, versus, alpha, aspect=CUTS))
                if tally and tally.has(keys.part(measure)):
                    figure = Measures(tally).cuts(measure, paired=versus is not None)
                    yield None, measure, alpha, figure, tally.attempted - figure.valid

    def _of_term(self, method: str, at: _Stop, term: str) -> Iterator[_Entry]:
        found, own = at.estimates.single(method, term), self.scenario.id
        tally = self._first(method, at)
        if self.kept and tally.has(keys.part("estimate", term)):
            from fastsim.engine.results.stops import at_stop

            kept = at_stop(self.kept, at.stop)
            count, truth = kept.count(own, method), self.scenario.estimand(method, term).value
            if tally.has(keys.part("limits", term)):
                figure = kept.bias_eliminated_coverage(own, method, term)
                found["bias_eliminated_coverage"] = figure, count
            if truth is not None and "median_bias" in self.study.measures:
                found["median_bias"] = kept.median_bias(own, method, term, truth), count
        level = float(tally.firsts.get(keys.level(term), (0, self.study.level))[1])
        self.levels[method, term] = level
        for measure, (figure, attempted) in found.items():
            shown = self._judged(figure, None, level) if "coverage" in measure else figure
            yield term, measure, at.alpha, shown, attempted - figure.valid

    def paired(self, method: str, versus: str) -> Iterator[_Entry]:
        """After `single` for both."""
        own, other = self.tallies[Need(method)], self.tallies[Need(versus)]
        for alpha in self.study.alpha if own.has(keys.TEST) and other.has(keys.TEST) else []:
            tally = self.tallies[self.study.paired(method, alpha)]
            figure = Measures(tally, self.scenario.neglected).rate_difference(keys.TEST)
            yield None, "rejection_rate", alpha, figure, tally.attempted - figure.valid
            rates = self._family.paired(method, versus, _terms(own), alpha) if tested(own) else ()
            for term, measure, figure, failed, _ in rates:
                yield term, measure, alpha, figure, failed
        for alpha in self.study.alpha if self.study.pairs_all else []:
            if self.kept and {(method, alpha), (versus, alpha)} <= self._adjustments.keys():
                both = {label: self._adjustments[label, alpha] for label in (method, versus)}
                figure = self.kept.adjusted_difference(self.scenario.id, both, alpha)
                failed = max(0, min(own.attempted, other.attempted) - figure.valid)
                yield None, "size_adjusted_power", alpha, figure, failed
        yield from self._cuts(method, versus)
        for at in self._by_stop(method, versus):
            yield from self._paired_terms(method, versus, at)

    def _paired_terms(self, method: str, versus: str, at: _Stop) -> Iterator[_Entry]:
        own, other = self._first(method, at), self._first(versus, at)
        terms = _terms(own)
        named = counterparts(estimated(own), estimated(other)) if terms else {}
        for term in terms:
            match = named.get(term, term) if self.study.pairs_all else term
            found = at.estimates.paired(method, versus, term, match)
            for measure, (figure, attempted) in found.items():
                yield term, measure, at.alpha, figure, attempted - figure.valid
