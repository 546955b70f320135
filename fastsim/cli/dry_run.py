"""`fastsim run --dry-run`: what a study will cost."""

from rich.filesize import decimal

from fastsim.cli.show import show_records
from fastsim.display.tables import Grid
from fastsim.engine.define.definition import Plan
from fastsim.engine.execute.cost import estimate
from fastsim.engine.execute.machine import checked_workers
from fastsim.engine.execute.progress import duration
from fastsim.engine.execute.run import Launch
from fastsim.engine.model.study import leading_columns
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import Work
from fastsim.report.tables import level_text

_MOST_ROWS = 40


def show_cost(plan: Plan, launch: Launch, form: str) -> None:
    design, cases = plan.design(launch.replicates, launch.seed, launch.exact)
    workers, work = checked_workers(launch.workers), Work(design)
    if launch.out is not None and (folder := Folder(launch.out)).check(design, launch.recompute):
        work = folder.open(design)
    costs = estimate(work, plan.job(launch.exact), cases)
    pairs = list(zip(design.scenarios, costs, strict=True))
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
    about = "at most" if design.target_mcse else "about"
    notes = [
        *([f"And {len(pairs) - len(rows):,} more."] if len(pairs) > len(rows) else []),
        f"{len(pairs):,} scenarios, {len(design.methods):,} methods, "
        f"{sum(cost.replicates for cost in costs):,} replicates to compute.",
        f"CPU time: {about} {duration(seconds)}, or {duration(seconds / workers)} on {workers} "
        f"worker{'s' * (workers > 1)}, from a pilot of {piloted:,} scenarios.",
        f"Disk: {about} {decimal(sum(cost.disk_bytes for cost in costs))}, without shards.",
    ]
    header = [*design.factors, "replicates", "CPU time"]
    show_records(
        list(records[0]),
        records,
        form,
        Grid(design.title, header, rows, len(design.factors), notes),
    )
