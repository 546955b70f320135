"""Submitting what a run folder lacks as a job array."""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fastsim.core.errors import InputError, RunError
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.study_file import snapshot
from fastsim.engine.execute.cost import check_exact_time, estimate
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.recheck import Recheck
from fastsim.engine.execute.run import MOST_SHARDS, RunOptions, run
from fastsim.engine.execute.schedulers.lsf import Lsf
from fastsim.engine.execute.schedulers.pbs import Pbs
from fastsim.engine.execute.schedulers.resources import Resources
from fastsim.engine.execute.schedulers.scheduler import Scheduler
from fastsim.engine.execute.schedulers.sge import GridEngine
from fastsim.engine.execute.schedulers.slurm import Slurm
from fastsim.engine.execute.schedulers.submission import Submission
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState

_SCHEDULERS: dict[str, type[Scheduler]] = {s.system: s for s in (Slurm, Pbs, GridEngine, Lsf)}


def submit(
    definition: Definition,
    out: Path,
    *,
    system: str,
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
    `tell` is told why. `resources` are the fields of `Resources`."""
    if not 1 <= shards <= MOST_SHARDS:
        raise InputError(f"--shards cannot be {shards}. Use 1 to {MOST_SHARDS:,}.")
    scheduler = _SCHEDULERS[system](Resources(**resources))
    study, folder = definition.resolve(replicates, seed, exact), Folder(out, tell)
    if not dry_run and folder.held(recompute):
        # Each shard checks too, but only after its wait in the queue, and without `recompute`.
        with Pool(study, workers=1) as pool:
            Recheck(folder, pool, tell).compare(recompute)
    state = folder.open(study) if folder.check(study, recompute) else RunState(study)
    stated = {**definition.stated, "replicates": study.replicates, "seed": study.seed}
    submission = Submission(
        scheduler=scheduler,
        folder=folder.path,
        snapshot=snapshot(stated, definition.loader),
        shards=shards,
        arguments=["--exact"] * exact,
    )
    missing = state.unfinished_shards(shards)
    if dry_run:
        if not missing:
            tell(f"{out} is complete, so nothing would be submitted.")
        script = submission.array_script(missing or list(range(shards)))
        extra = list(scheduler.resources.extra)
        return script + f"# Also passed to {scheduler.programs[0]}: {extra}" * bool(extra)
    if not missing:
        given = {"replicates": replicates, "seed": seed, "exact": exact, "recompute": recompute}
        run(definition, RunOptions(out=out, warn=tell, **given))  # type: ignore[arg-type]
        tell(f"{out} is complete: there is nothing to submit.")
        return None
    scheduler.check_installed()
    queue = submission.queue()
    tasks = [shard for shard in missing if shard not in queue.shards]
    if not tasks:
        waiting = f"All {len(missing):,} unfinished shards are queued or running"
        if not queue.has_summary:
            summary = _shown(submission.submit_summary(queue.arrays))
            return f"{waiting}; job {summary} writes the summary."
        tell(f"{waiting}: nothing to submit.")
        return None
    # A moment of work here shows faulty code or options before a job waits in the queue.
    estimate(state, 1.0)
    if exact:
        check_exact_time(state, shards * scheduler.resources.cpus * rounds, stored=True)
    folder.claim(study, recompute)
    folder.check_writable()
    return _submit_rounds(submission, tasks, rounds, queue.arrays, tell)


def _submit_rounds(
    submission: Submission,
    tasks: Sequence[int],
    rounds: int,
    others: Sequence[str],
    tell: Callable[[str], None],
) -> str:
    """However this ends, the user learns of every job that is in the queue."""
    # Each array has a limit of its own, so they keep to it together only by taking turns.
    arrays = [
        submission.submit_array(tasks, others if submission.scheduler.resources.at_once else [])
    ]
    summary, refusals = "", []

    def report() -> str:
        then = summary and f"; job {summary} writes the summary"
        return (
            f"Submitted {len(tasks):,} of {submission.shards:,} shards as job "
            f"{', then '.join(map(_shown, arrays))}{then}.\n"
            f"Follow it with: fastsim status {shlex.quote(str(submission.folder))}"
        )

    try:
        try:
            while len(arrays) < rounds:
                arrays.append(submission.submit_array(tasks, arrays[-1:]))
        except RunError as error:
            refusals.append(f"round {len(arrays) + 1} of {rounds} was not submitted. {error}")
        try:
            summary = _shown(submission.submit_summary([arrays[-1], *others]))
        except RunError as error:
            refusals.append(f"the summary job was not submitted. {error}")
        if refusals:
            raise RunError(
                "\nAlso, ".join(refusals) + "\nThe jobs above stay in the queue. When they have "
                "ended, the same command submits what is left."
            )
    except BaseException:
        tell(report())
        raise
    return report()


def _shown(job: str) -> str:
    """Slurm puts the cluster after a semicolon, which must not be pasted into a shell."""
    return job.replace(";", " on ")
