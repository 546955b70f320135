"""A run from start to finish: the folder, the checks before any work, and the stored summary."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.engine.define.definition import Plan, too_many
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.progress import duration
from fastsim.engine.execute.runner import Run
from fastsim.engine.job import Case, Job
from fastsim.engine.results.results import Results, damage_notes
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.parts import PartWriter
from fastsim.engine.store.state import Shard, Work

MOST_SHARDS = 100_000
# The longest that an exact run may take: without a folder, and for each process with one.
_PATIENCE = 600, 86_400


@dataclass(frozen=True, kw_only=True)
class Launch:
    """`tell` hears of the run's course, and `warn` of what calls for care."""

    out: str | os.PathLike[str] | None = None
    replicates: int | None = None
    seed: int | None = None
    workers: int | None = None
    shard: str | Shard | None = None
    exact: bool = False
    scheduler: str | None = None
    recompute: bool = False
    progress: bool | None = None
    isolate: bool = False
    tell: Callable[[str], None] = lambda text: None
    warn: Callable[[str], None] = lambda text: None

    def run(self, plan: Plan) -> Results:
        began, shard = perf_counter(), self._shard()
        design, cases = plan.design(self.replicates, self.seed, self.exact)
        folder = None if self.out is None else Folder(self.out)
        with Pool(plan.job(self.exact), self.workers, self.scheduler, self.isolate) as pool:
            if self.exact:
                cpus = pool.workers * (shard[1] if shard else 1)
                check_patience(Work(design), pool.job, cases, cpus, folder is not None)
            held = folder.claim(design, self.recompute, shard is not None) if folder else design
            work = folder.open(design) if folder else Work(design)
            writer = self._writer(folder, work) if folder else None
            run = Run(work, cases, pool, writer, shard, self.progress)
            run.execute()
        self.tell(
            f"Computed {run.computed:,} {'data sets' if self.exact else 'replicates'} in "
            f"{duration(perf_counter() - began)} on {pool.workers} "
            f"worker{'s' * (pool.workers > 1)} ({simd.current()})."
        )
        if folder and writer and shard:
            folder.refresh(work, own=(*writer.paths, *filter(None, [work.kept.path])))
        results = Results(work)
        if folder and held is not design:
            self.tell(f"{folder.path} still holds the larger study, and its summary is of that.")
        elif folder and results.complete and folder.manifest().design == design:
            results._store_summary(folder)
        return results

    def _writer(self, folder: Folder, work: Work) -> PartWriter:
        if not work.complete:
            folder.check_writable()
        for note in damage_notes(
            [p for p in work.damaged if p.suffix == ".part" or not work.complete]
        ):
            self.warn(note)
        folder.set_aside(work.damaged)
        work.damaged = []
        return PartWriter(folder.parts, work.ledger)

    def _shard(self) -> Shard | None:
        if self.shard is None:
            return None
        text = (
            "/".join(map(str, self.shard)) if isinstance(self.shard, tuple | list) else self.shard
        )
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not found or not int(found[1]) < int(found[2]) <= MOST_SHARDS:
            raise InputError(
                f"the shard cannot be {text}. Write I/N, where I counts from 0 to N - 1 and N is "
                f"at most {MOST_SHARDS:,}."
            )
        if self.out is None:
            raise InputError("a shard needs a folder to store its work in. Add --out DIR.")
        return int(found[1]), int(found[2])


def trial(work: Work, job: Job, cases: Sequence[Case]) -> None:
    """A moment of work here, so that faulty code or options show before a job is queued."""
    from fastsim.engine.execute.cost import estimate

    estimate(work, job, cases, 1.0)


def check_patience(work: Work, job: Job, cases: Sequence[Case], cpus: int, stored: bool) -> None:
    """Refuse an exact run that would take too long."""
    from fastsim.engine.execute.cost import estimate

    count = sum(map(work.design.size, work.design.scenarios))
    if count <= 100_000:
        return
    each = sum(cost.seconds for cost in estimate(work, job, cases, 0.3)) / cpus
    if each > _PATIENCE[stored]:
        cure = "more shards would share that" if stored else "with --out the limit is a day"
        why = f"which would take about {duration(each)} (the limit is {duration(_PATIENCE[stored])}"
        raise too_many(count, "this study", f"{why}; {cure})")
