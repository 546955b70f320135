"""Submitting what a run folder lacks as a job array."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.study_file import snapshot
from fastsim.engine.execute.cost import check_exact_time, estimate
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.recheck import Recheck
from fastsim.engine.execute.run import MOST_SHARDS, RunOptions, run
from fastsim.engine.execute.slurm import Submission, check_slurm
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState


def submit(
    definition: Definition,
    out: Path,
    *,
    shards: int,
    rounds: int,
    replicates: int | None,
    seed: int | None,
    exact: bool,
    recompute: bool,
    dry_run: bool,
    tell: Callable[[str], None],
    **resources: Any,
) -> str | None:
    """Returns the script of a dry run, or the ids of the jobs. If nothing is to be submitted,
    `tell` is told why. `resources` are those of a `Submission`."""
    if not 1 <= shards <= MOST_SHARDS:
        raise InputError(f"--shards cannot be {shards}. Use 1 to {MOST_SHARDS:,}.")
    study, folder = definition.resolve(replicates, seed, exact), Folder(out, tell)
    if not dry_run and folder.held(recompute):
        # Each shard checks too, but only after its wait in the queue, and without `recompute`.
        with Pool(study, workers=1) as pool:
            Recheck(folder, pool, tell).compare(recompute)
    state = folder.open(study) if folder.check(study, recompute) else RunState(study)
    stated = {**definition.stated, "replicates": study.replicates, "seed": study.seed}
    submission = Submission(
        folder=folder.path,
        snapshot=snapshot(stated, definition.loader),
        shards=shards,
        arguments=["--exact"] * exact,
        **resources,
    )
    missing = state.unfinished_shards(shards)
    if dry_run:
        if not missing:
            tell(f"{out} is complete, so nothing would be submitted.")
        script = submission.array_script(missing or list(range(shards)))
        extra = list(submission.extra)
        return script + f"# Also passed to sbatch: {extra}" * bool(extra)
    if not missing:
        given = {"replicates": replicates, "seed": seed, "exact": exact, "recompute": recompute}
        run(definition, RunOptions(out=out, warn=tell, **given))  # type: ignore[arg-type]
        tell(f"{out} is complete: there is nothing to submit.")
        return None
    check_slurm()
    queued = submission.queued()
    tasks = [task for task in missing if task not in queued]
    if not tasks:
        tell(f"All {len(missing):,} unfinished shards are queued or running: nothing to submit.")
        return None
    # A moment of work here shows faulty code or options before a job waits in the queue.
    estimate(state, 1.0)
    if exact:
        check_exact_time(state, shards * submission.cpus * rounds, stored=True)
    folder.claim(study, recompute)
    folder.check_writable()
    *arrays, last = submission.submit(tasks, rounds, sorted(set().union(*queued.values())))
    return (
        f"Submitted {len(tasks):,} of {shards:,} shards as job {', then '.join(arrays)}; job "
        f"{last} writes the summary.\nFollow it with: fastsim status {out}"
    )
