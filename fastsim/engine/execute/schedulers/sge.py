"""Grid Engine."""

import os
import pwd
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from types import MappingProxyType
from xml.etree import ElementTree

from fastsim.core.errors import RunError
from fastsim.engine.execute.schedulers.resources import clock
from fastsim.engine.execute.schedulers.scheduler import Job, Queued, Scheduler, options


class GridEngine(Scheduler):
    system, title, programs = "sge", "Grid Engine", ("qsub", "qstat")
    prefix, suffix = "#$", ".sge"
    job_variable, index_variable = "JOB_ID", "SGE_TASK_ID"
    lost_variables = "PATH", "LD_LIBRARY_PATH"
    reserved = r"-(t|tc|N|o|S|C|b|hold_jid)$"
    cures = MappingProxyType(
        {
            "parallel environment": "Add -pe NAME CPUS, with one from `qconf -spl` that keeps a "
            "job on one node.",
            "more than \\d+ tasks": "Use fewer --shards.",
        }
    )

    def directives(self, job: Job) -> Iterator[str]:
        asked = self.resources
        log = "task-$JOB_ID-$TASK_ID.log" if job.indices else "summary-$JOB_ID.log"
        yield from options(
            {
                "-N": job.name,
                "-t": job.indices and f"1-{len(job.indices)}",
                "-tc": job.indices and asked.at_once,
                "-q": asked.partition,
                "-A": asked.account,
            }
        )
        if job.cpus > 1 and "-pe" not in asked.extra:
            yield f"-pe smp {job.cpus}"
        if asked.seconds:
            yield f"-l h_rt={clock(asked.seconds)}"
        # The soft limit sends SIGUSR1. So would -notify, but also where a task is only suspended.
        if job.indices and self._warned_at:
            yield f"-l s_rt={clock(self._warned_at)}"
        # This is for each slot. h_vmem would limit the address space, far more than a task uses.
        if asked.megabytes:
            yield f"-l mem_free={-(-asked.megabytes // job.cpus)}M"
        yield f"-o {job.logs}/{log}" if job.logs else f"-o {os.devnull}"
        yield from ("-j y", "-S /bin/bash", "-V", "-r y")

    def submit(self, script: Path, after: Sequence[str]) -> str:
        words = ["-terse", "-b", "n", *["-hold_jid", ",".join(after)] * bool(after)]
        answer = self._call("qsub", *words, *self.resources.extra, str(script))
        return self._job_in(answer, r"^(\d+)(?:\.[\d:-]+)?$")

    def queued(self, names: Collection[str], earlier: Collection[str]) -> Iterator[Queued]:
        user = pwd.getpwuid(os.getuid()).pw_name
        answer = self._call("qstat", "-xml", "-g", "d", "-s", "prs", "-u", user)
        try:
            listing = ElementTree.fromstring(answer)
        except ElementTree.ParseError:
            raise RunError("qstat did not answer as Grid Engine's does. Check --system.") from None
        for entry in listing.iter("job_list"):
            job, name, state, task = (
                entry.findtext(tag, "") for tag in ("JB_job_number", "JB_name", "state", "tasks")
            )
            # A task that is being deleted, or is held for an error, will do no work.
            if not set(state) & set("dE"):
                yield Queued(job, name, int(task) if task.isdecimal() else None)
