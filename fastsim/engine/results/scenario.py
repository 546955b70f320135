"""From one scenario's tallies to its rows of the summary, of the failures and of the warnings."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from fastsim.display.records import csv_fields
from fastsim.engine.model import keys
from fastsim.engine.model.bradley import bradley
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import Row, ScenarioSummary
from fastsim.engine.model.tally import Need, Tally
from fastsim.engine.results.measures import Figure, Measures

if TYPE_CHECKING:
    from fastsim.engine.results.kept_measures import KeptReplicates

WHOLE_P_VALUES = (
    "its p-values are only ever 0 or 1. If these are decisions, 1 counts as not rejecting: return "
    '{"reject": ...} instead'
)
# A term, a measure, a level of alpha, the figure, and the replicates that failed.
_Entry = tuple[str | None, str, float | None, Figure, int]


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
        for alpha in (None, *study.alpha):
            _add_troubles(summary, method, tallies[Need(method, None, alpha)], study.exact)
        if study.methods[method].own:
            _add_whole(summary, method, tallies[Need(method)], study.exact)
    for method in study.methods:
        if versus is not None and method != versus:
            summary.rows += _rows(method, versus, entries.paired(method, versus))
    lead = ",".join([scenario.id, *map(csv_fields, scenario.labels.values())])
    summary.csv = "".join([f"{lead},{_csv(row)}\n" for row in summary.rows])
    return summary


def _rows(method: str, versus: str | None, entries: Iterator[_Entry]) -> Iterator[Row]:
    for term, measure, alpha, figure, failed in entries:
        numbers = [x + 0.0 if x == x else None for x in figure[1:5]]
        yield method, versus, term, measure, alpha, *numbers, figure.valid, failed, figure.verdict


def _csv(row: Row) -> str:
    numbers = ",".join(["" if x is None else repr(x) for x in row[5:11]])
    return f"{csv_fields(*row[:5])},{numbers},{csv_fields(row[11])}"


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

    def _judged(self, figure: Figure, nominal: float, covering: bool = False) -> Figure:
        if figure.verdict:
            return figure
        ends = (1 - figure.upper, 1 - figure.lower) if covering else (figure.lower, figure.upper)
        return figure._replace(verdict=bradley(*ends, nominal, self.study.bradley))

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
        adjusts = self.study.size_adjusted and null not in (None, scenario.id)
        if adjusts and (has_test or base.has(keys.part("extra", "statistic"))):
            yield from self._adjusted(str(null), method)
        for term in terms:
            yield from self._estimates(method, base, term)

    def _adjusted(self, null: str, method: str) -> Iterator[_Entry]:
        kept, own = self.kept, self.scenario.id
        assert kept is not None
        tail = kept.null_tail(null, method)
        failed = {name: kept.failed_tests(name, method) for name in (null, own)}
        for alpha in self.study.alpha:
            power, size = tail.adjusted(kept.tests(own, method), alpha)
            yield None, "size_adjusted_power", alpha, power, failed[null if power is size else own]
            yield None, "attained_size", alpha, size, failed[null]

    def _estimates(self, method: str, tally: Tally, term: str) -> Iterator[_Entry]:
        measures, truth = Measures(tally, self.scenario.neglected), self.scenario.truth.get(term)
        estimate, se, limits, extra, error = (
            keys.part(word, term) for word in ("estimate", "se", "limits", "extra", "error")
        )
        found = {}
        if tally.has(estimate):
            found["mean"] = measures.mean(estimate, estimate)
            if truth is not None:
                found["bias"] = measures.mean(estimate, estimate, minus=truth)
            found["empirical_se"] = measures.empirical_se(term)
            if truth is not None:
                found["mse"] = measures.mean(estimate, error)
        elif tally.has(extra):
            found["mean"] = measures.mean(extra, extra)
        if tally.has(se):
            found["model_se"] = measures.model_se(term)
            if tally.has(estimate):
                found["relative_error_in_model_se"] = measures.relative_error_in_model_se(term)
        level = float(tally.firsts.get(keys.level(term), (0, self.study.level))[1])
        if tally.has(limits) and truth is not None:
            found["coverage"] = self._judged(measures.rate(limits), 1 - level, True)
        for measure, figure in found.items():
            yield term, measure, None, figure, tally.attempted - figure.valid
        if tally.has(limits) and tally.has(estimate) and self.kept:
            own = self.scenario.id
            figure = self.kept.bias_eliminated_coverage(own, method, term)
            figure = self._judged(figure, 1 - level, True)
            failed = self.kept.count(own, method) - figure.valid
            yield term, "bias_eliminated_coverage", None, figure, failed

    def paired(self, method: str, versus: str) -> Iterator[_Entry]:
        own, other = self.tallies[Need(method)], self.tallies[Need(versus)]

        def shared(part: str) -> bool:
            return own.has(part) and other.has(part)

        for alpha in self.study.alpha if shared(keys.TEST) else []:
            tally = self.tallies[self.study.paired(method, alpha)]
            figure = Measures(tally, self.scenario.neglected).rate_difference(keys.TEST)
            yield None, "rejection_rate", alpha, figure, tally.attempted - figure.valid
        for term in _terms(own):
            tally = self.tallies[Need(method, versus)]
            measures, known = Measures(tally, self.scenario.neglected), term in self.scenario.truth
            estimate, limits, extra = (keys.part(w, term) for w in ("estimate", "limits", "extra"))
            found = {}
            if shared(estimate):
                found["bias" if known else "mean"] = measures.mean_difference(estimate)
                if known:
                    found["mse"] = measures.mean(estimate, keys.part("error", term))
                found["relative_precision"] = measures.relative_precision(term)
            elif shared(extra):
                found["mean"] = measures.mean_difference(extra)
            if shared(limits) and known:
                found["coverage"] = measures.rate_difference(limits)
            for measure, figure in found.items():
                yield term, measure, None, figure, tally.attempted - figure.valid
