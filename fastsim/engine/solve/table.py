"""The answers of a search as a table for people to read, with notes on what calls for care."""

from fastsim.display.records import Record
from fastsim.display.tables import Grid, cell
from fastsim.engine.model.bradley import bradley
from fastsim.engine.model.moments import Z
from fastsim.report.tables import level_text, rounded


def answer_table(title: str, records: list[Record], factors: int, criterion: str) -> Grid:
    labels = [*list(records[0])[:factors], "method"]
    labels += ["alpha"] * (len({record["alpha"] for record in records}) > 1)
    rows, notes = [], []
    for r in records:
        names = [level_text(r[name]) for name in labels]
        place = ", ".join(f"{name} = {text}" for name, text in zip(labels, names, strict=True))
        if r["status"] != "ok":
            notes.append(f"{place}: {r['status']}.")
        if r["failed"]:
            notes.append(f"{place}: failures, counted as not rejecting: {r['failed']:,}.")
        if r["size"] is not None:
            ends = r["size"] - Z * r["size_mcse"], r["size"] + Z * r["size_mcse"]
            if bradley(*ends, r["alpha"], criterion) == "liberal":
                notes.append(
                    f"{place}: the test is liberal here, with a size of "
                    f"{r['size']:.2g} at α = {r['alpha']:g}. That overstates its power."
                )
        value, lower, upper = (
            "?" if r[k] is None else f"{r[k]:.10g}" for k in ("value", "lower", "upper")
        )
        answer = ["not reachable", ""] if r["value"] is None else [value, f"{lower} to {upper}"]
        rates = ["" if r[k] is None else rounded(r[k], r[f"{k}_mcse"]) for k in ("power", "size")]
        rows.append([*names, *answer, cell(r["total_size"]), *rates, f"{r['replicates']:,}"])
    header = [
        *labels,
        records[0]["parameter"],
        "95% interval",
        "total",
        "power",
        "size",
        "replicates",
    ]
    used = [k for k in range(len(header)) if k < len(labels) or any(row[k] for row in rows)]
    notes.append(
        "Power and size are confirmed on fresh streams, with Monte Carlo errors in brackets."
    )
    return Grid(
        title,
        [header[k] for k in used],
        [[row[k] for k in used] for row in rows],
        len(labels),
        notes,
    )
