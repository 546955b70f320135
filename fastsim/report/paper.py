"""The selected results as one LaTeX table for a paper, in the arrangement that fits the page."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fastsim.core.errors import InputError
from fastsim.display.latex import Noted, Section, Table
from fastsim.display.records import Record
from fastsim.report import estimands, tables
from fastsim.report.cells import VERDICTS, Rounding, aligned
from fastsim.report.digest import Digest
from fastsim.report.pivot import METHOD, Entry, Key, Part, Pivot, groups, heading
from fastsim.report.selection import Selection

# No page is wide enough for more.
_MOST_COLUMNS = 20
_MOST_PAIRED_COLUMNS = 2


def paper_table(
    digest: Digest,
    selection: Selection,
    rounding: Rounding,
    across: str | None,
    caption: str | None,
    label: str | None,
) -> str:
    if not (found := groups(digest, selection)):
        return "% There are no results to show."
    records = [record for rows in found.values() for record in rows]
    parts = _parts(found)
    pivot = Pivot.of(digest, parts, [name for name in digest.factors if name != across], True)
    titles = {part: _title(digest, part, rows) for part, rows in parts.items()}
    sources = estimands.Sources(digest, records)
    bounds = {part: rounding.bound(digest, rows) for part, rows in parts.items()}
    several = len(parts) > 1
    sections = {k: f"{t} ({bounds[k]})" if bounds[k] else t for k, t in titles.items()}
    layouts = _Layouts(pivot, sections if several else dict.fromkeys(parts, ""), rounding, sources)
    notes = [
        _basis(digest, rounding),
        *(f"{bound}." for bound in bounds.values() if bound and not several),
        *_failure_notes(digest, records),
        *rounding.notes(digest, records),
        *sources.notes(),
        *dict.fromkeys(
            note for rows in found.values() for note in estimands.term_notes(digest, rows)
        ),
        *tables.truth_gaps(digest, selection, found),
    ]
    if any(series.is_cited for series in pivot.series):
        notes.append(f"“{digest.reference_heading}” belongs to the method before it.")
    if caption is None:
        caption = _caption(digest, titles, pivot.fixed)
    elif pivot.fixed:
        notes.insert(0, f"All rows have {pivot.fixed}.")
    if label is None:
        names = "-".join(dict.fromkeys(key[0] for key in found))
        label = "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", names)
    return replace(layouts.best(across), caption=str(caption), label=label, notes=notes).text()


def _parts(found: dict[Key, list[Record]]) -> dict[Part, list[Record]]:
    """Many paired differences get a part of their own, where they need no columns of their own."""
    paired = {r["method"] for rows in found.values() for r in rows if r["versus"]}
    parts: dict[Part, list[Record]] = {}
    for key, rows in found.items():
        for record in sorted(rows, key=lambda record: record["versus"] is not None):
            versus = record["versus"] if len(paired) > _MOST_PAIRED_COLUMNS else None
            parts.setdefault((key, versus), []).append(record)
    return parts


def _title(digest: Digest, part: Part, records: list[Record]) -> str:
    key, versus = part
    title = heading(digest.measure(key[0]).title, records, key)
    joint = "over" if key[0] == "relative_precision" else "less that of"
    return f"{title}, {joint} {digest.short_labels[versus]}" if versus else title


def _caption(digest: Digest, titles: dict[Part, str], fixed: str) -> str:
    names = list(dict.fromkeys(digest.measure(key[0]).title for key, _ in titles))
    first, *rest = names if len(titles) > 1 else titles.values()
    rest = [name[0].lower() + name[1:] for name in rest]
    what = " and ".join(filter(None, [", ".join([first, *rest[:-1]]), *rest[-1:]]))
    start = digest.title.rstrip(". ") + (" " if digest.title.endswith("?") else ". ")
    return start * bool(digest.title) + what + f", with {fixed}" * bool(fixed) + "."


def _basis(digest: Digest, rounding: Rounding) -> str:
    """How the figures were made. A note, so that it outlasts a caption of the user's own."""
    partial = f" PARTIAL: {digest.done:,} of {digest.aim:,} are done." * (not digest.complete)
    if digest.exact:
        return f"The values are exact sums over the possible data sets.{partial}"
    size = f"{'Up to ' * bool(digest.target_mcse)}{digest.replicates:,}"
    errors = " Monte Carlo standard errors are in brackets." * rounding.mcse
    return f"{size} replicate{'s' * (digest.replicates != 1)} in each scenario.{partial}{errors}"


def _failure_notes(digest: Digest, records: Sequence[Record]) -> Iterator[str]:
    fates = {False: "are left out", True: "count as not rejecting"}
    shares: dict[bool, float] = {}
    for record in (record for record in records if record["failed"]):
        counted = digest.counts_failures(record["measure"])
        shares[counted] = max(shares.get(counted, 0), digest.failed_share(record))
    for counted, share in shares.items():
        most = "" if digest.exact else f": at most {100 * share:.3g}% of them"
        what = "data sets" if digest.exact else "replicates"
        yield f"† Some {what} failed and {fates[counted]}{most}."


@dataclass(frozen=True)
class _Layouts:
    pivot: Pivot
    titles: dict[Part, str]
    rounding: Rounding
    sources: estimands.Sources

    def best(self, across: str | None) -> Table:
        """Methods across, if they fit. Else the layout that fits in the least height.

        Width is saved by titles for groups of rows, and by errors below their values.
        """
        choices: list[str | None] = [across] if across else [METHOD, *self.pivot.factors[::-1]]
        tried = []
        for choice in choices:
            if len(self.pivot.header(choice)[1]) <= _MOST_COLUMNS:
                for stacks, titled in itertools.product((False, True), repeat=2):
                    tried.append(self._table(choice, stacks, titled))
                    if tried[-1].fits and (across or (choice == METHOD and not stacks)):
                        return tried[-1]
        if not across:
            fitting = [table for table in tried if table.fits]
            return min(
                fitting, key=lambda table: table.height, default=self._table(None, False, False)
            )
        if not tried or not tried[-1].can_be_set:
            raise InputError(
                f"with {across} across, the table is too wide for a page. Select fewer columns or "
                "digits, leave out the errors, or let the layout be chosen."
            )
        return tried[-1]

    def _table(self, across: str | None, stacks: bool, titled: bool) -> Table:
        """If `titled`, all labels but the last stand in a title over their group of rows."""
        labels, columns = self.pivot.header(across)
        moved = labels[:-1] if titled else []
        sections: list[Section] = []
        for part, title in self.titles.items():
            levels: Sequence[str | None] | None = None
            sections += [Section(title, [])] * bool(moved and title)
            for row in self._rows(part, across, stacks, bool(labels)):
                if row[0] is not None and row[: len(moved)] != levels:
                    levels = row[: len(moved)]
                    pairs = zip(moved, levels, strict=True)
                    group = ", ".join(f"{name} = {level}" for name, level in pairs if level)
                    rows: list[Sequence[str | None]] = []
                    sections.append(Section(group, rows, True) if moved else Section(title, rows))
                rows.append(row[len(moved) :])
        spanner = across if across and across != METHOD else ""
        header = [*(labels[len(moved) :] or [""]), *columns]
        return Table(header, sections, len(header) - len(columns), spanner=spanner, grouped=True)

    def _rows(
        self, part: Part, across: str | None, stacks: bool, has_labels: bool
    ) -> list[list[str | None]]:
        labels: list[Sequence[str | None]] = []
        cells: list[list[tuple[str, str]]] = []
        for names, entries in self.pivot.rows(part, across):
            values, errors, marks = zip(*map(self._texts, entries), strict=True)
            labels.append(names if has_labels else [""])
            if stacks and any(errors):
                labels.append([None] * len(labels[-1]))
                cells += [[*zip(values, marks, strict=True)], [(error, "") for error in errors]]
            else:
                texts = (f"{v} {e}".rstrip() for v, e in zip(values, errors, strict=True))
                cells.append([*zip(texts, marks, strict=True)])
        columns = [
            map(Noted, aligned([text for text, _ in column]), [marks for _, marks in column])
            for column in zip(*cells, strict=True)
        ]
        rows = zip(labels, zip(*columns, strict=True), strict=True)
        return [[*names, *figures] for names, figures in rows]

    def _texts(self, entry: Entry) -> tuple[str, str, str]:
        if not isinstance(entry, dict):
            return "" if entry is None else f"{entry:g}", "", ""
        marks = VERDICTS.get(entry["verdict"], "") + self.sources.mark(entry)
        return *self.rounding.parts(self.pivot.digest, entry), marks + "†" * bool(entry["failed"])
