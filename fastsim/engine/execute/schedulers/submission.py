"""A study as a job array. Each task is a shard, run from a snapshot of the study."""

import hashlib
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsim.engine.define.study_file import SNAPSHOT_SUFFIX
from fastsim.engine.execute.schedulers.scheduler import Job, Scheduler, runs
from fastsim.engine.store.files import replace_file


@dataclass(frozen=True)
class Queue:
    """The shards that are waiting or running, the arrays that hold them, and whether a job waits
    to write the summary."""

    shards: set[int]
    arrays: list[str]
    has_summary: bool


@dataclass(frozen=True, kw_only=True)
class Submission:
    """`arguments` are further ones for `fastsim run`."""

    scheduler: Scheduler
    folder: Path
    snapshot: bytes
    shards: int
    arguments: Sequence[str] = ()

    @property
    def _directory(self) -> Path:
        return self.folder.absolute() / self.scheduler.system

    @property
    def _tag(self) -> str:
        """Differs between submissions whose tasks do different work."""
        work = repr((self.shards, list(self.arguments))).encode() + self.snapshot
        return hashlib.sha256(work).hexdigest()[:8]

    @property
    def _name(self) -> str:
        place = hashlib.sha256(os.fsencode(self.folder.resolve())).hexdigest()[:8]
        return f"fastsim-{place}-{self._tag}"

    @property
    def _summary_name(self) -> str:
        return f"{self._name}-summary"

    @property
    def _snapshot_path(self) -> Path:
        return self._directory / f"study-{self._tag}{SNAPSHOT_SUFFIX}"

    @property
    def _logs(self) -> str | None:
        """None for a path that the scheduler would misread."""
        path = str(self._directory)
        return (
            path if path.isprintable() and re.fullmatch(self.scheduler.plain_path, path) else None
        )

    def array_script(self, shards: Sequence[int]) -> str:
        scheduler = self.scheduler
        indices = shards if scheduler.is_sparse else range(1, len(shards) + 1)
        job = Job(self._name, scheduler.resources.cpus, indices, self._logs)
        shard = index = scheduler.index(job)
        lines = []
        if not scheduler.is_sparse:
            listed = (f"{{{a}..{b}}}" if a < b else str(a) for a, b in runs(shards))
            lines.append(f"shards=({' '.join(listed)})")
            shard = f"${{shards[{index} - 1]}}"
        words = ["run", str(self._snapshot_path), "--out", str(self.folder.absolute())]
        lines += [
            _exec(scheduler.wrapper(), [*words, *self.arguments]) + " \\",
            f'    --shard "{shard}/{self.shards}" >/dev/null',
        ]
        about = "Each task does what its shard still lacks, so it is safe to run one again."
        return self._script(job, about, f"task-${scheduler.job_variable}-{index}", lines)

    def summary_script(self) -> str:
        job = Job(self._summary_name, 1, (), self._logs)
        about = "Prints the results, and writes summary.csv if the run is complete."
        command = _exec((), ["summary", str(self.folder.absolute())])
        return self._script(job, about, f"summary-${self.scheduler.job_variable}", [command])

    def _script(self, job: Job, about: str, log: str, commands: Sequence[str]) -> str:
        """There is no `set -u`, as `module load` and `conda activate` read unset variables."""
        own_log = f'exec >>{shlex.quote(str(self._directory))}/"{log}.log" 2>&1'
        lost = [name for name in self.scheduler.lost_variables if name in os.environ]
        lines = [
            "#!/bin/bash",
            *(f"{self.scheduler.prefix} {line}" for line in self.scheduler.directives(job)),
            f"# {about}",
            "set -e",
            f"umask {_umask():03o}",
            *(f"export {name}={shlex.quote(os.environ[name])}" for name in lost),
            *([] if job.logs else [own_log]),
            f"cd {shlex.quote(str(Path.cwd()))}",
            *self.scheduler.resources.setup,
            *commands,
        ]
        return "\n".join(lines) + "\n"

    def queue(self) -> Queue:
        records = {path.name: path for path in self._directory.glob("arrays/[0-9]*")}
        found = list(self.scheduler.queued([self._name, self._summary_name], records))
        tasks = [
            (job, task) for job, name, task in found if name == self._name and task is not None
        ]
        arrays = sorted({job for job, _ in tasks})
        if self.scheduler.is_sparse:
            shards = {task for _, task in tasks}
        else:
            # An array with no record was submitted by hand, and is taken to hold every shard.
            held: dict[str, Sequence[int]] = {_number(job): range(self.shards) for job in arrays}
            for job, path in records.items():
                if _number(job) in held:
                    held[_number(job)] = [*map(int, path.read_text().split())]
            shards = {k for job, task in tasks for k in held[_number(job)][task - 1 : task]}
        return Queue(shards, arrays, any(entry.name == self._summary_name for entry in found))

    def submit_array(self, shards: Sequence[int], after: Sequence[str]) -> str:
        """Returns the job's id, under which its shards are recorded."""
        replace_file(self._snapshot_path, self.snapshot)
        job = self._submit("array", self.array_script(shards), after)
        replace_file(self._directory / "arrays" / job, " ".join(map(str, shards)).encode())
        return job

    def submit_summary(self, after: Sequence[str]) -> str:
        return self._submit("summary", self.summary_script(), after)

    def _submit(self, stem: str, script: str, after: Sequence[str]) -> str:
        path = self._directory / f"{stem}{self.scheduler.suffix}"
        replace_file(path, os.fsencode(script))
        return self.scheduler.submit(path, after)


def _exec(wrapper: Sequence[str], arguments: Sequence[str]) -> str:
    return shlex.join(["exec", *wrapper, sys.executable, "-P", "-m", "fastsim", *arguments])


def _number(job: str) -> str:
    """PBS does not always write the server after it in the same way."""
    return re.split(r"\D", job)[0]


def _umask() -> int:
    """PBS and Grid Engine would give a job one of their own."""
    mask = os.umask(0o077)
    os.umask(mask)
    return mask
