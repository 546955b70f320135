"""`fastsim solve`."""

import sys
from typing import Any

import click

from fastsim.cli import options
from fastsim.cli.output import format_option, say
from fastsim.display.records import Record
from fastsim.display.tables import Grid, cell
from fastsim.engine.model.bradley import bradley


@click.command()
@options.study_argument
@click.option("--for", "parameter", required=True, metavar="PARAMETER", help="Such as n.")
@click.option("--power", type=float, default=0.8, show_default=True, help="The power to reach.")
@click.option("--between", type=float, nargs=2, metavar="LOW HIGH", help="Where to search.")
@click.option("--method", "methods", multiple=True, metavar="NAME", help="Only this; repeatable.")
@click.option(
    "--tolerance",
    type=float,
    default=0.01,
    show_default=True,
    help="The relative error of a sample size. Twice this takes a quarter of the time.",
)
@options.seed_option
@options.workers_option
@options.scheduler_option
@format_option
def solve(study: str, workers: int | None, scheduler: str | None, form: str, **given: Any) -> None:
    """Find the smallest sample size, or the effect, that reaches a power."""
    from fastsim.cli.show import show_records
    from fastsim.engine.execute.pool import Pool
    from fastsim.engine.solve.solver import Solver
    from fastsim.engine.study import Study

    plan = Study.from_file(study)._plan
    solver = Solver(plan=plan, **given)
    with Pool(plan.job(), workers, scheduler, isolate=True) as pool:
        records = solver.solve(pool, say if sys.stderr.isatty() else lambda text: None)
    title = f"{solver.parameter} for a power of {solver.power:g}"
    grid = _grid(title, records, len(solver.factors), plan.settings.bradley)
    show_records(list(records[0]), records, form, grid)


def _grid(title: str, records: list[Record], factors: int, criterion: str) -> Grid:
    from fastsim.engine.results.measures import Z
    from fastsim.report.tables import level_text, rounded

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
