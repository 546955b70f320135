"""Reading and merging run folders, which needs neither the study file nor its code."""

import contextlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from fastsim.core.errors import InputError, RunError
from fastsim.engine.results.results import Results
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.merge import merge
from fastsim.engine.store.reading import exists


def load(folder: str | os.PathLike[str]) -> Results:
    """The results in a run folder. A run that is partial, or still going, gives a warning."""
    results = read_folder(folder)
    for caution in results._cautions():
        warnings.warn(caution, stacklevel=2)
    return results


def _stored(folder: Folder) -> Results:
    state = folder.open()
    has_measures = state.study.own_measures and state.complete
    measured = folder.measured.read(state.study) if has_measures else None
    return Results(state, measured, folder.code.read())


def read_folder(path: str | os.PathLike[str], restore_summary: bool = False) -> Results:
    """With `restore_summary`, a complete folder that lacks its summary.csv gets it."""
    folder = Folder(path)
    results = _stored(folder)
    if restore_summary and results.complete:
        # Reading a folder needs no right to write to it, and no room.
        with contextlib.suppress(InputError, RunError, OSError):
            if not exists(folder.summary):
                results._store_summary(folder)
    return results


def merge_folders(sources: Sequence[Path], out: Path) -> tuple[Results, list[Path]]:
    """The merged results, and the folders that hold more than those show."""
    target = Folder(out)
    wider = merge(target, [Folder(source) for source in sources])
    results = _stored(target)
    if results.complete:
        results._store_summary(target)
    return results, [folder.path for folder in wider]
