"""The answers of a search for people to read: a table, what was tested, and what calls for care."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fastsim.display.records import Record
from fastsim.display.tables import Grid, cell
from fastsim.engine.model.bradley import bradley
from fastsim.engine.model.moments import Z
from fastsim.report.tables import level_text, rounded

# A rarer warning cannot move an answer by much.
_WARNED_SHARE = 0.01
# What a trial may report of itself, and the columns of their means.
EXTENTS = {name: f"mean_{name}" for name in ("subjects", "events", "duration")}
# What a generator may count beside its subjects.
TOTALS = {"clusters": "total_clusters"}


class Answer(NamedTuple):
    """`warnings` are the method's, each with its share of the replicates."""

    record: Record
    warnings: Mapping[str, float]
    remarks: list[str]


@dataclass
class Answers:
    """`labels` are the columns that tell the records apart. `hypotheses` are by method,
    and `remarks` begin with the warnings in the study's description."""

    title: str
    labels: list[str]
    hypotheses: dict[str, str]
    remarks: list[str]
    criterion: str
    confirming: int
    _records: list[Record] = field(default_factory=list)
    # For each method and each of its warnings, the largest share of an answer's replicates.
    _warned: dict[tuple[str, str], float] = field(default_factory=dict)

    def add(self, answer: Answer) -> None:
        self._records.append(record := answer.record)
        for text, share in answer.warnings.items():
            key = record["method"], text
            self._warned[key] = max(share, self._warned.get(key, 0))
        found = [*answer.remarks, *self._liberal(record)]
        if record["failed"]:
            found.insert(0, f"failures, counted as not rejecting: {record['failed']:,}")
        self.remarks += [f"{self._place(record)}: {text}." for text in found]

    def _liberal(self, record: Record) -> Iterator[str]:
        size, alpha = record["size"], record["alpha"]
        if size is not None and bradley(size, size, alpha, self.criterion) == "liberal":
            least = size - Z * record["size_mcse"]
            is_sure = bradley(least, size, alpha, self.criterion) == "liberal"
            yield (
                f"the test is liberal here, with a size of {size:.2g} at α = {alpha:g}"
                + ", unless that is Monte Carlo error" * (not is_sure)
                + ". That overstates its power, which size_adjusted = true would allow for"
            )

    @property
    def records(self) -> list[Record]:
        """All have the same columns, which end with those of a trial that any of them has."""
        extents = [
            name
            for name in (*TOTALS.values(), *EXTENTS.values())
            if any(name in r for r in self._records)
        ]
        return [
            {k: x for k, x in r.items() if k not in extents} | {k: r.get(k) for k in extents}
            for r in self._records
        ]

    def _place(self, record: Record) -> str:
        return ", ".join(f"{name} = {level_text(record[name])}" for name in self.labels)

    @property
    def cautions(self) -> list[str]:
        return self.remarks + [
            f"{method} warned in up to {share:.0%} of the replicates: {text}."
            for (method, text), share in self._warned.items()
            if share >= _WARNED_SHARE
        ]

    @property
    def notes(self) -> list[str]:
        return [*(f"{method}: {text}" for method, text in self.hypotheses.items()), *self.cautions]

    def table(self) -> Grid:
        labels, records = self.labels, self.records
        rows = [[*(level_text(r[name]) for name in labels), *_figures(r)] for r in records]
        header = [*labels, records[0]["parameter"], "95% interval", *TOTALS]
        header += ["subjects" if "total_clusters" in records[0] else "total"]
        header += [*(f"mean {name}" for name in EXTENTS), "power", "size", "replicates"]
        used = [k for k in range(len(header)) if k < len(labels) or any(row[k] for row in rows)]
        notes = [f"{self._place(r)}: {r['status']}." for r in records if r["status"] != "ok"]
        notes += self.notes
        if any(r["power"] is not None for r in records):
            notes.append(
                f"Power and size are confirmed on at least {self.confirming:,} fresh replicates "
                "each, with Monte Carlo errors in brackets."
            )
        shown = [[row[k] for k in used] for row in rows]
        return Grid(self.title, [header[k] for k in used], shown, len(labels), notes)


def _mean(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}"


def _figures(r: Record) -> list[str]:
    value, lower, upper = (
        "?" if r[k] is None else f"{r[k]:.10g}" for k in ("value", "lower", "upper")
    )
    answer = ["not reachable", ""] if r["value"] is None else [value, f"{lower} to {upper}"]
    rates = ["" if r[k] is None else rounded(r[k], r[f"{k}_mcse"]) for k in ("power", "size")]
    means = ["" if r.get(k) is None else _mean(r[k]) for k in EXTENTS.values()]
    totals = [cell(r.get(name)) for name in (*TOTALS.values(), "total_size")]
    return [*answer, *totals, *means, *rates, f"{r['replicates']:,}"]
