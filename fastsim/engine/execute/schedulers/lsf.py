"""IBM Spectrum LSF 10.1. It passes on the environment unasked, and takes the shell from `#!`."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from types import MappingProxyType

from fastsim.core.errors import InputError, RunError
from fastsim.engine.execute.schedulers.resources import Resources
from fastsim.engine.execute.schedulers.scheduler import Job, Queued, Scheduler, options

# The warning comes whole minutes before the limit. Shorter jobs save on the SIGUSR2 at the limit.
_SHORTEST_WARNED_MINUTES = 3


class Lsf(Scheduler):
    system, title, programs = "lsf", "LSF", ("bsub", "bjobs")
    prefix, suffix = "#BSUB", ".lsf"
    job_variable, index_variable = "LSB_JOBID", "LSB_JOBINDEX"
    reserved = r"-(J|w|oo?)$"
    cures = MappingProxyType(
        {"(?i)array index too large": "The site caps the size of an array: use fewer --shards."}
    )

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        if re.fullmatch(r"\d+:\d+", time := resources.time or ""):
            raise InputError(
                f"--time {time} would be hours to LSF and minutes to fastsim. Write HH:MM:SS."
            )

    def directives(self, job: Job) -> Iterator[str]:
        asked = self.resources
        minutes = -(-(asked.seconds or 0) // 60)
        memory = asked.megabytes and f"{asked.megabytes}MB"
        array = f"[1-{len(job.indices)}]" + f"%{asked.at_once}" * bool(asked.at_once)
        log = "task-%J-%I.log" if job.indices else "summary-%J.log"
        yield f'-J "{job.name}{array if job.indices else ""}"'
        yield '-R "span[hosts=1]' + f" rusage[mem={memory}]" * bool(memory) + '"'
        yield from options(
            {
                "-n": job.cpus,
                "-M": memory,
                "-W": minutes and f"{minutes // 60}:{minutes % 60:02}",
                "-q": asked.partition,
                "-P": asked.account,
                "-o": f"{job.logs}/{log}" if job.logs else os.devnull,
            }
        )
        if job.indices and not 0 < minutes < _SHORTEST_WARNED_MINUTES:
            yield from ("-wa USR1", "-wt 1")
        yield "-r"

    def submit(self, script: Path, after: Sequence[str]) -> str:
        words = ["-w", " && ".join(f"ended({job})" for job in after)] * bool(after)
        # bsub looks for directives only in a script that it reads from its input.
        answer = self._call(
            "bsub",
            *words,
            *self.resources.extra,
            script=script.read_bytes(),
            without=["BSUB_QUIET"],
        )
        return self._job_in(answer, r"^Job <(\d+)>")

    def queued(self, names: Collection[str], earlier: Collection[str]) -> Iterator[Queued]:
        try:
            answer = self._call("bjobs", "-noheader", "-o", "jobid jobindex stat job_name")
        except RunError as error:
            if "No unfinished job found" in str(error):
                return
            raise
        for job, task, state, name in re.findall(r"(?m)^(\d+) +(\d+) +(\w+) +([^[\s]+)", answer):
            if state not in ("DONE", "EXIT", "ZOMBI"):
                yield Queued(job, name, int(task) or None)
