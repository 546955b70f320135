"""A study as a Slurm job array. Each task is a shard, run from a snapshot of the study."""

import getpass
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsim.core.errors import InputError, RunError
from fastsim.engine.define.study_file import SNAPSHOT_SUFFIX
from fastsim.engine.store.files import replace_file

# Slurm may send its warning up to a minute early, so shorter jobs would stop as they start. They
# save on the SIGTERM at their time limit.
_SHORTEST_WARNED_MINUTES = 3
_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")


def _minutes(time: str) -> float:
    """Slurm reads M, M:S and H:M:S; and after a number of days, H, H:M and H:M:S."""
    found = _TIME.fullmatch(time)
    if time.lower() in ("infinite", "unlimited"):
        return float("inf")
    if not found:
        raise InputError(f"--time cannot be '{time}'. Write minutes, HH:MM:SS or DAYS-HH:MM:SS.")
    days, *rest = found.groups()
    units = (60, 1, 1 / 60) if days or rest[2] else (1, 1 / 60, 0)
    total = 1440 * int(days or 0) + sum(int(x or 0) * u for x, u in zip(rest, units, strict=True))
    return total or float("inf")


def _ranges(indices: Sequence[int]) -> str:
    starts = [k for n, k in enumerate(indices) if not n or indices[n - 1] != k - 1]
    ends = [k for n, k in enumerate(indices) if indices[n + 1 : n + 2] != [k + 1]]
    return ",".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True))


@dataclass(frozen=True, kw_only=True)
class Submission:
    """`arguments` are further ones for `fastsim run`, and `extra` further ones for sbatch."""

    folder: Path
    snapshot: bytes
    shards: int
    arguments: Sequence[str] = ()
    cpus: int = 1
    time: str | None = None
    memory: str | None = None
    partition: str | None = None
    account: str | None = None
    extra: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("time", "memory", "partition", "account"):
            if not (getattr(self, name) or "").isprintable():
                raise InputError(f"--{name} holds a line break or a control character. Remove it.")
        if self.memory and not re.fullmatch(r"\d+[KMGT]?B?", self.memory, re.IGNORECASE):
            raise InputError(
                f"--memory cannot be '{self.memory}'. Write a size such as 500M or 4G."
            )
        for word in self.extra:
            if re.match(r"(--(array|job-name|dependency|chdir|output|wrap)(=|$)|-[aJdDo])", word):
                raise InputError(f"fastsim sets {word.partition('=')[0]} itself. Leave it out.")
        _minutes(self.time or "0")

    @property
    def directory(self) -> Path:
        return self.folder.absolute() / "slurm"

    @property
    def _tag(self) -> str:
        """Differs between submissions whose tasks do different work."""
        work = repr((self.shards, list(self.arguments))).encode() + self.snapshot
        return hashlib.sha256(work).hexdigest()[:8]

    @property
    def name(self) -> str:
        place = hashlib.sha256(os.fsencode(self.folder.resolve())).hexdigest()[:8]
        return f"fastsim-{place}-{self._tag}"

    @property
    def _snapshot_path(self) -> Path:
        return self.directory / f"study-{self._tag}{SNAPSHOT_SUFFIX}"

    def _script(self, about: str, directives: Mapping[str, object], command: str) -> str:
        shared = {"partition": self.partition, "account": self.account, "nodes": 1, "ntasks": 1}
        given = {k: str(v) for k, v in {**directives, **shared}.items() if v is not None}
        lines = [f"#SBATCH --{k}" + f"={_directive_value(v)}" * bool(v) for k, v in given.items()]
        return "\n".join(
            [
                "#!/bin/bash",
                *lines,
                f"# {about}",
                "set -eu",
                f"cd {shlex.quote(str(Path.cwd()))}",
                f"exec {shlex.quote(sys.executable)} -P -m fastsim {command}\n",
            ]
        )

    def array_script(self, tasks: Sequence[int]) -> str:
        warned = _minutes(self.time or "0") >= _SHORTEST_WARNED_MINUTES
        directives = {
            "job-name": self.name,
            "array": _ranges(tasks),
            "cpus-per-task": self.cpus,
            "time": self.time,
            "mem": self.memory,
            "signal": "B:USR1@30" if warned else None,
            "requeue": "",
            "open-mode": "append",
            "output": "task-%A-%a.log",
        }
        words = ["run", str(self._snapshot_path), "--out", str(self.folder.absolute())]
        command = shlex.join([*words, *self.arguments])
        command += f' \\\n    --shard "$SLURM_ARRAY_TASK_ID/{self.shards}" >/dev/null'
        about = "Each task does what its shard still lacks, so it is safe to run one again."
        return self._script(about, directives, command)

    def summary_script(self) -> str:
        directives = {
            "job-name": f"{self.name}-summary",
            "time": self.time,
            "mem": self.memory,
            "output": "summary-%j.log",
        }
        about = "Prints the results, and writes summary.csv if the run is complete."
        return self._script(about, directives, shlex.join(["summary", str(self.folder.absolute())]))

    def queued(self) -> dict[int, set[str]]:
        """For each task that is waiting or running, the arrays that hold it."""
        options = ["--noheader", "--array", f"--name={self.name}", "--format=%F %K %T"]
        found: dict[int, set[str]] = {}
        for line in _slurm("squeue", f"--user={getpass.getuser()}", *options).splitlines():
            job, task, state = line.split()
            if task.isdecimal() and state != "COMPLETING":
                found.setdefault(int(task), set()).add(job)
        return found

    def submit(self, tasks: Sequence[int], rounds: int, others: Sequence[str]) -> list[str]:
        """Returns the jobs' ids. The last job writes the summary, after these and the `others`."""
        replace_file(self._snapshot_path, self.snapshot)
        array, summary = (self.directory / f"{name}.sbatch" for name in ("array", "summary"))
        replace_file(array, os.fsencode(self.array_script(tasks)))
        replace_file(summary, os.fsencode(self.summary_script()))
        jobs: list[str] = []
        for _ in range(rounds):
            jobs.append(self._sbatch(array, jobs[-1:]))
        return [*jobs, self._sbatch(summary, [*jobs[-1:], *others])]

    def _sbatch(self, script: Path, after: Sequence[str]) -> str:
        # Logs are named relative to this directory: Slurm would expand a % in a whole path.
        options = [f"--dependency=afterany:{':'.join(after)}"] * bool(after)
        options += [f"--chdir={self.directory}", *self.extra]
        if "%" in str(self.directory) or "\\" in str(self.directory):
            literal = str(self.directory).replace("%", "%%")
            if "\\" not in literal:
                options.append(f"--output={literal}/{script.stem}-%j.log")
        answer = _slurm("sbatch", "--parsable", *options, str(script)).split()
        return answer[-1].partition(";")[0] if answer else ""


def _directive_value(text: str) -> str:
    return (
        text
        if re.fullmatch(r"[\w%@:,./+-]*", text)
        else '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
    )


def check_slurm() -> None:
    for program in ("sbatch", "squeue"):
        if shutil.which(program) is None:
            raise InputError(
                f"{program} is not on the PATH. Submit from a Slurm login node, print the script "
                "with --dry-run, or use `fastsim run --shard I/N` under another scheduler."
            )


def _slurm(*command: str) -> str:
    finished = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if finished.returncode:
        cure = ""
        if "array specification" in finished.stderr:
            cure = " The site may cap the size of an array: use fewer --shards."
        raise RunError(f"{command[0]} failed: {finished.stderr.strip()}{cure}")
    return finished.stdout
