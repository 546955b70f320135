"""`fastsim run` as one of the tasks of `srun` or `mpirun`.

Each task does a shard, and the last to leave the folder does whatever still lacks. That keeps a
run whole where the tasks do not all run one command, as when a script gives each its own study.
"""

import contextlib
import hashlib
import time
from collections.abc import Callable
from pathlib import Path

from fastsim.core.errors import InputError, RunError
from fastsim.engine.execute.launch import current_launch
from fastsim.engine.results.results import Results
from fastsim.engine.store.files import TEMPORARY, replace_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.reading import exists

# How long after one task the next may start.
_START_SECONDS = 10.0


def run_as_launched(
    run: Callable[..., Results], out: Path | None, shard: str | None, tell: Callable[[str], None]
) -> Results | None:
    """`run` takes a `shard` and a `tell`. Returns None if another task will have the results."""
    launch = current_launch()
    if launch is None or shard is not None:
        return run(shard=shard, tell=tell)
    if out is None:
        tell(
            f"This is one of {launch.size:,} tasks, and each computes its whole study. With "
            "--out DIR they would share the work."
        )
        return run(tell=tell)
    shard, deadline = f"{launch.rank}/{launch.size}", time.monotonic() + _START_SECONDS
    tell(f"This is one of {launch.size:,} tasks, so it does shard {shard}.")
    if launch.name is None:
        return run(shard=shard, tell=tell)
    present = out / f"{TEMPORARY}tasks-{hashlib.sha256(launch.name.encode()).hexdigest()[:12]}"
    mark = present / str(launch.rank)
    if not _arrive(mark):
        return run(shard=shard, tell=tell)
    summary = Folder(out).summary
    try:
        results = run(shard=shard, tell=tell)
        # Whoever wrote it while this task was here was not the last, and so printed nothing.
        was_summarised = exists(summary)
    finally:
        is_last = _leave(mark)
    if not is_last:
        return None
    if results.complete:
        return results
    # A quick task may have come and gone, and printed the results.
    while not exists(present) and (was_summarised or not exists(summary)):
        if time.monotonic() >= deadline:
            tell(f"No other task is working in {out}, so this one does the rest.")
            return run(tell=tell)
        time.sleep(0.05)
    return None


def _arrive(mark: Path) -> bool:
    """Returns False if the folder cannot be written to, which the run itself then judges."""
    # A task that leaves may remove the directory just as this one writes into it.
    for _ in range(3):
        with contextlib.suppress(InputError, RunError):
            replace_file(mark, b"")
            return True
    return False


def _leave(mark: Path) -> bool:
    """Whether this task was the last. Only one can remove the directory, and only once empty."""
    try:
        mark.unlink()
        mark.parent.rmdir()
    except OSError:
        return False
    return True
