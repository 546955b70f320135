"""Chunks in other processes: sending a study there, and finding the replicate that killed one."""

import os
import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fastsim._kernels import simd
from fastsim.engine.execute.chunks import Chunk, ChunkResult, Span, Worker
from fastsim.engine.execute.pickling import Packed, loaded, with_users_modules
from fastsim.engine.model.study import ResolvedStudy

# The worker that each thread of a process made for the last study, and that study's token.
_last = threading.local()


@dataclass(frozen=True)
class PickledStudy:
    """It is pickled once, and unpickled once in each worker.

    `trail` is a folder where workers note the block that they are on. Only workers on this
    machine have one, and they also take over the caller's `directory`.
    """

    token: str
    pickled: bytes
    simd_path: str
    trail: str | None
    directory: str

    @classmethod
    def of(cls, study: ResolvedStudy, trail: str | None) -> "PickledStudy":
        pickled = with_users_modules(study.for_workers())
        return cls(
            uuid.uuid4().hex, pickled, simd.current(), trail, str(Path.cwd()) if trail else ""
        )

    def run(self, sent: Chunk | Packed) -> ChunkResult:
        chunk: Chunk = sent.value if isinstance(sent, Packed) else sent
        if getattr(_last, "token", None) != self.token:
            if self.directory:
                os.chdir(self.directory)
            _last.worker, _last.token = Worker(loaded(self.pickled)), self.token
            if self.simd_path in simd.available():
                simd.use(self.simd_path)
        worker: Worker = _last.worker
        if self.trail is None:
            return worker.run(chunk)
        note = Path(self.trail, str(chunk.number))
        with note.open("wb", buffering=0) as file:

            def announce(key: str, first: int, count: int) -> None:
                file.seek(0)
                file.write(f"{key} {first} {count}".ljust(80).encode())

            result = worker.run(chunk, announce)
        note.unlink()
        return result


def read_trail(folder: str, spans: Sequence[Span]) -> list[Span]:
    """The blocks that workers were on when they stopped. The notes are removed."""
    found = []
    for note in sorted(Path(folder).iterdir()):
        words = note.read_text().split()
        note.unlink()
        found += [
            Span(span.scenario, int(words[1]), int(words[1]) + int(words[2]), span.needs)
            for span in spans
            if words and span.scenario.key == words[0] and span.start <= int(words[1]) < span.stop
        ]
    return found
