"""The table of where trials with interim looks stop."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.model.keys import EFFICACY, FUTILITY
from fastsim.engine.model.looks import NEVER, Looks, boundary, look_term
from fastsim.engine.model.study import Scenario
from fastsim.report.cells import Rounding
from fastsim.report.digest import Digest
from fastsim.report.pivot import level_text

REASONS = {EFFICACY: "efficacy", FUTILITY: "futility"}


class Course(NamedTuple):
    """One method in one scenario. `cells` are its records, by reason and term."""

    scenario: Scenario
    method: str
    looks: Looks
    cells: dict[tuple[str, str], Record]

    def cell(self, reason: str, look: int) -> Record | None:
        return self.cells.get((reason, look_term(look)))


def courses(digest: Digest, records: Iterable[Record], alpha: float) -> list[Course]:
    cells: dict[tuple[str, str], dict[tuple[str, str], Record]] = {}
    for r in records:
        if r["measure"] in REASONS and r["alpha"] == alpha:
            cells.setdefault((r["scenario"], r["method"]), {})[r["measure"], r["term"]] = r
    return [
        Course(scenario, label, method.looks, cells[scenario.id, label])
        for scenario in digest.scenarios
        for label, method in digest.methods.items()
        if method.looks and (scenario.id, label) in cells
    ]


def stop_tables(digest: Digest, records: list[Record], rounding: Rounding) -> Iterator[Grid]:
    """One for each α, with a row for each look."""
    for alpha in digest.alpha:
        own = [record for record in records if record["alpha"] == alpha]
        reasons = [reason for reason in REASONS if any(r["measure"] == reason for r in own)]
        rows = [
            row
            for course in courses(digest, own, alpha)
            for row in _rows(digest, course, alpha, reasons, rounding)
        ]
        labels = [*digest.factors, "method", "look"]
        header = [*labels, "share", "z bound", "p bound", *(f"for {REASONS[r]}" for r in reasons)]
        notes = rounding.notes(digest, own)
        notes += [f"{bound}."] if (bound := rounding.bound(digest, own)) else []
        if any(record["failed"] for record in own) and not digest.accepts_failures:
            notes.append("The shares are of the trials that did not fail.")
        if rows:
            yield Grid(f"Trials that stop at α = {alpha:g}", header, rows, len(labels), notes)


def _rows(
    digest: Digest, course: Course, alpha: float, reasons: list[str], rounding: Rounding
) -> Iterator[list[str]]:
    bounds, levels = boundary(course.looks, alpha), map(level_text, course.scenario.labels.values())
    labels, plan = [*levels, course.method], (course.looks.shares, bounds.z, bounds.levels)
    for look, (share, z, p) in enumerate(zip(*plan, strict=True), 1):
        cells = [course.cell(reason, look) for reason in reasons]
        if any(cells):
            rates = [" ".join(rounding.parts(digest, c)).strip() if c else "" for c in cells]
            bound = [f"{z:.4f}", f"{p:.3g}"] if z < NEVER else ["none", "none"]
            yield [*labels, str(look), f"{share:g}", *bound, *rates]
