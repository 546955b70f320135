"""Chunks in other processes: sending a job there, and finding the replicate that killed one."""

import os
import signal
import sys
import threading
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.engine.execute.chunks import Done, Span, run_chunk
from fastsim.engine.job import Case, Job

_jobs: dict[str, Job] = {}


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
class Parcel:
    """A job, pickled once. `trail` is a folder where workers note the block that they are on."""

    token: str
    pickled: bytes
    simd_path: str
    trail: str | None

    @classmethod
    def of(cls, job: Job, trail: str | None) -> "Parcel":
        return cls(uuid.uuid4().hex, _dumps(job), simd.current(), trail)

    def run(self, number: int, spans: Sequence[Span], singly: bool = False) -> Done:
        job = _jobs.get(self.token)
        if job is None:
            _jobs.clear()
            job = _jobs[self.token] = cloudpickle.loads(self.pickled)
            if self.simd_path in simd.available():
                simd.use(self.simd_path)
        if self.trail is None:
            done = run_chunk(job, spans)
        else:
            note = Path(self.trail, str(number))
            with note.open("wb", buffering=0) as file:

                def announce(case: Case, first: int, count: int) -> None:
                    os.pwrite(file.fileno(), f"{case.key} {first} {count}".ljust(80).encode(), 0)

                done = run_chunk(job, spans, announce=announce, singly=singly)
            note.unlink()
        done.number = number
        return done


def read_trail(folder: str, spans: Sequence[Span]) -> list[Span]:
    """The blocks that workers were on when they stopped. The notes are removed."""
    found = []
    for note in sorted(Path(folder).iterdir()):
        words = note.read_text().split()
        note.unlink()
        found += [
            Span(span.case, int(words[1]), int(words[1]) + int(words[2]), span.needs)
            for span in spans
            if words and span.case.key == words[0] and span.start <= int(words[1]) < span.stop
        ]
    return found


def start_worker(parent: int) -> None:
    """A worker leaves signals to its parent, and ends with it however that ends."""
    # Whatever a user's code or its child processes print must not land among the results.
    os.dup2(2, 1)
    for name in ("SIGINT", "SIGUSR1"):
        signal.signal(getattr(signal, name), signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
