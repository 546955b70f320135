"""A dry run: what a study will cost, as records and as a table."""

from rich.filesize import decimal

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.define.definition import Definition
from fastsim.engine.execute.cost import estimate
from fastsim.engine.execute.machine import checked_workers
from fastsim.engine.execute.progress import duration
from fastsim.engine.execute.run import RunOptions
from fastsim.engine.model.study import leading_columns
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState
from fastsim.report.tables import level_text

_MOST_ROWS = 40


def dry_run(definition: Definition, options: RunOptions) -> tuple[list[Record], Grid]:
    study = definition.resolve(options.replicates, options.seed, options.exact)
    workers, state = checked_workers(options.workers), RunState(study)
    if options.out is not None and (folder := Folder(options.out)).check(study, options.recompute):
        state = folder.open(study)
    costs = estimate(state)
    pairs = list(zip(study.scenarios, costs, strict=True))
    records = [
        leading_columns(scenario)
        | {
            "replicates": cost.replicates,
            "cpu_seconds": cost.seconds,
            "disk_bytes": cost.disk_bytes,
        }
        for scenario, cost in pairs
    ]
    rows = [
        [*map(level_text, scenario.labels.values()), f"{cost.replicates:,}", duration(cost.seconds)]
        for scenario, cost in pairs[:_MOST_ROWS]
    ]
    seconds, piloted = sum(cost.seconds for cost in costs), sum(cost.piloted for cost in costs)
    about = "at most" if study.target_mcse else "about"
    notes = [
        *([f"And {len(pairs) - len(rows):,} more."] if len(pairs) > len(rows) else []),
        f"{len(pairs):,} scenarios, {len(study.methods):,} methods, "
        f"{sum(cost.replicates for cost in costs):,} replicates to compute.",
        f"CPU time: {about} {duration(seconds)}, or {duration(seconds / workers)} on {workers} "
        f"worker{'s' * (workers > 1)}, from a pilot of {piloted:,} scenarios.",
        f"Disk: {about} {decimal(sum(cost.disk_bytes for cost in costs))}, without shards.",
    ]
    header = [*study.factors, "replicates", "CPU time"]
    return records, Grid(study.title, header, rows, len(study.factors), notes)
