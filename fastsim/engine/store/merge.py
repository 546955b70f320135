"""Joining folders of one study that were filled apart. It needs none of the study's code."""

import hashlib
import itertools
import shutil
from functools import partial
from pathlib import Path
from typing import BinaryIO

import msgspec

from fastsim.core.errors import InputError
from fastsim.engine.model.software import mixed_versions
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.store import witnesses
from fastsim.engine.store.conflicts import covers, rivalries
from fastsim.engine.store.files import replace_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.reading import afresh, exists, unreadable
from fastsim.engine.store.witnesses import Witnesses


def merge(out: Folder, sources: list[Folder]) -> list[Folder]:
    """Copy the sources' files in. `out` takes the widest of the studies.

    Returns the folders that have scenarios, methods or replicates beyond even that one.
    """
    old = out.held()
    studies = [(f, f.manifest().study) for f in [*([out] if old else []), *sources]]
    first, widest = studies[0]
    for folder, study in studies[1:]:
        if found := rivalries(widest, study):
            raise InputError(
                f"{first.path} and {folder.path} hold different studies: {'; '.join(found)}. "
                "Merge only folders of one study."
            )
        if covers(study, widest) and not covers(widest, study):
            first, widest = folder, study
    held = [(f, each) for f, _ in studies for each in f.witnesses.read()]
    _check_witnesses(widest, held)
    files = {path: _digest(path) for source in sources for path in source.files()}
    out.claim(widest)
    out.note_writers(*(versions for source in sources for versions in source.writers()))
    for _, each in held:
        out.witnesses.add(each)
    for source in sources:
        out.measured.add(widest, source.measured.read(widest))
        for listing in source.code.read():
            out.code.add(listing)
    for path, digest in files.items():
        target = out.parts / path.name
        if digest and exists(target) and _digest(target) != digest:
            target = target.with_stem(digest)
        if digest and not exists(target):
            replace_file(target, partial(_copy, path))
    return [folder for folder, study in studies if not covers(widest, study)]


def _check_witnesses(widest: ResolvedStudy, held: list[tuple[Folder, Witnesses]]) -> None:
    """Shards that agree have equal witnesses, which are compared once."""
    held = list({msgspec.json.encode(each): (folder, each) for folder, each in held}.values())
    for (a, was), (b, now) in itertools.combinations(held, 2):
        lines = witnesses.culprits(widest, witnesses.differences(widest, [was], now))
        if lines := witnesses.unvouched(widest, lines):
            versions = mixed_versions([*a.writers(), *b.writers()], ". They had ")
            raise InputError(
                f"{a.path} and {b.path} hold results of different code: in the second, "
                f"{'; '.join(lines.values())}{versions}. Run one of them again, "
                "with the files and libraries of the other."
            )


def _digest(path: Path) -> str | None:
    """None if the file has gone. One that cannot be read stops the merge, which would lack it."""

    def read() -> str:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:20]

    try:
        return afresh(read)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise unreadable(path, error) from None


def _copy(path: Path, target: BinaryIO) -> None:
    with path.open("rb") as source:
        shutil.copyfileobj(source, target)
