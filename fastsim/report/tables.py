"""The summary pivoted as a paper's tables: scenarios down, methods across."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.report import estimands
from fastsim.report.cells import VERDICTS, Rounding
from fastsim.report.cells import rounded as rounded
from fastsim.report.digest import Digest
from fastsim.report.pivot import METHOD, Entry, Key, Pivot, groups, heading
from fastsim.report.pivot import level_text as level_text
from fastsim.report.selection import Selection
from fastsim.report.stops import REASONS, stop_tables

_MOST_TROUBLES = 30
_ANY_HYPOTHESIS = "Where a method tests its terms one by one, this is the rate of rejecting any."


def truth_gaps(digest: Digest, selection: Selection, found: dict[Key, list[Record]]) -> list[str]:
    """Why the tables that need true values lack some estimates."""
    terms = {key[1] for key in found if digest.measure(key[0]).needs_truth}
    if not terms:
        return []
    chosen = Selection(method=selection.method, where=selection.where).records(digest)
    return estimands.lacking_truth(digest, (r for r in chosen if digest.shared_term(r) in terms))


def _pivot(
    digest: Digest,
    key: Key,
    records: list[Record],
    selection: Selection,
    rounding: Rounding,
    across: str,
    width: int | None,
) -> Iterator[Grid]:
    usual = None if digest.target_mcse else digest.replicates
    sources = estimands.Sources(digest, records)

    def cell(entry: Entry) -> str:
        if not isinstance(entry, dict):
            return "" if entry is None else f"{entry:g}"
        is_usual = digest.exact or entry["replicates"] == usual
        count = "" if is_usual else f"[{entry['replicates']:,}]"
        parts = VERDICTS.get(entry["verdict"]), *rounding.parts(digest, entry), count
        return " ".join(filter(None, [*parts, sources.mark(entry)]))

    pivot = Pivot.of(
        digest, {(key, None): records}, [name for name in selection.where if name != across]
    )
    names, headings = pivot.header(across)
    if across != METHOD:
        headings = [f"{across} = {level}" for level in headings]
    rows = [[*labels, *map(cell, entries)] for labels, entries in pivot.rows((key, None), across)]
    columns = [list(column) for column in zip([*names, *headings], *rows, strict=True)]
    labels, blocks = columns[: len(names)], list[list[list[str]]]()
    for k, column in enumerate(columns[len(names) :]):
        if across == METHOD and pivot.series[k].is_cited:
            blocks[-1].append(column)
        else:
            blocks.append([column])
    notes = (
        _notes(digest, records, usual, rounding)
        + sources.notes()
        + estimands.term_notes(digest, records)
    )
    notes += truth_gaps(digest, selection, {key: records})
    title = heading(digest.measure(key[0]).title, records, key)
    title += f" ({pivot.fixed})" * bool(pivot.fixed)
    panels = list(_panels(labels, blocks, width))
    for k, panel in enumerate(panels):
        header, *body = zip(*labels, *panel, strict=True)
        last = notes if k == len(panels) - 1 else ()
        yield Grid(title + ", continued" * (k > 0), header, body, len(labels), last)


def _panels(
    labels: list[list[str]], blocks: list[list[list[str]]], width: int | None
) -> Iterator[list[list[str]]]:
    """As many methods side by side as fit in the width."""
    panel: list[list[str]] = []
    for block in blocks:
        needed = sum(max(map(len, column)) + 2 for column in (*labels, *panel, *block)) - 2
        if panel and width and needed > width:
            yield panel
            panel = []
        panel += block
    yield panel


def _notes(
    digest: Digest, records: list[Record], usual: int | None, rounding: Rounding
) -> list[str]:
    notes = [f"{bound}."] if (bound := rounding.bound(digest, records)) else []
    if not digest.exact and any(record["replicates"] != usual for record in records):
        notes.append("[n]: the valid replicates, which are the denominator.")
    if (records[0]["measure"], records[0]["term"]) == ("rejection_rate", None):
        several = any(record["method"] in digest.with_hypotheses for record in records)
        notes += [_ANY_HYPOTHESIS] * several
    if not digest.counts_failures(records[0]["measure"]):
        notes += _conditional(digest, records)
    return notes + rounding.notes(digest, records)


def _conditional(digest: Digest, records: list[Record]) -> list[str]:
    """An exact figure looks final, and a count of data sets says nothing of their weight."""
    if not (digest.exact and any(record["failed"] for record in records)):
        return []
    cure = ' With failures = "accept", a failed test counts as not rejecting.'
    is_rate = records[0]["measure"] == "rejection_rate"
    return [f"Conditional on success: see the probabilities under Failures.{cure * is_rate}"]


def overview(digest: Digest, mcse: bool = True) -> list[str]:
    """How the figures were made, how much failed, and whether the run is partial."""
    count = len(digest.scenarios)
    scenarios = f"{count:,} scenario{'s' * (count != 1)}"
    if digest.exact:
        lines = [f"{scenarios}, summed exactly over {digest.aim:,} data sets."]
        if neglected := max(scenario.neglected for scenario in digest.scenarios):
            lines.append(f"The data sets left out have a probability of at most {neglected:.1e}.")
    else:
        size = f"{digest.replicates:,} replicate{'s' * (digest.replicates != 1)}"
        if digest.target_mcse:
            size = f"up to {size}, run to an error of {digest.target_mcse:g}"
        errors = " Monte Carlo errors are in brackets." * mcse
        lines = [f"{scenarios} of {size}, seed {digest.seed}.{errors}"]
    if prior := digest.definition.get("prior"):
        laws = ", ".join(f"{name} ~ {digest.scenarios[-1].parameters[name]:.80}" for name in prior)
        lines.append(f"Figures are averaged over the prior {laws}, so a power is an assurance.")
    if digest.failures and digest.accepts_failures:
        lines.append("Some replicates failed: a failed test counts as not rejecting.")
    elif digest.failures:
        lines.append("Some replicates failed: each figure uses those that are valid for it.")
    elif digest.done:
        lines.append("No replicate failed.")
    if not digest.complete:
        lines.append(f"PARTIAL: {digest.done:,} of {digest.aim:,} replicates are done.")
    return lines


def _grouped(rows: Sequence[Record], *names: str) -> list[list[Record]]:
    found: dict[tuple[object, ...], list[Record]] = {}
    for row in rows:
        found.setdefault(tuple(row[name] for name in names), []).append(row)
    return list(found.values())


def _parts(rows: Sequence[Record]) -> str:
    """What failed for one cause, as in "test; estimate, se of 50 terms"."""
    whole = dict.fromkeys(row["part"] for row in rows if not row["term"])
    parts, terms = ({row[name]: None for row in rows if row["term"]} for name in ("part", "term"))
    which = f"{len(terms):,} terms" if len(terms) > 2 else " and ".join(terms)
    return "; ".join([*whole, *[f"{', '.join(parts)} of {which}"] * bool(terms)])


def _span(values: Iterable[Any], shown: Callable[[Any], str] = "{:,}".format) -> str:
    known = sorted(value for value in values if value is not None) or [None]
    return " to ".join(dict.fromkeys(map(shown, (known[0], known[-1]))))


def failure_table(
    digest: Digest, failures: Sequence[Record], most: int | None = _MOST_TROUBLES
) -> list[Grid]:
    """With bounds on the rejection rate that hold whatever the failed replicates would do.

    A cause has one row, with the range of the counts where its parts differ.
    """
    bounds: dict[tuple[str, str], list[str]] = {}
    for r in digest.records:
        if r["measure"].startswith("rejection_rate_m") and r["alpha"] == digest.alpha[0]:
            bounds.setdefault((r["scenario"], r["method"]), []).append(f"{r['value']:.4f}")
    causes = _grouped(failures, "scenario", "method", "cause")
    rows = [
        [
            *map(level_text, digest.by_id[f["scenario"]].labels.values()),
            f["method"],
            _parts(same),
            f["cause"],
            *(_span(each[name] for each in same) for name in ("count", "valid", "attempted")),
            *([_span((r["probability"] for r in same), _probability)] if digest.exact else []),
            str(min(each["first_replicate"] for each in same)),
            " to ".join([] if f["term"] else bounds.get((f["scenario"], f["method"]), [])),
        ]
        for same in causes[:most]
        for f in [min(same, key=lambda row: bool(row["term"]))]
    ]
    messages = {(f["method"], f["cause"]): f["message"] for f in reversed(failures)}
    notes = [f"{method}, {cause}: {text}" for (method, cause), text in messages.items() if text]
    if hidden := len(causes) - len(rows):
        notes.append(f"And {hidden:,} more rows: see `fastsim summary DIR --failures`.")
    header = ["method", "part", "cause", "failed", "valid", "attempted"]
    header += ["probability"] * digest.exact + ["first", "rejection rate"]
    left = len(digest.factors) + 3
    return [Grid("Failures", [*digest.factors, *header], rows, left, notes)] if rows else []


def _probability(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.4g}"


def _counted(rows: Sequence[Record], column: str, verb: str) -> list[str]:
    """A line for each cause. Methods that met it equally often share the line."""
    methods: dict[str, list[str]] = {}
    for found in _grouped(rows, "method", column):
        method, text, message = found[0]["method"], found[0][column], found[0].get("message")
        counts, scenarios = Counter[object](), len({row["scenario"] for row in found})
        for row in found:
            counts[row.get("term") and (row["part"], row["term"])] += row["count"]
        if any(counts) and (None not in counts or len({*counts.values()}) > 1):
            method += f" ({_parts(found)})"
        where = f"{_span(counts.values())} replicate{'s' * (max(counts.values()) > 1)}"
        where += f" of {scenarios:,} scenario{'s' * (scenarios > 1)}"
        if known := [row["probability"] for row in found if row.get("probability") is not None]:
            varies = scenarios > 1 or len({*known}) > 1
            where += f", with probability {'up to ' * varies}{_probability(max(known))}"
        line = f"{where}: {text}" + (f": {message}" if message else "")
        methods.setdefault(line, []).append(method)
    lines = [f"{', '.join(names)} {verb} in {line}" for line, names in methods.items()]
    hidden = len(lines) - _MOST_TROUBLES
    return lines[:_MOST_TROUBLES] + [f"And {hidden:,} more kinds."] * (hidden > 0)


def warning_lines(warnings: Sequence[Record]) -> list[str]:
    """Each warning once, with its count."""
    return _counted(warnings, "warning", "warned")


def failure_lines(failures: Sequence[Record]) -> list[str]:
    return _counted(failures, "cause", "failed")


def result_tables(
    digest: Digest,
    selection: Selection,
    rounding: Rounding,
    across: str | None = None,
    width: int | None = None,
) -> list[Grid]:
    """One table for each measure, term and level, split where it is wider than `width`.

    The rates of stopping share one table for each level, unless a factor is to go across.
    """
    found, grids = groups(digest, selection), list[Grid]()
    shared = [key for key in found if key[0] in REASONS and across in (None, METHOD)]
    for key, records in found.items():
        if key not in shared:
            grids += _pivot(digest, key, records, selection, rounding, across or METHOD, width)
        elif key == shared[0]:
            grids += stop_tables(digest, [r for each in shared for r in found[each]], rounding)
    return grids


def all_tables(
    digest: Digest, selection: Selection, rounding: Rounding, across: str | None, width: int | None
) -> list[Grid]:
    top = Grid(digest.title, notes=overview(digest, rounding.mcse))
    results = result_tables(digest, selection, rounding, across, width)
    return [top, *results, *failure_table(digest, selection.rows(digest, digest.failures))]
