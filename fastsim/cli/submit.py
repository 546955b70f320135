"""`fastsim submit`."""

from pathlib import Path
from typing import Any

import click

from fastsim.cli import options
from fastsim.cli.output import emit, say
from fastsim.core.errors import InputError


@click.command(context_settings={"ignore_unknown_options": True})
@options.study_argument
@click.option("--out", metavar="DIR", required=True, type=options.FOLDER, help="The run folder.")
@click.option("--shards", metavar="N", required=True, type=int, help="The tasks of the array.")
@click.option("--cpus", type=click.IntRange(1), default=1, metavar="N", help="For each task.")
@click.option("--time", metavar="HH:MM:SS", help="Each task's time limit.")
@click.option("--memory", metavar="SIZE", help="For each task, such as 2G.")
@click.option("--partition", metavar="NAME")
@click.option("--account", metavar="NAME")
@click.option(
    "--rounds",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Chain this many arrays, for work that outlasts the time limit.",
)
@options.replicates_option
@options.seed_option
@options.exact_option
@options.recompute_option
@click.option("--dry-run", is_flag=True, help="Only print the script.")
@click.argument("extra", metavar="[SBATCH OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def submit(
    study: str,
    out: Path,
    shards: int,
    rounds: int,
    replicates: int | None,
    seed: int | None,
    exact: bool,
    recompute: bool,
    dry_run: bool,
    **resources: Any,
) -> None:
    """Submit what a run folder still lacks as a Slurm job array.

    Other options, such as --qos=long, go to sbatch as they are.
    """
    from fastsim.engine.define.study_file import snapshot
    from fastsim.engine.execute.run import MOST_SHARDS, check_patience, trial
    from fastsim.engine.execute.slurm import Submission, check_slurm
    from fastsim.engine.store.folder import Folder
    from fastsim.engine.store.state import Work
    from fastsim.engine.study import Study

    if not 1 <= shards <= MOST_SHARDS:
        raise InputError(f"--shards cannot be {shards}. Use 1 to {MOST_SHARDS:,}.")
    if resources["extra"] and not resources["extra"][0].startswith("-"):
        raise InputError(
            f"'{resources['extra'][0]}' is not an option. Name one study, and name it first."
        )
    loaded, folder = Study.from_file(study), Folder(out)
    design, cases = loaded._plan.design(replicates, seed, exact)
    work = folder.open(design) if folder.check(design, recompute) else Work(design)
    definition = {**loaded._plan.definition, "replicates": design.replicates, "seed": design.seed}
    submission = Submission(
        folder=folder.path,
        snapshot=snapshot(definition, loaded._workshop),
        shards=shards,
        arguments=["--exact"] * exact,
        **resources,
    )
    missing = work.unfinished_shards(shards)
    if dry_run:
        emit(submission.array_script(missing or list(range(shards))))
        if resources["extra"]:
            emit(f"# Also passed to sbatch: {list(resources['extra'])}")
        if not missing:
            say(f"{out} is complete, so nothing would be submitted.")
        return
    if not missing:
        loaded.run(out, replicates=replicates, seed=seed, exact=exact, recompute=recompute)
        say(f"{out} is complete: there is nothing to submit.")
        return
    check_slurm()
    queued = submission.queued()
    tasks = [task for task in missing if task not in queued]
    if not tasks:
        say(f"All {len(missing):,} unfinished shards are queued or running: nothing to submit.")
        return
    job = loaded._plan.job(exact)
    trial(work, job, cases)
    if exact:
        check_patience(work, job, cases, shards * resources["cpus"] * rounds, stored=True)
    folder.claim(design, recompute)
    folder.check_writable()
    *arrays, last = submission.submit(tasks, rounds, sorted(set().union(*queued.values())))
    emit(
        f"Submitted {len(tasks):,} of {shards:,} shards as job {', then '.join(arrays)}; job "
        f"{last} writes the summary.\nFollow it with: fastsim status {out}"
    )
