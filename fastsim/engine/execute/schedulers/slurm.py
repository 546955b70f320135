"""Slurm. A job on a cluster that `--clusters` chose has an id such as `12;name`."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from types import MappingProxyType

from fastsim.core.errors import InputError
from fastsim.engine.execute.schedulers.resources import seconds_in
from fastsim.engine.execute.schedulers.scheduler import (
    WARNING_SECONDS,
    Job,
    Queued,
    Scheduler,
    runs,
)

# Slurm may send its warning up to a minute early, so shorter jobs would stop as they start. They
# save on the SIGTERM at their time limit.
_SHORTEST_WARNED_SECONDS = 180
# The variables SBATCH_* that would beat a directive, or clash with it. The first are for what the
# scripts always settle, and the others remain defaults for what the user leaves out.
_OVERRIDING = "ARRAY_INX JOB_NAME OUTPUT ERROR OPEN_MODE SIGNAL NO_REQUEUE CPUS_PER_GPU"
_DEFAULTS = {
    "time": "TIMELIMIT",
    "memory": "MEM_PER_NODE MEM_PER_CPU MEM_PER_GPU",
    "partition": "PARTITION",
    "account": "ACCOUNT",
}
_CLUSTERS = "SBATCH_CLUSTERS", "SLURM_CLUSTERS"


class Slurm(Scheduler):
    system, title, programs = "slurm", "Slurm", ("sbatch", "squeue")
    prefix, suffix = "#SBATCH", ".sbatch"
    job_variable, index_variable, is_sparse = "SLURM_JOB_ID", "SLURM_ARRAY_TASK_ID", True
    # sbatch takes any unambiguous start of an option's name.
    reserved = r"--(ar|job|dep|ch|ou|wr)[a-z-]*(=|$)|-[aJdDo]"
    # It drops the backslashes from the path of a log, and then cannot open that.
    plain_name, plain_path = r".*", r"[^\\]*"
    cures = MappingProxyType(
        {
            "array specification": "The site may cap the size of an array: use fewer --shards.",
            "(?s)squeue.*can't be reached": "If earlier jobs went to a cluster that is gone, "
            "delete slurm/arrays in the run folder.",
        }
    )

    def directives(self, job: Job) -> Iterator[str]:
        asked = self.resources
        array = ",".join(f"{a}-{b}" if a < b else str(a) for a, b in runs(job.indices))
        log = "task-%A-%a.log" if array else "summary-%j.log"
        values = {
            "job-name": job.name,
            "array": array and array + f"%{asked.at_once}" * bool(asked.at_once),
            "nodes": 1,
            "ntasks": 1,
            "cpus-per-task": job.cpus,
            "time": asked.time,
            "mem": asked.memory,
            "partition": asked.partition,
            "account": asked.account,
            "signal": array and self._is_warned() and f"B:USR1@{WARNING_SECONDS}",
            "open-mode": "append",
            "output": f"{job.logs.replace('%', '%%')}/{log}" if job.logs else os.devnull,
        }
        yield from (f"--{name}={_quoted(str(value))}" for name, value in values.items() if value)
        yield "--requeue"

    def submit(self, script: Path, after: Sequence[str]) -> str:
        words = [f"--chdir={script.parent}", *self.resources.extra]
        named = self._clusters()
        after = [job for job in after if _cluster(job) in named or "all" in named]
        if after:
            # A job can wait only for those on its own cluster.
            cluster = _cluster(after[0])
            numbers = [job.partition(";")[0] for job in after if _cluster(job) == cluster]
            words += [f"--dependency=afterany:{':'.join(numbers)}", *_on(cluster)]
        given = [names for field, names in _DEFAULTS.items() if getattr(self.resources, field)]
        hidden = [f"SBATCH_{name}" for names in (_OVERRIDING, *given) for name in names.split()]
        answer = self._call("sbatch", "--parsable", *words, str(script), without=hidden)
        return self._job_in(answer, r"^(\d+(?:;\S+)?)$")

    def queued(self, names: Collection[str], earlier: Collection[str]) -> Iterator[Queued]:
        filters = [name for name in os.environ if name.startswith("SQUEUE_") or name in _CLUSTERS]
        # Only with its headings does squeue say which cluster a job is on.
        words = ["--all", "--array", "--format=%F %K %T %j"]
        words += [f"--user={os.getuid()}", f"--name={','.join(names)}"]
        for cluster in sorted({*self._clusters(), *map(_cluster, earlier)}):
            for line in self._call("squeue", *words, *_on(cluster), without=filters).splitlines():
                match line.split():
                    case ["CLUSTER:", heading]:
                        cluster = heading
                    case [number, task, state, name] if name in names and state != "COMPLETING":
                        job = f"{number};{cluster}" if cluster else number
                        yield Queued(job, name, int(task) if task.isdecimal() else None)

    def _given(self, short: str, long: str) -> str | None:
        """The value of an option among the user's further ones."""
        words = "".join(f"\0{word}" for word in self.resources.extra)
        found = re.findall(rf"\0(?:-{short}\0?|--{long}[=\0])([^\0]+)", words)
        return found[-1] if found else None

    def _clusters(self) -> list[str]:
        """Those that sbatch may choose from. The local one has no name."""
        stated = [self._given("M", "clusters?"), *map(os.environ.get, _CLUSTERS)]
        return next(filter(None, stated), "").split(",")

    def _is_warned(self) -> bool:
        time = self._given("t", "time") or self.resources.time or os.environ.get("SBATCH_TIMELIMIT")
        try:
            seconds = seconds_in(time)
        except InputError:
            # Such a time is for sbatch to judge.
            return True
        return seconds is None or seconds >= _SHORTEST_WARNED_SECONDS


def _cluster(job: str) -> str:
    return job.partition(";")[2]


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _quoted(text: str) -> str:
    if re.fullmatch(r"[\w%@:,./+-]*", text):
        return text
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'
