"""A study as it is sent to other processes."""

import threading
import uuid
from dataclasses import dataclass
from typing import Any

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.engine.execute.chunks import Chunk, ChunkResult, Worker
from fastsim.engine.execute.pickling import loaded, with_users_modules
from fastsim.engine.model.recipe import releasing
from fastsim.engine.model.study import ResolvedStudy

# The worker that each thread of a process made for the last study, and that study's token.
_last = threading.local()


@dataclass(frozen=True)
class PickledStudy:
    """It is pickled once, and unpickled once in each worker.

    The fields from `needs_process` on are for the process that watches a worker, which never loads
    users' code. `window` is the most replicates that one call of that code may take.
    """

    token: str
    pickled: bytes
    simd_path: str
    revisions: dict[str, int]
    needs_process: bool
    time_limit: float | None
    counts_crashes: bool
    window: int

    @classmethod
    def of(cls, study: ResolvedStudy) -> "PickledStudy":
        return cls(
            uuid.uuid4().hex,
            with_users_modules(study.for_workers()),
            simd.current(),
            _revisions(study),
            study.needs_process,
            study.time_limit,
            study.counts_crashes,
            max(recipe.block_size or 1 for recipe in study.recipes),
        )

    def run(self, chunk: Chunk, afresh: bool = False) -> ChunkResult:
        """With `afresh`, nothing is taken from what the worker computed for earlier chunks."""
        if getattr(_last, "token", None) != self.token:
            _last.worker, _last.token = Worker(self._loaded()), self.token
            if self.simd_path in simd.available():
                simd.use(self.simd_path)
        elif afresh:
            _last.worker = Worker(_last.worker.study)
        worker: Worker = _last.worker
        return worker.run(chunk)

    def _loaded(self) -> ResolvedStudy:
        study: ResolvedStudy = loaded(self.pickled)
        for name, revision in _revisions(study).items():
            if revision != self.revisions[name]:
                raise InputError(
                    f"'{name}' has revision {revision} on a worker, and {self.revisions[name]} "
                    "here, so their results would differ. Install the same release in both places."
                )
        return study


def release_programs() -> bool:
    """Ends those that this thread's last study keeps running, and says whether it has any."""
    recipes = _last.worker.study.recipes if hasattr(_last, "worker") else []
    with releasing(recipes):
        return any(recipe.starts_programs for recipe in recipes)


def _revisions(study: ResolvedStudy) -> dict[str, int]:
    """Of the code that is installed, and so does not travel with the study."""
    recipes: list[Any] = study.recipes
    return {recipe.name: recipe.code.revision for recipe in recipes if not recipe.own}
