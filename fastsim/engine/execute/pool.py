"""Where chunks run: in this process, in its threads, in worker processes, or on a Dask cluster.

Compiled work starts here, and moves to more workers only once what remains would repay them.
Threads start at once but share the GIL, so they suit a short run of long blocks. Processes take a
moment to start and then share nothing, so they suit a long run.
"""

import re
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from enum import IntEnum
from functools import cached_property
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, NamedTuple

from fastsim.core.errors import RunError
from fastsim.engine.execute import system
from fastsim.engine.execute.backlog import Backlog, Pace
from fastsim.engine.execute.chunks import TURN_SECONDS, Chunk, ChunkResult, Span, Worker
from fastsim.engine.execute.machine import check_simd, checked_workers, usable_memory
from fastsim.engine.execute.notices import Notices
from fastsim.engine.model.recipe import releasing
from fastsim.engine.model.study import ResolvedStudy

if TYPE_CHECKING:
    from fastsim.engine.execute.cluster import Cluster
    from fastsim.engine.execute.remote import PickledStudy

# The work that is done here before its cost is trusted.
PILOT_SECONDS = 0.02
# About the CPU time that a worker process takes to start. Each must have this much work to do, and
# together they must save three times this.
START_SECONDS = 0.4
# What a process of a compiled study takes, with room to spare. A job's memory limits their number.
_PROCESS_BYTES = 100e6
# Measured: with shorter blocks, threads lose more in handing over the GIL than they gain.
_THREADED_BLOCK_SECONDS = 0.001
# A kernel's caller holds the GIL for a quarter of the time or so, which leaves no use for more.
_MOST_THREADS = 4
# Sending a chunk to a process and back costs this one about a millisecond. A kill loses the chunks
# in hand, so they are no longer than this.
_LONGEST_CHUNK_SECONDS = 0.5


class _Place(IntEnum):
    HERE = 0
    THREADS = 1
    PROCESSES = 2
    # Processes for users' code, each watched by a thread.
    CHILDREN = 3
    CLUSTER = 4


# joblib's for each place. A cluster has the one that the caller made active.
_BACKENDS = {
    _Place.THREADS: "threading",
    _Place.PROCESSES: "loky",
    _Place.CHILDREN: "threading",
    _Place.CLUSTER: None,
}
_Results = Generator[ChunkResult, None, None]


class _Team(NamedTuple):
    place: _Place
    size: int = 1


class Pool:
    """The workers of one run. An active `joblib.parallel_config` picks their kind and number.

    With one worker even code that asks for a process of its own runs here, unless `isolate`,
    or unless the study expects it to hang or to crash.
    """

    def __init__(
        self,
        study: ResolvedStudy,
        workers: int | None = None,
        scheduler: str | None = None,
        isolate: bool = False,
    ) -> None:
        check_simd()
        self.study, self._scheduler, self._isolate = study, scheduler, isolate
        self.workers, self._chosen = checked_workers(workers), workers is not None
        self.pace = Pace()
        self._threads = threading.local()
        self._pickled: PickledStudy | None = None
        self._cluster: Cluster | None = None
        self._notices = Notices()
        self._processes = 0
        self._keys = study.needs()

    def __enter__(self) -> "Pool":
        with ExitStack() as stack:
            backend, jobs = ("dask", None) if self._scheduler else system.active_backend()
            if backend == "dask":
                self._cluster = self._connect(stack)
                self.workers = self._cluster.threads
            self._settle_workers(backend, jobs)
            stack.enter_context(ending_programs(self.study, self._cluster))
            if self._fixed and self._fixed.place >= _Place.CHILDREN:
                self._remote()
            self._inline: Callable[[Chunk], ChunkResult] = self._here
            if not self.study.needs_process:
                self._inline = stack.enter_context(_in_a_thread(self._here))
            self._stack = stack.pop_all()
        return self

    def _connect(self, stack: ExitStack) -> "Cluster":
        from fastsim.engine.execute.cluster import Cluster, connected

        client, options = (
            (stack.enter_context(connected(self._scheduler)), {})
            if self._scheduler
            else system.dask_client()
        )
        return stack.enter_context(Cluster(client, options, self._notices))

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def _settle_workers(self, backend: str, jobs: int | None) -> None:
        """Sets the team where that does not depend on the work, and else what may be used."""
        if jobs is not None and (backend == "other" or not self._chosen):
            self.workers = jobs
        if backend == "sequential":
            self.workers = 1
        apart = is_watched(self.study) or (
            backend == "loky" and (self.workers > 1 or self._isolate)
        )
        self._fixed: _Team | None = None
        if backend in ("dask", "other"):
            self._fixed = _Team(_Place.CLUSTER, self.workers)
        elif self.study.needs_process and apart:
            self._fixed = _Team(_Place.CHILDREN, self.workers)
        elif self.workers == 1:
            self._fixed = _Team(_Place.HERE)
        portable = all(recipe.portable for recipe in self.study.recipes)
        self._portable = backend == "loky" and portable and system.may_have_children()

    @cached_property
    def _most_processes(self) -> int:
        return int(min(self.workers, usable_memory() / _PROCESS_BYTES - 1)) if self._portable else 0

    def _team(self, backlog: Backlog, earlier: float) -> _Team:
        """The best workers for what remains. `earlier` is the time that earlier backlogs took."""
        if self._fixed:
            return self._fixed
        pace, left = self.pace, backlog.seconds_left
        if pace.seconds < PILOT_SECONDS or left < PILOT_SECONDS:
            return _Team(_Place.HERE)
        if left > 2 * TURN_SECONDS and self._most_processes > 1:
            # A search, or a run to a target, is taken to go on for as long as it has gone.
            forecast = max(left, earlier)
            size = min(self._most_processes, int(forecast / START_SECONDS))
            if self._processes:
                grows = size >= min(2 * self._processes, self._most_processes)
                return _Team(_Place.PROCESSES, size if grows else self._processes)
            if size > 1 and forecast * (1 - 1 / size) > 3 * START_SECONDS:
                return _Team(_Place.PROCESSES, size)
        if pace.seconds >= _THREADED_BLOCK_SECONDS * pace.blocks:
            most = _MOST_THREADS if self._most_processes > 1 else self.workers
            return _Team(_Place.THREADS, min(self.workers, most))
        return _Team(_Place.HERE)

    def _chunk_seconds(self, team: _Team, backlog: Backlog) -> float:
        """Chunks for processes are short at the start, so that work is soon saved, and at the end,
        so that no worker waits long for the last."""
        if self.pace.seconds < PILOT_SECONDS:
            return PILOT_SECONDS
        share = backlog.seconds_left / (6 * team.size)
        if team.place == _Place.HERE:
            return TURN_SECONDS
        if team.place == _Place.THREADS:
            return min(max(share, TURN_SECONDS / 8), TURN_SECONDS)
        longest = _LONGEST_CHUNK_SECONDS / (2 if self.study.needs_process else 1)
        so_far = TURN_SECONDS + self.pace.seconds / team.size
        return max(min(share, so_far, longest), TURN_SECONDS / 2)

    def run(
        self,
        spans: Iterable[Span],
        receive: Callable[[ChunkResult, Backlog], None],
        stored: bool = False,
        before_waiting: Callable[[], None] = lambda: None,
    ) -> None:
        """Hands each finished chunk to `receive`, in this thread.

        `stored` asks for results that a run folder can take. `before_waiting` is called before
        worker processes start, and while a cluster gives nothing.
        """
        backlog = Backlog(self.study, spans, self.pace, stored)
        results = self._on_cluster if self._cluster else self._on_teams
        with closing(results(backlog, before_waiting)) as finished:
            for result in finished:
                backlog.report(result)
                receive(result, backlog)

    def _on_cluster(self, backlog: Backlog, before_waiting: Callable[[], None]) -> _Results:
        def chunk_seconds(threads: int) -> float:
            self.workers = max(self.workers, threads)
            return self._chunk_seconds(_Team(_Place.CLUSTER, threads), backlog)

        assert self._cluster
        yield from self._cluster.results(self._remote(), backlog, chunk_seconds, before_waiting)

    def _on_teams(self, backlog: Backlog, before_waiting: Callable[[], None]) -> _Results:
        earlier = self.pace.seconds

        def chunks(team: _Team) -> Iterator[Chunk]:
            """They end when a larger team is called for, or when results pile up unread."""
            while (
                backlog.chunks_out < 6 * team.size
                and self._team(backlog, earlier) <= team
                and (chunk := backlog.take(self._chunk_seconds(team, backlog), team.size))
            ):
                yield chunk

        while backlog:
            team = self._team(backlog, earlier)
            if team.place == _Place.PROCESSES and team.size > self._processes:
                before_waiting()
                self._processes = team.size
            try:
                with self._started(team, chunks(team)) as results:
                    yield from results
            except Exception as error:
                if not system.is_death(error):
                    raise
                raise _explained(error, backlog.in_flight) from None

    def start_afresh(self) -> None:
        """Forget the costs so far, and the workers' copies of a study whose keys have changed."""
        self.pace = Pace()
        if self._keys != (keys := self.study.needs()):
            self._keys, self._threads, self._pickled = keys, threading.local(), None

    def _here(self, chunk: Chunk) -> ChunkResult:
        if not hasattr(self._threads, "worker"):
            self._threads.worker = Worker(self.study)
        result: ChunkResult = self._threads.worker.run(chunk)
        return result

    def _remote(self) -> "PickledStudy":
        from fastsim.engine.execute.remote import PickledStudy

        self._pickled = self._pickled or PickledStudy.of(self.study)
        return self._pickled

    @contextmanager
    def _started(self, team: _Team, chunks: Iterable[Chunk]) -> Iterator[Iterator[ChunkResult]]:
        if team.place == _Place.HERE:
            yield map(self._inline, chunks)
            return
        backend, task, over = _BACKENDS[team.place], self._here, threading.Event()
        if team.place == _Place.PROCESSES:
            task = self._remote().run
        elif team.place > _Place.THREADS:
            from fastsim.engine.execute.child import start_children
            from fastsim.engine.execute.guard import Guard

            guard = Guard(self._remote(), self._notices.tell)
            if team.place == _Place.CHILDREN:
                guard.is_wanted = lambda: not over.is_set()
                start_children(team.size)
            task = guard.run
        with system.in_parallel(backend, team.size, task, chunks) as results:
            try:
                yield results
            finally:
                over.set()


def is_watched(study: ResolvedStudy) -> bool:
    """Whether its code is expected to hang or to crash, and so must never run in this process."""
    return study.needs_process and (study.time_limit is not None or study.counts_crashes)


@contextmanager
def ending_programs(study: ResolvedStudy, cluster: "Cluster | None" = None) -> Iterator[None]:
    """Those that the study's code keeps running: here, in idle children, and on a cluster."""
    with ExitStack() as stack:
        if any(recipe.starts_programs for recipe in study.recipes):
            from fastsim.engine.execute.child import dismiss_children

            stack.callback(cluster.dismiss_children if cluster else dismiss_children)
            stack.enter_context(releasing(study.recipes))
        yield


def _explained(death: Exception, spans: list[Span]) -> RunError:
    signals = re.search(r"\{(.*?)\}", str(death))
    places = [f"{s.scenario.name}: replicates {s.start} to {s.stop - 1}" for s in spans[:8]]
    return RunError(
        f"a worker process died{f' ({signals[1]})' if signals else ''} while on "
        f"({'; '.join(places)}). It may have been killed, or have run out of memory; fewer workers "
        "need less."
    )


@contextmanager
def _in_a_thread(
    function: Callable[[Chunk], ChunkResult],
) -> Iterator[Callable[[Chunk], ChunkResult]]:
    """The function, run in a thread of its own, so that Ctrl-C never waits for a kernel."""
    calls: SimpleQueue[Any] = SimpleQueue()

    def serve() -> None:
        for future, chunk in iter(calls.get, None):
            try:
                future.set_result(function(chunk))
            except BaseException as error:
                future.set_exception(error)

    def call(chunk: Chunk) -> ChunkResult:
        future: Future[ChunkResult] = Future()
        calls.put((future, chunk))
        return future.result()

    # An executor's threads are waited for at exit, and a daemon is not.
    threading.Thread(target=serve, daemon=True).start()
    try:
        yield call
    finally:
        calls.put(None)
