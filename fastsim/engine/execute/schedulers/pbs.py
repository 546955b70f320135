"""OpenPBS and PBS Professional. Torque has other arrays, and is not covered."""

import os
import pwd
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from types import MappingProxyType

from fastsim.engine.execute.schedulers.resources import clock
from fastsim.engine.execute.schedulers.scheduler import Job, Queued, Scheduler, options


class Pbs(Scheduler):
    system, title, programs = "pbs", "PBS", ("qsub", "qselect")
    prefix, suffix = "#PBS", ".pbs"
    job_variable, index_variable = "PBS_JOBID", "PBS_ARRAY_INDEX"
    lost_variables = "PATH", "LD_LIBRARY_PATH"
    reserved = r"-[JNoSC]|(-W)?depend="
    cures = MappingProxyType(
        {
            "(?i)array.*(size|limit)": "The site caps the size of an array: use fewer --shards.",
            "illegal -J": "An older PBS cannot throttle an array: leave out --at-once.",
        }
    )

    def directives(self, job: Job) -> Iterator[str]:
        asked = self.resources
        memory = f":mem={asked.megabytes}mb" * bool(asked.megabytes)
        limit = f"%{asked.at_once}" * bool(asked.at_once)
        # An array must have two tasks or more.
        yield from options(
            {"-N": job.name, "-J": len(job.indices) > 1 and f"1-{len(job.indices)}{limit}"}
        )
        yield f"-l select=1:ncpus={job.cpus}{memory}"
        yield from options(
            {
                "-l": asked.seconds and f"walltime={clock(asked.seconds)}",
                "-q": asked.partition,
                "-A": asked.account,
                # In a folder, each job's log is named by its id.
                "-o": f"{job.logs}/" if job.logs else os.devnull,
            }
        )
        yield from ("-j oe", "-S /bin/bash", "-V", "-r y")

    def index(self, job: Job) -> str:
        return super().index(job) if len(job.indices) > 1 else "1"

    def wrapper(self) -> Sequence[str]:
        """PBS gives no warning before the SIGTERM at the limit, so the script does."""
        timer = "timeout", "--foreground", "--preserve-status", "--signal=USR1"
        return (*timer, str(self._warned_at)) if self._warned_at else ()

    def submit(self, script: Path, after: Sequence[str]) -> str:
        words = ["-W", f"depend=afterany:{':'.join(after)}"] * bool(after)
        words += [*self.resources.extra, str(script)]
        answer = self._call("qsub", *words, without=["PBS_DPREFIX"])
        return self._job_in(answer, r"^(\d+(?:\[\])?(?:\.\S+)?)$")

    def queued(self, names: Collection[str], earlier: Collection[str]) -> Iterator[Queued]:
        words = ["-T", "-s", "HQRSTUW", "-u", pwd.getpwuid(os.getuid()).pw_name]
        if "@" in (queue := self.resources.partition or ""):
            words += ["-q", queue[queue.index("@") :]]
        for name in names:
            for job in self._call("qselect", *words, "-N", name).split():
                if task := re.search(r"\[(\d+)\]", job):
                    yield Queued(job.replace(task[0], "[]"), name, int(task[1]))
                elif "[]" not in job:
                    yield Queued(job, name, 1)
