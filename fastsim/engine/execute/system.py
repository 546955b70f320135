"""All that touches signals, POSIX processes, or the internals of joblib and loky.

Its aim is that Ctrl-C, or a scheduler's signal, may come at any moment in the life of the workers.
"""

import atexit
import fcntl
import gc
import importlib
import multiprocessing
import os
import pkgutil
import resource
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import joblib

from fastsim.core.errors import InputError

T = TypeVar("T")

_SAFE_PATH = "PYTHONSAFEPATH"
_BACKENDS = {
    "LokyBackend": "loky",
    "ThreadingBackend": "threading",
    "SequentialBackend": "sequential",
}
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Handlers wait for the end of the block, as a pool that is half started cannot be stopped."""
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in STOP_SIGNALS:
                    if callable(handler := signal.getsignal(number)):
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, _: caught.append(number))
            # New processes inherit the mask: a signal to the whole group reaches the parent alone.
            mask = signal.pthread_sigmask(
                signal.SIG_BLOCK, {signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2}
            )
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            yield
    finally:
        for pending in caught:
            signal.raise_signal(pending)


@contextmanager
def quiet_abort() -> Iterator[None]:
    """Once loky has killed its workers it may look for a task that it dropped, and print that."""

    def report(failure: threading.ExceptHookArgs) -> None:
        thread = failure.thread.name if failure.thread else None
        if (thread, failure.exc_type) != ("ExecutorManagerThread", KeyError):
            before(failure)

    before, threading.excepthook = threading.excepthook, report
    try:
        yield
    finally:
        threading.excepthook = before


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A scheduler's warning or cancellation ends a run as Ctrl-C does: with its work saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stopping = False

    def stop(*_: Any) -> None:
        nonlocal stopping
        # A second signal must not cut short the saving.
        if not stopping:
            stopping = True
            raise KeyboardInterrupt

    def stop_again() -> None:
        nonlocal stopping
        stopping = False
        os.kill(os.getpid(), signal.SIGINT)

    def discarded(failure: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that is raised inside a finalizer, and the run would go on.
        if failure.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, stop_again).start()
        else:
            report(failure)

    report, sys.unraisablehook = sys.unraisablehook, discarded
    before = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_at_once(status: int) -> NoReturn:
    """A kernel may still be writing to arrays that the interpreter would free as it ends."""
    # An exit handler waits for every worker, and an idle one lives for five minutes.
    for worker in multiprocessing.active_children():
        with suppress(ProcessLookupError):
            os.kill(cast(int, worker.pid), signal.SIGKILL)
    atexit._run_exitfuncs()
    # Cut off while it frees a semaphore, this thread would cause a false warning of a leak.
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(0.2)
    os._exit(status)


def _start_worker(parent: int, safe_path: bool) -> None:
    """A worker leaves signals to its parent, and ends with it however that ends."""
    # Whatever a user's code or its child processes print must not land among the results.
    os.dup2(2, 1)
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if not safe_path:
        os.environ.pop(_SAFE_PATH, None)
    # Imports make many objects and no garbage, and loky may collect garbage every second.
    gc.disable()
    importlib.import_module("fastsim.engine.execute.remote")
    gc.freeze()
    gc.enable()


@contextmanager
def _safe_path() -> Iterator[None]:
    """A new Python would import a user's random.py, from the working folder, as the standard one.

    Workers take this process's module path once they have started.
    """
    with ExitStack() as stack:
        if _SAFE_PATH not in os.environ:
            os.environ[_SAFE_PATH] = "1"
            stack.callback(os.environ.pop, _SAFE_PATH)
        yield


def active_backend() -> tuple[str, int | None]:
    """The backend that `joblib.parallel_config` has chosen, and its workers if it names any.

    The backend is "loky", which is the default, "threading", "sequential", "dask" or "other".
    """
    active, jobs = joblib.parallel.get_active_backend()
    kind = type(active).__name__
    if kind in _BACKENDS:
        return _BACKENDS[kind], None if jobs is None else joblib.effective_n_jobs(jobs)
    if kind == "DaskDistributedBackend":
        return "dask", None
    if not active.supports_return_generator:
        raise InputError(f"joblib's {kind} is not supported. Use loky, threading or dask.")
    return "other", max(1, active.effective_n_jobs(-1))


def dask_client() -> tuple[Any, dict[str, Any]]:
    """That of the active backend, and the options for its tasks."""
    active, _ = joblib.parallel.get_active_backend()
    return active.client, active.submit_kwargs


def may_have_children() -> bool:
    """A worker of a `multiprocessing.Pool` may not."""
    return not multiprocessing.current_process().daemon


@contextmanager
def in_parallel(
    backend: str | None, workers: int, task: Callable[[Any], T], items: Iterable[Any]
) -> Iterator[Iterator[T]]:
    """The task's results as they come. With no `backend`, the active one is used."""
    with ExitStack() as stack:
        if backend == "loky":
            stack.enter_context(quiet_abort())
        parallel = _parallel(backend, workers)
        # A cluster may be minutes in starting, and Ctrl-C must not wait for that.
        with (
            interrupts_held() if backend else nullcontext(),
            _safe_path() if backend == "loky" else nullcontext(),
        ):
            results = parallel((task, (item,), {}) for item in items)
            stack.callback(_abandon, results)
        yield results


def _parallel(backend: str | None, workers: int) -> joblib.Parallel:
    new = partial(joblib.Parallel, batch_size=1, return_as="generator_unordered")
    if backend != "loky":
        return new(n_jobs=workers, backend=backend) if backend else new(n_jobs=-1)
    from multiprocessing import resource_tracker

    start = {"initializer": _start_worker, "initargs": (os.getpid(), _SAFE_PATH in os.environ)}
    with joblib.parallel_config("loky", inner_max_num_threads=1, **start):
        # joblib runs a single job in this process, so one worker is two with one idle.
        ahead = 1 if workers == 1 else "2*n_jobs"
        parallel = new(n_jobs=max(2, workers), pre_dispatch=ahead)
    # Python's resource tracker and loky's unmask Ctrl-C as they start, so they go first.
    with interrupts_held(), _safe_path():
        resource_tracker.ensure_running()
        list(parallel(()))
    return parallel


def _abandon(results: Generator[Any, None, None]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results.close()


def is_death(error: Exception) -> bool:
    """Whether a backend raised this because a worker died."""
    return type(error).__name__ == "TerminatedWorkerError"


def allow_open_files(count: int) -> None:
    """Raises this process's limit to that, if it is lower and the system lets it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
            )


class Family:
    """A new Python that calls "module:function" on some file descriptors, with all that it starts.

    They have a process group of their own, so a call that waits for another program ends with that
    program. They end with this process, even if it is killed while they hold the GIL.
    """

    def __init__(self, function: str, *descriptors: int) -> None:
        theirs, ours = os.pipe()
        self._lifeline = os.fdopen(ours, "wb")
        given = [function, os.getpid(), theirs, descriptors]
        one_thread = dict.fromkeys(joblib.ParallelBackendBase.MAX_NUM_THREADS_VARS, "1")
        # Without the working folder, where a user's random.py would pass for the standard one.
        path = [folder for folder in sys.path if folder]
        start = (
            f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m._head(*{given!a})"
        )
        with os.fdopen(theirs), interrupts_held():
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start, *path],
                stdin=subprocess.DEVNULL,
                stdout=2,
                env=os.environ | one_thread,
                pass_fds=(theirs, *descriptors),
                process_group=0,
            )

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def end(self, patience: float = 0) -> str:
        """Returns how the first process ended. It has `patience` seconds to do so by itself."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience)
        if not self._lifeline.closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._lifeline.close()
        code = self._process.wait()
        names = {-number.value: number.name for number in signal.Signals}
        return names.get(code, f"exit status {code}")


def _head(function: str, parent: int, lifeline: int, descriptors: tuple[int, ...]) -> None:
    """The first process of a `Family`."""
    for descriptor in (lifeline, *descriptors):
        os.set_inheritable(descriptor, False)
    if sys.platform == "linux":
        # Nothing is ever written to the pipe, so its only news is that the parent has gone.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    _start_worker(parent, safe_path=True)
    # As in joblib's own workers, a library that asks it for every CPU starts no more processes.
    with joblib.parallel_config("threading"):
        pkgutil.resolve_name(function)(*descriptors)
