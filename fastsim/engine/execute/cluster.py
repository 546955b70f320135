"""Chunks on a Dask cluster, whose workers may come and go."""

import asyncio
import logging
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.metadata import version
from itertools import islice
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any

from fastsim.core.errors import InputError, RunError, located
from fastsim.engine.execute.backlog import Backlog
from fastsim.engine.execute.child import dismiss_children
from fastsim.engine.execute.chunks import ChunkResult
from fastsim.engine.execute.guard import Guard
from fastsim.engine.execute.notices import Notices
from fastsim.engine.execute.pickling import dumps, outcome_of, value_of
from fastsim.engine.execute.remote import PickledStudy

_COUNT_SECONDS = 0.5
_WAITING_SECONDS = 3.0
# An adaptive cluster goes by the work that it has been given, and aims to have 5 s for each
# thread. So a long run submits up to this many chunks for each, and a short one two.
_MOST_AHEAD = 40


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs Dask. Install the extra: pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None

    def has_no_traceback(record: logging.LogRecord) -> bool:
        """A client that is closed while it looks for its lost scheduler logs one."""
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(has_no_traceback)
    try:
        with client:
            yield client
    finally:
        logger.removeFilter(has_no_traceback)


class Cluster:
    """`options` are those of `Client.map`, such as `resources`."""

    def __init__(self, client: Any, options: dict[str, Any], notices: Notices) -> None:
        self._client, self._options, self._notices = client, options, notices
        self._address, self._topic = client.scheduler.address, f"fastsim-{uuid.uuid4().hex}"
        self._threads, self._counted = 0, float("-inf")
        self._has_told = False

    def __enter__(self) -> "Cluster":
        with self._explaining():
            self._client.subscribe_topic(self._topic, lambda event: self._notices.tell(*event[1]))
        return self

    def __exit__(self, *error: Any) -> None:
        with suppress(Exception):
            self._client.unsubscribe_topic(self._topic)

    def dismiss_children(self) -> None:
        """On every worker. One that cannot be reached ends its programs a little later."""
        with suppress(Exception):
            self._client.run(_dismiss_children, on_error="ignore")

    @property
    def threads(self) -> int:
        """Of all the workers now, and at least 1, so that a cluster with none is sent work."""
        if perf_counter() > self._counted + _COUNT_SECONDS:
            with self._explaining():
                self._threads = sum(self._client.nthreads().values())
            self._counted = perf_counter()
        return max(1, self._threads)

    def results(
        self,
        study: PickledStudy,
        backlog: Backlog,
        chunk_seconds: Callable[[int], float],
        when_idle: Callable[[], None],
    ) -> Iterator[ChunkResult]:
        """Until the backlog is done. The caller reports each result to it before the next."""
        task = partial(_task(), version("fastsim-stats"), pickle.dumps(study), self._topic)
        out: set[Any] = set()
        done: SimpleQueue[Any] = SimpleQueue()
        heard = perf_counter()
        try:
            while backlog or out:
                threads = self.threads
                seconds = chunk_seconds(threads)
                ahead = min(backlog.seconds_left / (8 * seconds), _MOST_AHEAD * threads)
                room = max(int(ahead), 2 * threads) - len(out)
                taken = islice(iter(partial(backlog.take, seconds, threads), None), max(room, 0))
                chunks = [dumps(chunk) for chunk in taken]
                with self._explaining():
                    for future in self._client.map(task, chunks, **self._named(chunks)):
                        out.add(future)
                        future.add_done_callback(done.put)
                    finished = _all_of(done)
                    answers = self._client.gather(finished)
                out.difference_update(finished)
                for answer in answers:
                    if isinstance(answer, str):
                        raise InputError(answer)
                    yield value_of(answer)
                if answers:
                    heard, self._has_told = perf_counter(), False
                elif perf_counter() > heard + _WAITING_SECONDS:
                    when_idle()
                    self._tell_if_empty()
        finally:
            for future in out:
                future.release()

    def _named(self, chunks: list[bytes]) -> dict[str, Any]:
        return self._options | {"key": [f"fastsim-{uuid.uuid4().hex}" for _ in chunks]}

    def _tell_if_empty(self) -> None:
        if not (self._threads or self._has_told):
            self._has_told = True
            self._notices.tell(f"Waiting for a worker to join the Dask cluster at {self._address}.")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """A task returns its own exceptions, so any that Dask raises is about the cluster."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise RunError(
                f"the same chunk of work was on {error.allowed_failures + 1} Dask workers when "
                f"they died, the last of them {error.last_worker.address}. They may have run out "
                "of memory or of time; their logs tell."
            ) from None
        except Exception as error:
            raise RunError(
                f"the Dask cluster at {self._address} was lost ({type(error).__name__}). Start it "
                "again; a run into a folder then resumes."
            ) from error


def _all_of(done: SimpleQueue[Any]) -> list[Any]:
    try:
        return [done.get(timeout=_COUNT_SECONDS), *(done.get() for _ in range(done.qsize()))]
    except Empty:
        return []


def _task() -> Callable[[str, bytes, str, bytes], bytes | str]:
    """A nested function travels as its code, so the scheduler needs no fastsim, and a worker with
    another release or with none can say so."""

    def fastsim(release: str, study: bytes, topic: str, chunk: bytes) -> bytes | str:
        from importlib.metadata import version

        from distributed import get_worker

        try:
            if (found := version("fastsim-stats")) == release:
                from fastsim.engine.execute.cluster import on_worker

                return on_worker(study, topic, chunk)
        except ImportError as error:
            found = f"none that works ({error})"
        return (
            f"this is fastsim {release}, and the Dask worker {get_worker().address} has {found}. "
            "Install the same release on every worker."
        )

    return fastsim


async def _dismiss_children() -> None:
    """It waits for them in a thread, so that the worker goes on with other tasks."""
    await asyncio.to_thread(dismiss_children)


def on_worker(study: bytes, topic: str, chunk: bytes) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def is_wanted() -> bool:
        return getattr(worker.state.tasks.get(key), "state", "cancelled") != "cancelled"

    def run() -> ChunkResult:
        guard = Guard(pickle.loads(study), lambda *news: worker.log_event(topic, news), is_wanted)
        with located(f"on the Dask worker {worker.address}"):
            return guard.run(pickle.loads(chunk))

    return outcome_of(run)
