"""Chunks in other processes: sending a study there, and finding the replicate that killed one."""

import sys
import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.engine.execute.chunks import Chunk, ChunkResult, Span, Worker
from fastsim.engine.model.study import ResolvedStudy

# The worker that each thread of a process made for the last study, and that study's token.
_last = threading.local()


def _dumps(value: Any) -> bytes:
    """With the user's own modules by value, as a worker may be unable to import them."""
    from fastsim.engine.define.scripts import is_users

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered
        and getattr(module, "__dict__", {}).get("__name__") == name
        and str(vars(module).get("__file__")).endswith(".py")
        and is_users(name)
    ]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(value))
    except Exception:
        pass
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to worker processes ({error}). Open files and "
            "locks inside the function, or run with workers=1."
        ) from error


@dataclass(frozen=True)
class PickledStudy:
    """It is pickled once, and unpickled once in each worker.

    `trail` is a folder where workers note the block that they are on.
    """

    token: str
    pickled: bytes
    simd_path: str
    trail: str | None

    @classmethod
    def of(cls, study: ResolvedStudy, trail: str | None) -> "PickledStudy":
        return cls(uuid.uuid4().hex, _dumps(study.for_workers()), simd.current(), trail)

    def run(self, chunk: Chunk) -> ChunkResult:
        if getattr(_last, "token", None) != self.token:
            _last.worker, _last.token = Worker(cloudpickle.loads(self.pickled)), self.token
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
