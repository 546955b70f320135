"""The records of each table, and their arrangement with methods or a factor's levels across."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastsim.core.errors import unknown
from fastsim.display.records import Record
from fastsim.engine.model.hypotheses import FAMILY_MEASURES
from fastsim.engine.model.keys import EFFICACY, FUTILITY
from fastsim.engine.model.study import Scenario
from fastsim.report.digest import Digest
from fastsim.report.selection import Selection, describe, listed

METHOD = "method"
_USUAL = (
    "rejection_rate",
    *FAMILY_MEASURES,
    EFFICACY,
    FUTILITY,
    "size_adjusted_power",
    "bias",
    "empirical_se",
    "coverage",
)

# A measure, the name that methods share for a term, and a level of alpha.
Key = tuple[str, str | None, float | None]
# The records of a key; or with a method's label, just the differences from that method.
Part = tuple[Key, str | None]


def level_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def key_of(digest: Digest, record: Record) -> Key:
    return record["measure"], digest.shared_term(record), record["alpha"]


def at_each_alpha(digest: Digest, records: Sequence[Record]) -> list[Record]:
    """With interim looks estimates differ by α. Those of a fixed design then stand beside each."""
    levels: dict[tuple[str, str | None], dict[float, None]] = {}
    for r in records if len(digest.alpha) > 1 else ():
        if r["alpha"] and r["term"]:
            levels.setdefault(key_of(digest, r)[:2], {})[r["alpha"]] = None
    if not levels:
        return list(records)
    return [
        record | {"alpha": alpha}
        for record in records
        for alpha in (not record["alpha"] and levels.get(key_of(digest, record)[:2]))
        or [record["alpha"]]
    ]


def heading(name: str, records: Sequence[Record], key: Key) -> str:
    """With the term's own name, if all these records have the same."""
    own = {record["term"] for record in records}
    term, alpha = own.pop() if len(own) == 1 else key[1], key[2]
    joint = " at " if key[0] in (EFFICACY, FUTILITY) else " for " if " of " in name else " of "
    return name + (f"{joint}{term}" if term else "") + (f" at α = {alpha:g}" if alpha else "")


def pair_name(measure: str, method: str, versus: str | None) -> str:
    sign = "over" if measure == "relative_precision" else "−"
    return f"{method} {sign} {versus}" if versus else method


def groups(digest: Digest, selection: Selection | None = None) -> dict[Key, list[Record]]:
    """The records of each table, by measure, term and level.

    Where no measure is selected: the study's own choice, or else the usual measures, those with
    published values, and the mean of whatever has no bias.
    """
    selection = selection or Selection()
    found: dict[Key, list[Record]] = {}
    for record in at_each_alpha(digest, selection.records(digest)):
        found.setdefault(key_of(digest, record), []).append(record)
    wanted, present = listed(selection.measures) or digest.measures, {key[0] for key in found}
    if not wanted or (selection.narrows and present.isdisjoint(wanted)):
        cited = {row["measure"] for row in digest.published}
        wanted = [
            name
            for name in digest.known_measures
            if name in (*_USUAL, "mean", *cited, *digest.own_measures)
        ]
        if "mean" not in cited:
            found = {k: _unless_biased(k, rows, found) for k, rows in found.items()}
    return {key: rows for name in wanted for key, rows in found.items() if key[0] == name and rows}


def _unless_biased(key: Key, rows: list[Record], found: dict[Key, list[Record]]) -> list[Record]:
    if key[0] != "mean":
        return rows
    biased = {record["method"] for record in found.get(("bias", *key[1:]), [])}
    return [record for record in rows if record["method"] not in biased]


def published_values(digest: Digest, key: Key) -> dict[tuple[str, str], float]:
    """By scenario and method. A value with no level is for the study's first."""
    measure, term, alpha = key
    return {
        (row["scenario"], row["method"]): row["published"]
        for row in digest.published
        if row["measure"] == measure
        and digest.shared_term(row) in (None, term)
        and alpha in (None, row["alpha"] or digest.alpha[0])
    }


class Series(NamedTuple):
    """A method, its difference from another, or the values that were published for it."""

    method: str
    versus: str | None
    is_cited: bool
    name: str


# A record, or a published value.
Entry = Record | float | None


@dataclass(frozen=True)
class Pivot:
    """Entries by scenario and series, for one part or several that are to share their columns.

    `factors` are those that get a column. `across` is METHOD, a factor, or None for one column.
    """

    digest: Digest
    entries: dict[Part, dict[tuple[str, Series], Entry]]
    scenarios: list[Scenario]
    series: list[Series]
    factors: list[str]

    @classmethod
    def of(
        cls,
        digest: Digest,
        tables: dict[Part, list[Record]],
        hidden: Sequence[str],
        short: bool = False,
    ) -> "Pivot":
        """Factors among `hidden` get no column if they have one level here."""
        names = digest.short_labels if short else {label: label for label in digest.methods}
        entries = {part: _entries(digest, part, rows, names) for part, rows in tables.items()}
        cells = [cell for found in entries.values() for cell in found]
        ids, series = {cell[0] for cell in cells}, {cell[1] for cell in cells}
        order = {method: k for k, method in enumerate(digest.methods)}
        scenarios = [scenario for scenario in digest.scenarios if scenario.id in ids]
        fixed = [name for name in hidden if len({s.labels[name] for s in scenarios}) == 1]
        return cls(
            digest,
            entries,
            scenarios,
            sorted(series, key=lambda s: (s.versus is not None, order[s.method], s[2:])),
            [name for name in digest.factors if name not in fixed],
        )

    @property
    def fixed(self) -> str:
        """The levels of the factors that have no column."""
        others = (name for name in self.digest.factors if name not in self.factors)
        return describe(self.scenarios[0], others)

    def header(self, across: str | None) -> tuple[list[str], list[str]]:
        """The headings of the labels, and of the figures."""
        if across == METHOD:
            return self.factors, [series.name for series in self.series]
        levels = dict.fromkeys(level_text(s.labels[across]) for s in self.scenarios if across)
        return [*(f for f in self.factors if f != across), METHOD], [*levels] or ["value"]

    def rows(self, part: Part, across: str | None) -> list[tuple[list[str], list[Entry]]]:
        """The labels and the entries of each row that is not empty."""
        entries, rows = self.entries[part], []
        factors = [name for name in self.factors if name != across]
        together: dict[tuple[str, ...], dict[str, str]] = {}
        for s in self.scenarios:
            labels = [level_text(s.labels[name]) for name in factors]
            if across == METHOD:
                rows.append((labels, [entries.get((s.id, series)) for series in self.series]))
            else:
                level = level_text(s.labels[across]) if across else "value"
                together.setdefault(tuple(labels), {})[level] = s.id
        levels = self.header(across)[1]
        for shared, ids in together.items():
            for series in self.series:
                found = [entries.get((ids.get(level, ""), series)) for level in levels]
                rows.append(([*shared, series.name], found))
        return [row for row in rows if any(entry is not None for entry in row[1])]


def check_across(digest: Digest, across: str | None) -> None:
    if across is not None and across not in (METHOD, *digest.factors):
        raise unknown("factor for across", across, [METHOD, *digest.factors])


def _entries(
    digest: Digest, part: Part, records: list[Record], names: dict[str, str]
) -> dict[tuple[str, Series], Entry]:
    """In a part of differences alone, each goes by its method's name."""
    key, apart = part
    pairs = {(r["method"], r["versus"]) for r in records}
    series = {}
    for method, versus in pairs:
        shown = None if apart else versus
        name = pair_name(key[0], names[method], shown and names[shown])
        series[method, versus] = Series(method, shown, False, name)
    entries: dict[tuple[str, Series], Entry] = {
        (r["scenario"], series[r["method"], r["versus"]]): r for r in records
    }
    ids = {record["scenario"] for record in records}
    for (scenario, method), value in published_values(digest, key).items():
        if scenario in ids and (method, None) in pairs:
            entries[scenario, Series(method, None, True, digest.reference_heading)] = value
    return entries
