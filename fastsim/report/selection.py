"""The filters that tables, records, plots and rankings share."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastsim.core.errors import InputError, unknown
from fastsim.display.records import Record
from fastsim.display.tables import printable
from fastsim.engine.model.study import Scenario
from fastsim.report.digest import Digest
from fastsim.report.measures import ASK_FOR_IT


def level_text(level: Any) -> str:
    if isinstance(level, bool):
        return str(level).lower()
    return "none" if level is None else f"{level:.10g}" if isinstance(level, float) else str(level)


def describe(scenario: Scenario, factors: Iterable[str]) -> str:
    """Such as "n = 20, shift = 0.5". A level named like "N=10" speaks for itself."""
    levels = {name: scenario.labels[name] for name in factors}
    texts = {name: level_text(level) for name, level in levels.items() if level is not None}
    parts = (text if "=" in text[1:] else f"{name} = {text}" for name, text in texts.items())
    return printable(", ".join(parts))


def listed(value: Any) -> list[Any]:
    """One value or several as a list. None is no value."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [] if value is None else [value]
    return [item.item() if isinstance(item, np.generic) else item for item in value]


def with_levels(
    digest: Digest,
    where: Mapping[str, Any] | None,
    levels: Mapping[str, Any],
    options: Iterable[str],
) -> dict[str, Any]:
    """`where`, and the factors that were given as keywords beside a call's own `options`."""
    if not isinstance(where, Mapping | None):
        raise InputError(f'where cannot be {where!r}. Map factors to levels, as in {{"n": 20}}.')
    for name in levels:
        if name not in digest.factors:
            raise unknown("option or factor", name, [*options, *digest.factors])
    return {**(where or {}), **levels}


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Each filter is one value or several; with none, all pass.

    With `paired` true only the paired differences pass, and with false none of them. By default a
    difference passes if both of its methods do.
    """

    measures: Any = None
    method: Any = None
    term: Any = None
    alpha: Any = None
    where: Mapping[str, Any] = field(default_factory=dict)
    paired: bool | None = None

    @property
    def narrows(self) -> bool:
        """Whether it has a filter besides the measures."""
        filters = any(map(listed, (self.method, self.term, self.alpha)))
        return filters or bool(self.where) or self.paired is not None

    def scenarios(self, digest: Digest) -> list[Scenario]:
        scenarios = digest.scenarios
        for name, wanted in self.where.items():
            if name not in digest.factors:
                raise unknown("factor", name, digest.factors)
            known = dict.fromkeys(level_text(s.labels[name]) for s in digest.scenarios)
            given = [None] if wanted is None else listed(wanted)
            levels = {text for level in given for text in _levels(name, level, known)}
            scenarios = [s for s in scenarios if level_text(s.labels[name]) in levels]
        if not scenarios:
            raise InputError("no scenario has these levels together. Select fewer factors.")
        return scenarios

    def methods(self, digest: Digest) -> list[str]:
        """The name of a method with `vary` stands for all its variants."""
        found: list[str] = []
        for name in listed(self.method):
            variants = [label for label in digest.methods if label.startswith(f"{name}[")]
            if name not in digest.methods and not variants:
                raise unknown("method", name, digest.methods)
            found += [name] if name in digest.methods else variants
        return list(dict.fromkeys(found or digest.methods))

    def rows(self, digest: Digest, rows: Sequence[Record]) -> list[Record]:
        """Of failures, warnings or replicates. A row without a term concerns every term."""
        if not self.narrows:
            return list(rows)
        ids, methods = {s.id for s in self.scenarios(digest)}, {*self.methods(digest)}
        terms = self._terms(digest)
        return [
            row
            for row in rows
            if row["scenario"] in ids and row["method"] in methods
            if not terms or not isinstance(row.get("term"), str) or _has_term(digest, row, terms)
        ]

    def records(self, digest: Digest) -> list[Record]:
        """Of the summary. A term leaves the measures of tests out, and a level those of estimates,
        unless both are given or the measure is named."""
        measures = listed(self.measures)
        for name in measures:
            if name not in digest.known_measures:
                raise unknown("measure", name, digest.known_measures)
        records = digest.records
        if measures:
            records = [record for record in records if record["measure"] in measures]
        if not self.narrows:
            return records
        terms, alphas = self._terms(digest), listed(self.alpha)
        for alpha in alphas:
            if alpha not in digest.alpha:
                raise unknown("alpha", alpha, digest.alpha)
        if self.paired and not digest.definition.get("compare_to"):
            raise InputError("this run has no paired differences. They need `compare_to`.")
        partners = {None, *self.methods(digest)} if self.paired is None else {None}
        return [
            r
            for r in self.rows(digest, records)
            if (r["versus"] in partners) != bool(self.paired)
            if not alphas or r["alpha"] in alphas or (not r["alpha"] and (terms or measures))
            if not terms or r["term"] is not None or alphas or measures
        ]

    def check_matches(self, digest: Digest) -> None:
        """A partial run may yet get the rows that it lacks."""
        for name in listed(self.measures):
            if digest.was_not_requested(name):
                raise InputError(f"this run has no {name}. {ASK_FOR_IT}")
        if self.records(digest) or not digest.complete:
            return
        others = Selection(method=self.method, where=self.where, paired=self.paired)
        for fault, found in (
            ("these scenarios and methods have", others.records(digest)),
            ("this run has", digest.records),
        ):
            if found:
                present = dict.fromkeys(
                    r["measure"] + (f" of {r['term']}" if r["term"] else "") for r in found
                )
                names = ", ".join([*present][:30]) + ", ..." * (len(present) > 30)
                raise InputError(
                    f"nothing matches {self._stated()}. Select fewer things, or from what "
                    f"{fault}: {names}."
                )

    def _stated(self) -> str:
        filters = {"measure": self.measures, "method": self.method, "term": self.term}
        filters |= {"alpha": self.alpha, "paired": self.paired}
        return " with ".join(
            f"{name} = {', '.join(map(level_text, listed(value)))}"
            for name, value in [*filters.items(), *self.where.items()]
            if listed(value)
        )

    def _terms(self, digest: Digest) -> list[str]:
        terms = listed(self.term)
        own = (r["term"] for r in digest.records if r["term"] is not None) if terms else ()
        known = dict.fromkeys([*digest.shared_terms.values(), *own]) if terms else {}
        for term in terms:
            if term not in known:
                raise unknown("term", term, known)
        return terms


def _has_term(digest: Digest, row: Record, terms: Sequence[str]) -> bool:
    return row["term"] in terms or digest.shared_term(row) in terms


def _levels(factor: str, level: Any, known: Mapping[str, None]) -> list[str]:
    """As typed on a command line, "0.50" is 0.5 and "20,40" is two levels."""
    text = level_text(level)
    if text in known:
        return [text]
    with suppress(ValueError):
        if level_text(float(text)) in known:
            return [level_text(float(text))]
    if isinstance(level, str) and "," in text:
        return [each for part in text.split(",") for each in _levels(factor, part.strip(), known)]
    raise unknown(f"level of {factor}", text, known)
