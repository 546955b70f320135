"""A process that runs chunks of users' code, and that can be ended alone at any moment."""

import atexit
import mmap
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from fastsim.engine.evaluate.adapters import beacon
from fastsim.engine.execute import system
from fastsim.engine.execute.chunks import Chunk
from fastsim.engine.execute.pickling import dumps, outcome_of
from fastsim.engine.execute.remote import PickledStudy, release_programs

# An idle child waits this long for the next run, which then need not start one.
_IDLE_SECONDS = 300
# After this long it ends the programs that its study keeps running, as its client may be gone.
_IDLE_WITH_PROGRAMS_SECONDS = 10


class Child:
    def __init__(self) -> None:
        self._line, theirs = Pipe()
        with theirs, tempfile.TemporaryFile() as file:
            file.truncate(beacon.SIZE)
            self._memory = mmap.mmap(file.fileno(), beacon.SIZE)
            self.process = system.Family(f"{__name__}:serve", theirs.fileno(), file.fileno())
        self._token = ""

    def send(self, study: PickledStudy, chunk: Chunk, afresh: bool) -> None:
        new = None if study.token == self._token else (study, Path.cwd(), sys.path, sys.argv)
        self._token = study.token
        # That it has died shows when its answer is asked for.
        with suppress(ConnectionError):
            self._line.send((new, dumps(chunk), afresh))

    def answer(self, seconds: float) -> bytes | None:
        """For `pickling.value_of`, or None if none comes in time. EOFError says that none will."""
        has_ended = self.process.has_ended
        with suppress(OSError):
            if self._line.poll(0 if has_ended else seconds):
                return self._line.recv_bytes()
            if not has_ended:
                return None
        raise EOFError

    def sight(self) -> beacon.Sighting | None:
        return beacon.sight(self._memory)

    def hang_up(self) -> None:
        """An idle child then ends as any program does, and closes its files."""
        self._line.close()


_idle: list[Child] = []
os.register_at_fork(after_in_child=_idle.clear)


def start_children(count: int) -> None:
    """Has that many ready, or starting side by side."""
    # Each takes three, and the usual limit of 1,024 is too low for the largest nodes.
    system.allow_open_files(4 * count + 256)
    _idle[:0] = [Child() for _ in range(count - len(_idle))]


@contextmanager
def a_child() -> Iterator[Child]:
    """The one that was last at work, if any is idle. An exception ends it."""
    try:
        while (child := _idle.pop()).process.has_ended:
            child.process.end()
    except IndexError:
        child = Child()
    try:
        yield child
    except BaseException:
        child.process.end()
        raise
    _idle.append(child)


@atexit.register
def dismiss_children() -> None:
    """The idle ones, with the programs that they keep running."""
    leaving = []
    with suppress(IndexError):
        while True:
            leaving.append(_idle.pop())
            leaving[-1].hang_up()
    for child in leaving:
        # One that has had no work has nothing to close, and may still be starting.
        child.process.end(patience=2 if child._token else 0)


def serve(line: int, memory: int) -> None:
    """What a child does."""
    beacon.BEACON.memory = mmap.mmap(memory, beacon.SIZE)
    with Connection(line) as parent, suppress(EOFError, ConnectionError):
        while _has_work(parent):
            new, chunk, afresh = parent.recv()
            if new:
                study, directory, sys.path[:], sys.argv[:] = new
                os.chdir(directory)
                beacon.BEACON.called.clear()
            answer = outcome_of(_run, study, chunk, afresh)
            sys.stdout.flush()
            sys.stderr.flush()
            parent.send_bytes(answer)


def _has_work(parent: Connection) -> bool:
    if not parent.poll(_IDLE_WITH_PROGRAMS_SECONDS) and release_programs():
        beacon.BEACON.called.clear()
    return parent.poll(_IDLE_SECONDS)


def _run(study: PickledStudy, sent: bytes, afresh: bool) -> object:
    chunk: Chunk = pickle.loads(sent)
    beacon.BEACON.excused = {call: fault for span in chunk.spans for call, fault in span.excused}
    return study.run(chunk, afresh)
