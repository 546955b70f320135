"""The summary pivoted as a paper's tables: scenarios down, methods across."""

import math
from collections.abc import Iterator, Sequence

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.model.bradley import BANDS
from fastsim.report.digest import Digest

NAMES = {
    "rejection_rate": "Rejection rate",
    "rejection_rate_min": "Rejection rate if no failed replicate rejects",
    "rejection_rate_max": "Rejection rate if every failed replicate rejects",
    "size_adjusted_power": "Size-adjusted power",
    "attained_size": "Size attained by the adjustment",
    "mean": "Mean",
    "bias": "Bias",
    "empirical_se": "Empirical SE",
    "mse": "Mean squared error",
    "model_se": "Model SE",
    "relative_error_in_model_se": "Relative error (%) in the model SE",
    "relative_precision": "Gain (%) in precision",
    "coverage": "Coverage",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
}
_USUAL = ("rejection_rate", "size_adjusted_power", "bias", "empirical_se", "coverage")
_MARKS = {"liberal": "L", "conservative": "C", "undecided": "?"}
_MOST_TROUBLES = 30

Key = tuple[str, str | None, float | None]


def rounded(value: float | None, mcse: float | None) -> str:
    """To the second significant digit of the Monte Carlo error, which follows in brackets."""
    if value is None:
        return "n/a"
    if not mcse or not math.isfinite(mcse) or not math.isfinite(value):
        return f"{value:.6g}" + " (0)" * (mcse == 0)
    places = 1 - math.floor(math.log10(float(f"{mcse:.2g}")))
    if not -6 <= places <= 9:
        digits = max(0, math.floor(math.log10(abs(value) or mcse)) + places)
        return f"{value:.{min(digits, 15)}e} ({mcse:.1e})"
    value, mcse = round(value, places) + 0.0, round(mcse, places)
    return f"{value:.{max(places, 0)}f} ({mcse:.{max(places, 0)}f})"


def heading(name: str, term: str | None, alpha: float | None) -> str:
    return name + (f" of {term}" if term else "") + (f" at α = {alpha:g}" if alpha else "")


def pair_name(measure: str, method: str, versus: str | None) -> str:
    sign = "over" if measure == "relative_precision" else "−"
    return f"{method} {sign} {versus}" if versus else method


def groups(digest: Digest, measures: Sequence[str] | None = None) -> dict[Key, list[Record]]:
    """The records of each table, by measure, term and level.

    By default: the study's own choice, or else the usual measures, those with published values,
    and the mean of whatever has no bias.
    """
    found: dict[Key, list[Record]] = {}
    for record in digest.records:
        found.setdefault((record["measure"], record["term"], record["alpha"]), []).append(record)
    wanted = list(measures or digest.measures)
    if not wanted:
        cited = {row["measure"] for row in digest.published}
        wanted = [name for name in NAMES if name in (*_USUAL, "mean", *cited)]
        if "mean" not in cited:
            found = {
                k: v for k, v in found.items() if k[0] != "mean" or ("bias", *k[1:]) not in found
            }
    return {key: rows for name in wanted for key, rows in found.items() if key[0] == name}


def published_values(digest: Digest, key: Key) -> dict[tuple[str, str], float]:
    """By scenario and method. A value with no level is for the study's first."""
    measure, term, alpha = key
    return {
        (row["scenario"], row["method"]): row["published"]
        for row in digest.published
        if row["measure"] == measure
        and row["term"] in (None, term)
        and alpha in (None, row["alpha"] or digest.alpha[0])
    }


def level_text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _cell(digest: Digest, record: Record | None, usual: int | None) -> str:
    if record is None:
        return ""
    text = rounded(record["value"], record["mcse"])
    if digest.exact and record["value"] is not None:
        text = f"{record['value']:.10f}" if abs(record["value"]) < 10 else f"{record['value']:.10g}"
        return _marked(record, text)
    if record["mcse"] == 0 and record["lower"] != record["upper"]:
        # A rate of 0 or 1 has no standard error, and its interval says how far it could be off.
        text = f"{record['value']:g} (±{record['upper'] - record['lower']:.2g})"
    if record["replicates"] != usual:
        text += f" [{record['replicates']:,}]"
    return _marked(record, text)


def _marked(record: Record, text: str) -> str:
    return f"{_MARKS[record['verdict']]} {text}" if record["verdict"] in _MARKS else text


def _pivot(digest: Digest, key: Key, records: list[Record], width: int | None) -> Iterator[Grid]:
    cells = {(r["scenario"], r["method"], r["versus"]): r for r in records}
    order = {method: k for k, method in enumerate(digest.methods)}
    pairs = sorted({key[1:] for key in cells}, key=lambda p: (p[1] is not None, order[p[0]]))
    present = {record["scenario"] for record in records}
    scenarios = [scenario for scenario in digest.scenarios if scenario.id in present]
    usual = None if digest.target_mcse else digest.replicates
    cited = published_values(digest, key)
    blocks = []
    for method, versus in pairs:
        texts = [_cell(digest, cells.get((s.id, method, versus)), usual) for s in scenarios]
        blocks.append([[pair_name(key[0], method, versus), *texts]])
        values = [cited.get((scenario.id, method)) for scenario in scenarios]
        if versus is None and any(value is not None for value in values):
            texts = ["" if value is None else f"{value:g}" for value in values]
            blocks[-1].append([digest.reference_heading, *texts])
    labels = [[name, *(level_text(s.labels[name]) for s in scenarios)] for name in digest.factors]
    notes = _notes(digest, records, usual)
    panels = list(_panels(labels, blocks, width))
    for k, columns in enumerate(panels):
        header, *rows = zip(*labels, *columns, strict=True)
        title = heading(NAMES[key[0]], *key[1:]) + ", continued" * (k > 0)
        yield Grid(title, header, rows, len(labels), notes if k == len(panels) - 1 else ())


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


def _notes(digest: Digest, records: list[Record], usual: int | None) -> list[str]:
    notes = []
    if not digest.exact and any(record["replicates"] != usual for record in records):
        notes.append("[n]: the valid replicates, which are the denominator.")
    if not digest.exact and any(r["mcse"] == 0 and r["lower"] != r["upper"] for r in records):
        notes.append("(±w): a rate of 0 or 1, with the width of its 95% Wilson interval.")
    if not digest.counts_failures(records[0]["measure"]):
        notes += _conditional(digest, records)
    verdicts = {record["verdict"] for record in records}
    if marked := [f"{mark} {word}" for word, mark in _MARKS.items() if word in verdicts]:
        band = " to ".join(map(str, BANDS[digest.bradley]))
        notes.append(f"{', '.join(marked)}, by Bradley's band of {band} times the nominal error.")
    reasons = sorted(v for v in verdicts if v and v.startswith("undefined"))
    return notes + [f"n/a: {reason}." for reason in reasons]


def _conditional(digest: Digest, records: list[Record]) -> list[str]:
    """An exact figure looks final, and a count of data sets says nothing of their weight."""
    if not (digest.exact and any(record["failed"] for record in records)):
        return []
    cure = ' With failures = "accept", a failed test counts as not rejecting.'
    is_rate = records[0]["measure"] == "rejection_rate"
    return [f"Conditional on success: see the probabilities under Failures.{cure * is_rate}"]


def overview(digest: Digest) -> list[str]:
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
        lines = [f"{scenarios} of {size}, seed {digest.seed}. Monte Carlo errors are in brackets."]
    if digest.failures and digest.accepts_failures:
        lines.append("Some replicates failed: a failed test counts as not rejecting.")
    elif digest.failures:
        lines.append("Some replicates failed: each figure uses those that are valid for it.")
    elif digest.done:
        lines.append("No replicate failed.")
    if not digest.complete:
        lines.append(f"PARTIAL: {digest.done:,} of {digest.aim:,} replicates are done.")
    return lines


def failure_table(digest: Digest, most: int | None = _MOST_TROUBLES) -> list[Grid]:
    """With bounds on the rejection rate that hold whatever the failed replicates would do."""
    bounds: dict[tuple[str, str], list[str]] = {}
    for r in digest.records:
        if r["measure"].startswith("rejection_rate_m") and r["alpha"] == digest.alpha[0]:
            bounds.setdefault((r["scenario"], r["method"]), []).append(f"{r['value']:.4f}")
    labels = {scenario.id: scenario.labels for scenario in digest.scenarios}
    rows = [
        [
            *map(level_text, labels[f["scenario"]].values()),
            f["method"],
            f"{f['part']} of {f['term']}" if f["term"] else f["part"],
            f["cause"],
            *(f"{f[name]:,}" for name in ("count", "valid", "attempted")),
            *([_probability(f["probability"])] if digest.exact else []),
            str(f["first_replicate"]),
            "" if f["term"] else " to ".join(bounds.get((f["scenario"], f["method"]), [])),
        ]
        for f in digest.failures[:most]
    ]
    messages = {(f["method"], f["cause"]): f["message"] for f in reversed(digest.failures)}
    notes = [f"{method}, {cause}: {text}" for (method, cause), text in messages.items() if text]
    if hidden := len(digest.failures) - len(rows):
        notes.append(f"And {hidden:,} more rows: see `fastsim summary DIR --failures`.")
    header = ["method", "part", "cause", "failed", "valid", "attempted"]
    header += ["probability"] * digest.exact + ["first", "rejection rate"]
    left = len(digest.factors) + 3
    return [Grid("Failures", [*digest.factors, *header], rows, left, notes)] if rows else []


def _probability(value: float | None) -> str:
    return "n/a" if value is None else f"{value:.4g}"


def _counted(rows: Sequence[Record], column: str, verb: str) -> list[str]:
    """A line for each cause. Methods that met it equally often share the line."""
    totals: dict[tuple[str, str], list[Record]] = {}
    for row in rows:
        part = f" ({row['part']} of {row['term']})" if row.get("term") else ""
        totals.setdefault((row["method"] + part, row[column]), []).append(row)
    methods: dict[str, list[str]] = {}
    for (method, text), found in totals.items():
        count, message = sum(row["count"] for row in found), found[0].get("message")
        where = f"{count:,} replicate{'s' * (count > 1)} of {len(found):,} scenario"
        where += "s" * (len(found) > 1)
        if known := [row["probability"] for row in found if row.get("probability") is not None]:
            where += f", with probability {'up to ' * (len(found) > 1)}{_probability(max(known))}"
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
    digest: Digest, measures: Sequence[str] | None = None, width: int | None = None
) -> list[Grid]:
    """One table for each measure, term and level, split where it is wider than `width`."""
    found = groups(digest, measures).items()
    return [grid for key, records in found for grid in _pivot(digest, key, records, width)]


def all_tables(
    digest: Digest, measures: Sequence[str] | None = None, width: int | None = None
) -> list[Grid]:
    top = Grid(digest.title, notes=overview(digest))
    return [top, *result_tables(digest, measures, width), *failure_table(digest)]
