"""The summary of a scenario with a prior, from those of its points."""

import math
from collections.abc import Iterator, Sequence

from fastsim.engine.model.bradley import VERDICTS, judged
from fastsim.engine.model.hypotheses import FAMILYWISE, POWERS
from fastsim.engine.model.keys import ALL
from fastsim.engine.model.points import Point
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.summary import Row, ScenarioSummary
from fastsim.engine.results.measures import Figure, stratified_rate
from fastsim.engine.results.scenario import as_row, with_csv
from fastsim.report.measures import MEASURES

# Points with no valid replicate are left out, as failed replicates are, up to this weight.
_MOST_LEFT_OUT = 0.01
# Measures that are no means are biased in small samples, and are not known to have a cure.
_ROUGH = "median_bias", "bias_eliminated_coverage"
_ENOUGH_FOR_ROUGH = 100
_BOUNDS = "rejection_rate_min", "rejection_rate_max"

# A method, the one that it is compared to, a term, a measure and a level.
_Key = tuple[str, str | None, str | None, str, float | None]
_Weighted = list[tuple[float, Figure]]


def average(
    study: ResolvedStudy, scenario: Scenario, parts: Sequence[tuple[Point, ScenarioSummary]]
) -> ScenarioSummary:
    if len(parts) == 1:
        return parts[0][1]
    tables = [_completed({row[:5]: row for row in summary.rows}) for _, summary in parts]
    shown = {row[:5] for _, summary in parts for row in summary.rows}
    levels = {name: x for _, summary in parts for name, x in summary.levels.items()}
    found: dict[_Key, Figure] = {}
    rows = []
    for key in _in_order([list(table) for table in tables]):
        if key not in shown:
            continue
        # A point whose replicates were all lost has no rows of estimates.
        own = [
            (point, table.get(key) or as_row(key, Figure.undefined(0), summary.attempted[key[0]]))
            for (point, summary), table in zip(parts, tables, strict=True)
        ]
        figures = [(point.weight, _figure(row)) for point, row in own]
        figure = found[key] = _averaged(study, key, figures, found)
        verdicts = {f.verdict for _, f in figures if f.value == f.value}
        if verdicts and not figure.verdict and verdicts <= VERDICTS:
            level = levels.get((key[0], key[2])) if "coverage" in key[3] else None
            figure = figure._replace(verdict=judged(*figure[3:5], key[4], level, study.bradley))
        rows.append(as_row(key, figure, sum(row[10] for _, row in own)))
    return with_csv(ScenarioSummary(rows, *_troubles(study, parts), ""), scenario)


def _completed(rows: dict[_Key, Row]) -> dict[_Key, Row]:
    """With the rows that go without saying at one point, as another may have them."""
    found = {}
    for key, row in rows.items():
        method, versus, term, measure, alpha = key
        if measure == FAMILYWISE:
            nothing = Figure.rate(0, row[9])
            for lacking in (k for name in POWERS if (k := (*key[:3], name, alpha)) not in rows):
                found[lacking] = as_row(lacking, nothing, row[10])
        found[key] = row
        if (measure, versus, term) == ("rejection_rate", None, None):
            found |= {(method, None, None, name, alpha): (*row[:10], 0, None) for name in _BOUNDS}
    return found


def _in_order(lists: Sequence[list[_Key]]) -> list[_Key]:
    return list(dict.fromkeys(key for keys in sorted(lists, key=len, reverse=True) for key in keys))


def _figure(row: Row) -> Figure:
    value, mcse, lower, upper = (math.nan if x is None else x for x in row[5:9])
    return Figure(row[9], value, mcse, lower, upper, row[11])


def _averaged(
    study: ResolvedStudy, key: _Key, figures: _Weighted, found: dict[_Key, Figure]
) -> Figure:
    measure, valid = key[3], sum(figure.valid for _, figure in figures)
    known = [(weight, figure) for weight, figure in figures if figure.value == figure.value]
    if measure == "relative_error_in_model_se":
        model, empirical = (found[*key[:3], name, key[4]] for name in ("model_se", "empirical_se"))
        return _relative_error(model, empirical)
    if (whole := math.fsum(weight for weight, _ in known)) < 1 - _MOST_LEFT_OUT:
        reason = next(f.verdict for _, f in figures if f.value != f.value) or "undefined: none"
        return Figure(valid, verdict=reason + " at a point of the prior" * bool(valid))
    is_rough = measure in _ROUGH or measure in study.own_measures
    if is_rough and not study.exact and valid < _ENOUGH_FOR_ROUGH * len(figures):
        return Figure.undefined(
            valid, f"the prior needs {_ENOUGH_FOR_ROUGH * len(figures):,} replicates"
        )
    known = [(weight / whole, figure) for weight, figure in known]
    if study.exact:
        parts = ((w * f.value, w * f.lower, w * f.upper) for w, f in known)
        value, lower, upper = map(math.fsum, zip(*parts, strict=True))
        return Figure(valid, value, 0.0, lower, upper)
    if measure == "relative_precision":
        return _of_ratios(valid, known)
    if measure == "empirical_se":
        known = [(weight / _expected_sd(figure.valid), figure) for weight, figure in known]
    is_rate = measure in MEASURES and MEASURES[measure].is_rate
    figure = _sum(valid, known, is_rate)
    return stratified_rate(figure) if is_rate and key[1] is None else figure


def _sum(valid: int, figures: _Weighted, is_rate: bool = False) -> Figure:
    """A binomial error has the divisor n, which at a point with few replicates is too large."""
    variances = (
        (weight * f.mcse) ** 2 * (f.valid / (f.valid - 1) if is_rate and f.valid > 1 else 1)
        for weight, f in figures
        if f.valid > 1 or f.mcse == f.mcse
    )
    value = math.fsum(weight * figure.value for weight, figure in figures)
    return Figure.normal(valid, value, math.sqrt(math.fsum(variances)))


def _expected_sd(n: int) -> float:
    """Of n standard normal values."""
    return math.sqrt(2 / (n - 1)) * math.exp(math.lgamma(n / 2) - math.lgamma((n - 1) / 2))


def _relative_error(model: Figure, empirical: Figure) -> Figure:
    if model.verdict or empirical.verdict:
        return empirical if empirical.verdict else model
    if not (empirical.value and model.value):
        return Figure.undefined(empirical.valid, "the estimates do not vary")
    ratio = model.value / empirical.value
    error = ratio * math.hypot(model.mcse / model.value, empirical.mcse / empirical.value)
    return Figure.normal(min(model.valid, empirical.valid), 100 * (ratio - 1), 100 * error)


def _of_ratios(valid: int, percentages: _Weighted) -> Figure:
    """A ratio of two variances is unbiased on the log scale, so this is the geometric mean."""
    if any(figure.value <= -100 for _, figure in percentages):
        return Figure.undefined(valid, "the estimates do not vary at a point of the prior")
    logs = [
        (weight, Figure(f.valid, math.log1p(f.value / 100), f.mcse / (100 + f.value)))
        for weight, f in percentages
    ]
    mean = _sum(valid, logs)
    return Figure.normal(
        valid, 100 * math.expm1(mean.value), 100 * math.exp(mean.value) * mean.mcse
    )


def _troubles(
    study: ResolvedStudy, parts: Sequence[tuple[Point, ScenarioSummary]]
) -> tuple[list[Row], list[Row]]:
    """The failures and the warnings, with their counts added."""
    attempted: dict[str, int] = {}
    for _, summary in parts:
        for method, count in summary.attempted.items():
            attempted[method] = attempted.get(method, 0) + count

    def grouped(table: str, names: int) -> Iterator[tuple[Row, list[tuple[Point, Row]]]]:
        groups: dict[Row, list[tuple[Point, Row]]] = {}
        for point, summary in parts:
            for row in getattr(summary, table):
                groups.setdefault(row[:names], []).append((point, row[names:]))
        yield from sorted(groups.items(), key=lambda item: [*study.methods].index(item[0][0]))

    def probability(rows: list[tuple[Point, Row]]) -> list[float]:
        return [math.fsum(p.weight * (row[-1] or 0) for p, row in rows)] if study.exact else []

    failures, warnings = [], []

    def invalid(what: Row) -> int:
        """Where a part has no failure of its own, it lacks just the replicates that were lost."""
        lacking = (
            [r[5] - r[6] for r in summary.failures if r[:3] in (what[:3], (what[0], ALL, None))]
            for _, summary in parts
        )
        return sum(max(counts, default=0) for counts in lacking)

    for what, rows in grouped("failures", 4):
        first, message = min((point.numbered(row[3]), row[4]) for point, row in rows)
        count, total = sum(row[0] for _, row in rows), attempted[what[0]]
        valid = total - invalid(what)
        failures.append((*what, count, total, valid, first, message, *probability(rows)))
    for what, rows in grouped("warnings", 2):
        first, count = min(p.numbered(row[2]) for p, row in rows), sum(row[0] for _, row in rows)
        warnings.append((*what, count, attempted[what[0]], first, *probability(rows)))
    return failures, warnings
