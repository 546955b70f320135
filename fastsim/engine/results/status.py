"""What a run has done and what it lacks, scenario by scenario."""

from fastsim.display.records import Record
from fastsim.display.tables import Grid
from fastsim.engine.model.study import leading_columns
from fastsim.engine.store.state import RunState
from fastsim.report.tables import level_text

_MOST_ROWS = 40


def status(state: RunState) -> tuple[list[Record], Grid]:
    """A record for each scenario, and a table of the unfinished ones for people to read."""
    study = state.study
    records: list[Record] = []
    rows = []
    points = study.points()
    for scenario in study.shown:
        own = points[scenario.id]
        done, aim = map(sum, zip(*map(state.progress, own), strict=True))
        gaps = [f"{start}-{stop - 1}" for start, stop, _ in state.gaps(own[0])]
        if len(own) > 1:
            lacking = sum(bool(state.gaps(point)) for point in own)
            gaps = [f"at {lacking:,} of {len(own):,} points"] * bool(lacking)
        counts = {"done": done, "replicates": aim, "missing": aim - done}
        records.append(
            leading_columns(scenario, counts) | counts | {"missing_ranges": " ".join(gaps)}
        )
        if done < aim:
            ranges = " ".join(gaps[:4]) + " ..." * (len(gaps) > 4)
            labels = map(level_text, scenario.labels.values())
            rows.append([*labels, ranges, f"{done:,}", f"{aim - done:,}"])
    done, aim = (sum(record[name] for record in records) for name in ("done", "replicates"))
    word = "partial" if rows else "complete"
    notes = [f"The run is {word}: {done:,} of {aim:,} replicates are done."]
    if rows:
        notes.append(f"{len(rows):,} of {len(records):,} scenarios are unfinished.")
    if rows and study.target_mcse:
        notes.append("The target may call for more replicates than these.")
    header = [*study.factors, "missing replicates", "done", "missing"] if rows else []
    return records, Grid(study.title, header, rows[:_MOST_ROWS], len(study.factors) + 1, notes)
