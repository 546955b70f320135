"""Runs chunks through joblib: threads for compiled code, processes for users' code, or Dask."""

import os
import re
import tempfile
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from queue import SimpleQueue
from time import perf_counter
from typing import Any

import joblib

from fastsim.core.errors import InputError, RunError
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.chunks import CHUNK_SECONDS, Done, Span, forget_session, run_chunk
from fastsim.engine.execute.machine import check_simd, checked_workers
from fastsim.engine.execute.system import interrupts_held, quiet_abort
from fastsim.engine.job import Job


class Pool:
    """The workers of one run. With one worker a user's code runs in this process, unless `isolate`.

    An active `joblib.parallel_config` picks the backend and the number of workers.
    """

    def __init__(
        self,
        job: Job,
        workers: int | None = None,
        scheduler: str | None = None,
        isolate: bool = False,
    ) -> None:
        check_simd()
        self.job, self.scheduler, self.isolate = job, scheduler, isolate
        self.workers, self._chosen = checked_workers(workers), workers is not None
        self._stack = ExitStack()
        self._task: Callable[..., Done] = self._here
        self._inline: Callable[..., Done] = self._here
        self._trail: str | None = None

    def __enter__(self) -> "Pool":
        with ExitStack() as stack:
            if self.scheduler:
                stack.enter_context(_dask(self.scheduler))
            self.backend = self._backend()
            if self.backend not in ("here", "threading"):
                from fastsim.engine.execute.remote import Parcel

                if self.backend == "loky":
                    self._trail = stack.enter_context(tempfile.TemporaryDirectory("-fastsim"))
                self._task = Parcel.of(self.job, self._trail).run
            elif not self.job.runs_own_code:
                self._inline = stack.enter_context(_aside(self._here))
            stack.callback(forget_session)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.close()

    def _backend(self) -> str:
        active, jobs = joblib.parallel.get_active_backend()
        kind = type(active).__name__
        if kind not in ("LokyBackend", "ThreadingBackend", "SequentialBackend"):
            if not active.supports_return_generator:
                raise InputError(f"joblib's {kind} is not supported. Use loky, threading or dask.")
            self.workers = max(1, active.effective_n_jobs(-1))
            return "configured"
        if jobs is not None and not self._chosen:
            self.workers = joblib.effective_n_jobs(jobs)
        processes = self.job.runs_own_code and kind == "LokyBackend"
        if kind == "SequentialBackend" or (self.workers == 1 and not (processes and self.isolate)):
            self.workers = 1
            return "here"
        return "loky" if processes else "threading"

    def _here(self, number: int, spans: Sequence[Span]) -> Done:
        done = run_chunk(self.job, spans)
        done.number = number
        return done

    def run(self, spans: Iterable[Span], receive: Callable[[Done, Backlog], None]) -> None:
        """Hands each finished chunk to `receive`, in this thread."""
        backlog = Backlog(self.job, spans, self.workers)
        if self.backend in ("here", "threading"):
            # Short work is over before joblib's threads would have started.
            handover = perf_counter() + CHUNK_SECONDS / 2
            for chunk in backlog.chunks():
                backlog.report(done := self._inline(*chunk))
                receive(done, backlog)
                if self.backend == "threading" and perf_counter() > handover:
                    break
        while backlog:
            try:
                with self._started(backlog.chunks()) as results:
                    for done in results:
                        backlog.report(done)
                        receive(done, backlog)
            except Exception as error:
                if not _is_death(error):
                    raise
                raise self._explained(error, backlog.in_flight) from None

    @contextmanager
    def _started(self, chunks: Iterable[tuple[Any, ...]]) -> Iterator[Iterator[Done]]:
        with ExitStack() as stack:
            if self.backend == "loky":
                stack.enter_context(quiet_abort())
            parallel = self._parallel()
            # A cluster may be minutes in starting, and Ctrl-C must not wait for that.
            with nullcontext() if self.backend == "configured" else interrupts_held():
                results = parallel(joblib.delayed(self._task)(*chunk) for chunk in chunks)
                stack.callback(_abandon, results)
            yield results

    def _parallel(self) -> joblib.Parallel:
        new = partial(joblib.Parallel, batch_size=1, return_as="generator_unordered")
        if self.backend == "threading":
            return new(n_jobs=self.workers, backend="threading")
        if self.backend != "loky":
            return new(n_jobs=-1)
        from multiprocessing import resource_tracker

        from fastsim.engine.execute.remote import start_worker

        start = {"initializer": start_worker, "initargs": (os.getpid(),)}
        with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
            # joblib runs a single job in this process, so one worker is two with one idle.
            ahead = 1 if self.workers == 1 else "2*n_jobs"
            parallel = new(n_jobs=max(2, self.workers), pre_dispatch=ahead)
        # Python's resource tracker and loky's unmask Ctrl-C as they start, so they go first.
        with interrupts_held():
            resource_tracker.ensure_running()
            list(parallel(()))
        return parallel

    def _explained(self, death: Exception, spans: list[Span]) -> RunError:
        """Runs again, alone, each block that a worker was on, until one kills its worker."""
        signals = re.search(r"\{(.*?)\}", str(death))
        how = f" ({signals[1]})" if signals else ""
        if self._trail:
            from fastsim.engine.execute.remote import read_trail

            spans = read_trail(self._trail, spans)
            for span in spans:
                try:
                    with self._started([(0, [span], True)]) as results:
                        list(results)
                except Exception as error:
                    if not _is_death(error):
                        raise
                    for culprit in read_trail(self._trail, [span]):
                        return RunError(
                            f"a worker process died{how} in replicate {culprit.start} of the "
                            f"scenario {span.case.name}, and again when that was run alone. "
                            "`fastsim replay` runs that one replicate."
                        )
        places = [f"{s.case.name}: replicates {s.start} to {s.stop - 1}" for s in spans[:8]]
        return RunError(
            f"a worker process died{how} "
            + (f"while on ({'; '.join(places)})" if places else "before it began any replicate")
            + ". It may have been killed, or have run out of memory; fewer workers need less."
        )


@contextmanager
def _aside(function: Callable[..., Done]) -> Iterator[Callable[..., Done]]:
    """The function, run in a thread of its own: Ctrl-C then never waits for a kernel to return."""
    calls: SimpleQueue[Any] = SimpleQueue()

    def serve() -> None:
        for future, arguments in iter(calls.get, None):
            try:
                future.set_result(function(*arguments))
            except BaseException as error:
                future.set_exception(error)

    def call(*arguments: Any) -> Done:
        future: Future[Done] = Future()
        calls.put((future, arguments))
        return future.result()

    # An executor's threads are waited for at exit, and a daemon is not.
    threading.Thread(target=serve, daemon=True).start()
    try:
        yield call
    finally:
        calls.put(None)


def _abandon(results: Generator[Done, None, None]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results.close()


def _is_death(error: Exception) -> bool:
    return type(error).__name__ in ("TerminatedWorkerError", "KilledWorker")


@contextmanager
def _dask(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Install the extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client, joblib.parallel_config(backend="dask", wait_for_workers_timeout=600):
        yield
