"""A dry run: what a study will cost, as records and as a table."""

from dataclasses import replace

from rich.filesize import decimal

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.define.definition import Definition
from fastsim.engine.execute.cost import Cost, estimate
from fastsim.engine.execute.machine import checked_workers
from fastsim.engine.execute.progress import duration
from fastsim.engine.execute.run import RunOptions
from fastsim.engine.model.study import leading_columns
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState
from fastsim.report.tables import level_text

_MOST_ROWS = 40


def _together(costs: list[Cost]) -> Cost:
    """Of the points of a prior."""
    names = "replicates", "seconds", "disk_bytes"
    sums = {name: sum(getattr(cost, name) for cost in costs) for name in names}
    return replace(costs[0], **sums, piloted=any(cost.piloted for cost in costs))


def dry_run(definition: Definition, options: RunOptions) -> tuple[list[Record], Grid]:
    study = definition.resolve(options.replicates, options.seed, options.exact)
    workers, state = checked_workers(options.workers), RunState(study)
    if options.out is not None and (folder := Folder(options.out)).check(study, options.recompute):
        state = folder.open(study)
    costs = estimate(state)
    of, points = dict(zip((s.id for s in study.scenarios), costs, strict=True)), study.points()
    pairs = [
        (scenario, _together([of[p.id] for p in points[scenario.id]])) for scenario in study.shown
    ]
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
    seconds, piloted = sum(cost.seconds for cost in costs), sum(cost.piloted for _, cost in pairs)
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
