"""The true values that estimates are judged against, and where each comes from."""

from collections.abc import Iterable, Sequence

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.model.study import Estimand, Scenario
from fastsim.report.digest import Digest
from fastsim.report.selection import level_text

SOURCES = {
    "generator": "the generator's own",
    "stated": "stated in the study",
    "large-sample": "the method's large-sample value (its fit to the population)",
    "prior": "that at each point of the prior",
}
_MARKS = {"generator": "", "stated": "§", "large-sample": "*", "prior": "¶"}
_MOST_NAMED = 4


def named(names: Iterable[str]) -> str:
    found = list(dict.fromkeys(names))
    hidden = len(found) - _MOST_NAMED
    return ", ".join(found[:_MOST_NAMED]) + f" and {hidden:,} more" * (hidden > 0)


class Sources:
    """Of the true values behind some records. Where they differ, a mark tells them apart."""

    def __init__(self, digest: Digest, records: Iterable[Record]) -> None:
        self._digest, self._methods = digest, dict[str, list[str]]()
        for record in records:
            for method, source in self._behind(record):
                self._methods.setdefault(source, []).append(method)

    def _behind(self, record: Record) -> list[tuple[str, str]]:
        if not (record["term"] and self._digest.measure(record["measure"]).needs_truth):
            return []
        source = self._digest.estimand(record).source
        return [(self._digest.short_labels[record["method"]], source)] if source in SOURCES else []

    def mark(self, record: Record) -> str:
        if len(self._methods) < 2:
            return ""
        return "".join(_MARKS[source] for _, source in self._behind(record))

    def notes(self) -> list[str]:
        """For a table whose cells bear the marks."""
        return _key([source for source in SOURCES if source in self._methods])

    def sentence(self) -> str:
        """For a caption, beside which there are no marks."""
        if len(self._methods) < 2:
            return "".join(self.notes())
        names = [{*methods} for methods in self._methods.values()]
        if sum(map(len, names)) > len(set().union(*names)):
            sources = ", or ".join(SOURCES[source] for source in self._methods)
            return f"By scenario and method, the true value is {sources}."
        parts = (f"for {named(methods)}, {SOURCES[s]}" for s, methods in self._methods.items())
        return f"True values: {'; '.join(parts)}."


def _key(sources: Sequence[str]) -> list[str]:
    if len(sources) < 2:
        return [f"Each true value is {SOURCES[source]}." for source in sources]
    parts = (f"{_MARKS[source] or 'unmarked,'} {SOURCES[source]}" for source in sources)
    return [f"True values: {'; '.join(parts)}."]


def estimated(digest: Digest, records: Iterable[Record]) -> list[Record]:
    """One record for each scenario, method and estimated term."""
    found = {(r["scenario"], r["method"], r["term"]): r for r in records}
    return [record for key, record in found.items() if key[1:] in digest.shared_terms]


def lacking_truth(digest: Digest, records: Iterable[Record]) -> list[str]:
    """Why some estimates have no bias or coverage, where the study knows why."""
    reasons: dict[str, list[str]] = {}
    for record in estimated(digest, records):
        if (estimand := digest.estimand(record)).value is None and estimand.why:
            name = f"{record['term']} by {record['method']}"
            reasons.setdefault(estimand.why.rstrip("."), []).append(name)
    return [f"No true value for {named(names)}: {why}." for why, names in reasons.items()]


def estimand_tables(digest: Digest) -> list[Grid]:
    """One for each term that has a true value somewhere."""
    terms: dict[str | None, list[Record]] = {}
    for record in estimated(digest, digest.records):
        terms.setdefault(digest.shared_term(record), []).append(record)
    return [
        _estimand_table(digest, str(term), records)
        for term, records in terms.items()
        if any(digest.estimand(record).source != "none" for record in records)
    ]


def term_notes(digest: Digest, records: Iterable[Record]) -> list[str]:
    """What each method calls a term that they share, if they differ."""
    methods: dict[str, list[str]] = {}
    for term, method in dict.fromkeys((r["term"], r["method"]) for r in records):
        methods.setdefault(term, []).append(digest.short_labels[method])
    if len(methods) > 1 and sum(map(len, methods.values())) > _MOST_NAMED:
        return [f"Each method has its own term: {named(methods)}."]
    parts = [f"{term} for {named(names)}" for term, names in methods.items()]
    return [f"Terms: {'; '.join(parts)}."] if len(parts) > 1 else []


def _estimand_table(digest: Digest, term: str, records: list[Record]) -> Grid:
    """Methods with the same true values share a column, and idle factors are left out."""
    methods: dict[str, dict[str, Estimand]] = {}
    for r in records:
        methods.setdefault(digest.short_labels[r["method"]], {})[r["scenario"]] = digest.estimand(r)
    present = {e.source for found in methods.values() for e in found.values()}
    sources = [source for source in SOURCES if source in present]

    def text(estimand: Estimand | None) -> str:
        if estimand is None or estimand.value is None:
            return ("varies" if estimand.source == "prior" else "none") if estimand else ""
        mark = _MARKS.get(estimand.source, "") * (len(sources) > 1)
        return f"{round(estimand.value, 12) + 0.0:.5g} {mark}".rstrip()

    columns: dict[tuple[str, ...], list[str]] = {}
    for method, found in methods.items():
        texts = tuple(text(found.get(scenario.id)) for scenario in digest.scenarios)
        columns.setdefault(texts, []).append(method)
    rows = list(zip(digest.scenarios, zip(*columns, strict=True), strict=True))
    factors = _deciding(digest.factors, rows)
    lines = dict.fromkeys((*(level_text(s.labels[f]) for f in factors), *row) for s, row in rows)
    names = (
        ["every method"] if len(columns) == 1 < len(methods) else map(", ".join, columns.values())
    )
    header = [*factors, *names]
    notes = _key(sources) + term_notes(digest, records)
    return Grid(f"True value of {term}", header, [*lines], len(factors), notes)


def _deciding(factors: list[str], rows: list[tuple[Scenario, tuple[str, ...]]]) -> list[str]:
    """The factors without which two scenarios with different rows would look the same."""
    for name in reversed(factors):
        fewer = [factor for factor in factors if factor != name]
        keyed = {(tuple(s.labels[factor] for factor in fewer), row) for s, row in rows}
        if len(keyed) == len({key for key, _ in keyed}):
            factors = fewer
    return factors
