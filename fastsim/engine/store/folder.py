"""A run folder. Any number of processes may share one: each writes only files of its own.

Records are keyed by hashes of all that they depend on, so even two different studies that start at
the same moment cannot mix. The manifest says which of them make up the summary.
"""

import contextlib
import functools
import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec

from fastsim.core.errors import InputError
from fastsim.engine.model.software import software
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.tally import Need
from fastsim.engine.store import kept, parts
from fastsim.engine.store.conflicts import conflicts, covers
from fastsim.engine.store.files import TEMPORARY, replace_file, unique_name, writing
from fastsim.engine.store.state import RunState
from fastsim.engine.store.upgrade import inherit_keys, unverified

FORMAT = 1
_NAME = "fastsim run"


class _Format(msgspec.Struct):
    """All that is known of a later format's manifest."""

    format: object = None


class Manifest(msgspec.Struct):
    kind: str
    format: int
    software: dict[str, str]
    study: ResolvedStudy = msgspec.field(name="design")


class Folder:
    def __init__(
        self, path: str | os.PathLike[str], warn: Callable[[str], None] = lambda text: None
    ) -> None:
        self.path, self._warn = Path(path).expanduser(), warn
        self.parts, self.summary = self.path / "parts", self.path / "summary.csv"
        self._manifest = self.path / "manifest.json"
        self._read: dict[Path, tuple[int, int]] = {}

    def manifest(self) -> Manifest:
        try:
            content = self._manifest.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{self.path} is not a run folder: it has no manifest.json. `fastsim run STUDY "
                "--out DIR` makes one."
            ) from None
        try:
            number = msgspec.json.decode(content, type=_Format).format
            if isinstance(number, int) and number > FORMAT:
                raise NewerFormatError(
                    f"{self.path} is in run-folder format {number}, and this release of "
                    f"fastsim reads formats up to {FORMAT}. Upgrade fastsim."
                )
            return msgspec.json.decode(content, type=Manifest)
        except msgspec.DecodeError as error:
            if not self.parts.is_dir():
                raise self._foreign("manifest.json") from None
            raise InputError(
                f"{self._manifest} is damaged ({error}). Run the study into this folder with "
                "--recompute: that restores the file, and keeps the stored results."
            ) from None

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"{self.path} is not a run folder, and holds other files (such as {name}). Name a new "
            "or empty folder."
        )

    def held(self, recompute: bool = False) -> Manifest | None:
        """The manifest, or None where a run may start afresh."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file. Name a new or empty folder.")
        # Listed first: a process that is starting beside this one writes its manifest first.
        names = [entry.name for entry in self.path.iterdir()] if self.path.exists() else []
        others = sorted(name for name in names if not name.startswith(TEMPORARY))
        if not others:
            return None
        has_parts = any(self.parts.glob(f"*{parts.SUFFIX}"))
        if not self._manifest.exists() and not has_parts:
            raise self._foreign(others[0])
        try:
            return self.manifest()
        except InputError as error:
            if recompute and has_parts and not isinstance(error, NewerFormatError):
                return None
            raise

    def check(self, study: ResolvedStudy, recompute: bool = False) -> Manifest | None:
        """Refuse a study that contradicts the folder's. Returns the manifest, if there is one."""
        if (old := self.held(recompute)) is None:
            return None
        upgraded = inherit_keys(old.study, study, recompute)
        if not recompute and (found := self.conflicts(upgraded, study)):
            raise InputError(
                f"{self.path} holds results of a different study:\n"
                + "".join(f"  - {line}\n" for line in found)
                + "Undo the change, use another folder, or add --recompute (recompute=True) to "
                "compute anew what the change affects."
            )
        return old

    def conflicts(self, old: ResolvedStudy, new: ResolvedStudy) -> list[str]:
        stored = functools.cache(lambda: Folder(self.path).open(old))

        def has_results(method: str | None) -> bool:
            levels = [None, *old.alpha]
            methods = old.methods if method is None else [method]
            keys = {old.key(Need(name, None, level)) for name in methods for level in levels}
            return any(
                tally.has_valid
                for unit, records in stored().ledger.units.items()
                if unit[1] in keys
                for tally in records.values()
            )

        return conflicts(old, new, has_results)

    def claim(self, study: ResolvedStudy, recompute: bool = False, is_shard: bool = False) -> bool:
        """Make the folder this study's. Returns False if it stays that of a larger study.

        It does where this run is only a part of that one: with fewer replicates, or a late shard.
        """
        old = self.check(study, recompute)
        for name in unverified(old.study, study) if old and not recompute else []:
            self._warn(
                f"{self.path} holds no fingerprint of the class '{name}', which is taken to be "
                "unchanged. If you have edited it since that run, use a new folder."
            )
        study = study.stored()
        if old and old.study == study:
            return True
        if old and covers(old.study, study):
            fewer = old.study.replicates > study.replicates
            if fewer or (is_shard and not covers(study, old.study)):
                return False
        content = msgspec.json.encode(Manifest(_NAME, FORMAT, software(), study))
        with writing(self.summary):
            self.summary.unlink(missing_ok=True)
        replace_file(self._manifest, msgspec.json.format(content, indent=1))
        return True

    def is_still_claimed(self, study: ResolvedStudy) -> bool:
        """Another run may have made the folder its own in the meantime."""
        return self.manifest().study == study.stored()

    def check_writable(self) -> None:
        """Before any work, so that none is done in vain."""
        probe = self.parts / f"{TEMPORARY}{unique_name()}"
        with writing(self.parts):
            self.parts.mkdir(exist_ok=True)
            try:
                probe.write_bytes(b"\n")
            finally:
                with contextlib.suppress(OSError):
                    probe.unlink()

    def open(self, study: ResolvedStudy | None = None) -> RunState:
        """What is stored for a study; by default for the folder's own."""
        made_with: dict[str, str] = {}
        if study is None:
            manifest = self.manifest()
            study, made_with = manifest.study, manifest.software
        state = RunState(study, self.parts)
        state.software = made_with
        self._read.clear()
        self.refresh(state)
        return state

    def files(self) -> Iterator[Path]:
        if self.parts.is_dir():
            yield from sorted(
                f for f in self.parts.iterdir() if f.suffix in (parts.SUFFIX, kept.SUFFIX)
            )

    def refresh(self, state: RunState, own: tuple[Path, ...] = ()) -> None:
        """Read the files that are new or changed, except this process's own."""
        for path in self.files():
            if path in own or (path.suffix == kept.SUFFIX and not state.study.keep_replicates):
                continue
            try:
                status = path.stat()
                if self._read.get(path) != (status.st_mtime_ns, status.st_size):
                    self._read[path] = status.st_mtime_ns, status.st_size
                    self._take(state, path)
            except parts.DamageError:
                state.damaged = sorted({*state.damaged, path})
            except FileNotFoundError:
                continue

    def _take(self, state: RunState, path: Path) -> None:
        if path.suffix == kept.SUFFIX:
            for unit, start, size, frame in state.kept.scan(path):
                if state.wants(unit, start, size):
                    state.kept.add(unit, start, size, frame)
            return
        for unit, start, size, tally in list(parts.read_part(path.read_bytes())):
            if state.wants(unit, start, size):
                state.record(unit, start, size, tally)

    def set_aside(self, damaged: list[Path]) -> None:
        """A damaged part is renamed. Kept replicates stay, as their first frames are sound."""
        for path in damaged:
            if path.suffix == parts.SUFFIX:
                with contextlib.suppress(OSError):
                    path.rename(path.with_suffix(".damaged"))

    def merge(self, sources: list["Folder"]) -> list["Folder"]:
        """Copy the sources' files in. The folder takes the widest of the studies.

        Returns the folders that have scenarios, methods or replicates beyond even that one.
        """
        old = self.held()
        studies = [(f, f.manifest().study) for f in [*([self] if old else []), *sources]]
        first, widest = studies[0]
        for folder, study in studies[1:]:
            if found := conflicts(widest, study, lambda method: True):
                raise InputError(
                    f"{first.path} and {folder.path} hold different studies: {'; '.join(found)}. "
                    "Merge only folders of one study."
                )
            if covers(study, widest) and not covers(widest, study):
                first, widest = folder, study
        self.claim(widest)
        for path in (path for source in sources for path in source.files()):
            target = self.parts / path.name
            if target.exists() and _digest(target) != _digest(path):
                target = target.with_stem(_digest(path))
            if not target.exists():
                temporary = self.parts / f"{TEMPORARY}{unique_name()}"
                with writing(target):
                    self.parts.mkdir(exist_ok=True)
                    shutil.copyfile(path, temporary)
                    temporary.replace(target)
        return [folder for folder, study in studies if not covers(widest, study)]


class NewerFormatError(InputError):
    """Not even a request to recompute may overwrite such a folder."""


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]
