"""A run folder. Any number of processes may share one: each writes only files of its own.

Records are keyed by hashes of all that they depend on, so even two different studies that start at
the same moment cannot mix. The manifest says which of them make up the summary.
"""

import contextlib
import copy
import functools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from fastsim.core.errors import InputError
from fastsim.engine.model.listing import Listing
from fastsim.engine.model.software import mixed_versions, software
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.tally import DATA, Need, Tally
from fastsim.engine.store import kept, parts, witnesses
from fastsim.engine.store.conflicts import conflicts, covers, rivalries
from fastsim.engine.store.files import TEMPORARY, create_file, replace_file, unique_name, writing
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.measured import MeasuredFiles
from fastsim.engine.store.retruth import keep_records
from fastsim.engine.store.revisions import keep_finished
from fastsim.engine.store.shelf import Shelf
from fastsim.engine.store.state import RunState
from fastsim.engine.store.upgrade import inherit_keys, unverified
from fastsim.engine.store.witnesses import Witnesses

FORMAT = 1
_NAME = "fastsim run"
# What file managers, editors and version control leave in a folder that is empty to its owner.
_LITTER = {
    ".DS_Store",
    ".directory",
    ".gitignore",
    ".gitkeep",
    ".ipynb_checkpoints",
    "Thumbs.db",
    "desktop.ini",
}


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
        self.witnesses = Shelf(self.path / "witnesses", Witnesses)
        self.measured = MeasuredFiles(self.path / "measures")
        self.code = Shelf(self.path / "code", Listing)
        self._software = Shelf(self.path / "software", dict[str, str])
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
        others = sorted(
            name for name in names if not name.startswith((TEMPORARY, "._")) and name not in _LITTER
        )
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
        old, stored = self.held(recompute), self.witnesses.read()
        upgraded = inherit_keys(old.study, study, recompute) if old else None
        if old:
            opened = functools.cache(lambda: Folder(self.path).open(old.study))
            keep_records(old.study, study, opened)
        witnesses.pass_retired(study, stored)
        if upgraded and not recompute:
            for note in keep_finished(upgraded, study, Folder(self.path).open):
                self._warn(f"{self.path} holds {note}")
            upgraded = copy.deepcopy(upgraded) if any(s.retired for s in stored) else upgraded
            witnesses.pass_retired(upgraded, stored)
            if found := self.conflicts(upgraded, study):
                raise self._different(found)
        return old

    def _different(self, lines: list[str]) -> InputError:
        return InputError(
            f"{self.path} holds results of a different study:\n"
            + "".join(f"  - {line}\n" for line in lines)
            + "Undo the change, use another folder, or add --recompute (recompute=True) to "
            "compute anew what the change affects."
        )

    def changed_code(self, lines: list[str]) -> InputError:
        """For code whose source looks the same, and whose results are not."""
        versions = [*self.writers(), software()]
        cause = "a helper, a data file or a library that it uses has changed"
        return self._different([*lines, cause + mixed_versions(versions, ". The runs had ")])

    def conflicts(self, old: ResolvedStudy, new: ResolvedStudy) -> list[str]:
        # With no record yet, the folder's own run may be just starting.
        is_starting = old.seed != new.seed and not any(self.files())
        return conflicts(old, new, (lambda method: True) if is_starting else self.has_results(old))

    def has_results(self, old: ResolvedStudy) -> Callable[[str | None], bool]:
        """Tells whether there is a valid outcome of a method of this study, or with None of any."""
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

        return has_results

    def records(self) -> Iterator[tuple[Unit, int, int, Tally]]:
        for path in self.files():
            with contextlib.suppress(parts.DamageError, FileNotFoundError):
                yield from parts.read_part(path.read_bytes()) if path.suffix == parts.SUFFIX else ()

    def retire(self, study: ResolvedStudy, labels: Collection[str]) -> None:
        """Give the study new keys for these methods, or for the data. No record is removed."""
        retired = {study.methods[label].key for label in labels if label != DATA}
        if DATA in labels:
            own = {scenario.key for scenario in study.scenarios}
            # Another shard may have retired the same keys already, and begun on their successors.
            retired |= own | {unit[0] for unit, *_ in self.records()} - set(
                map(witnesses.successor, own)
            )
        self.witnesses.add(Witnesses(retired=sorted(retired)))
        witnesses.pass_retired(study, self.witnesses.read())

    def writers(self) -> list[dict[str, str]]:
        """Each set of versions that wrote records. The first release kept one, in the manifest."""
        with contextlib.suppress(InputError):
            return self._software.read() or [self.manifest().software] * any(self.files())
        return []

    def note_writers(self, *versions: dict[str, str]) -> None:
        for each in (*self.writers(), *versions):
            self._software.add(each)

    def note_code(self, listings: Sequence[Listing], before: Collection[str], runs: bool) -> None:
        """Keep the text of the user's code, if it `runs` or the folder has none of that version.

        `before` has the keys of the code whose results the folder already holds.
        """
        held = self.code.read()
        for listing in listings:
            same = [replace(each, is_late=False) for each in held if each.key == listing.key]
            if listing not in same and (runs or not same):
                self.code.add(replace(listing, is_late=not same and listing.key in before))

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
        given, study = study, study.stored()
        if old and old.study == study:
            return True
        if old and covers(old.study, study):
            fewer = old.study.replicates > study.replicates
            if fewer or (is_shard and not covers(study, old.study)):
                return False
        content = msgspec.json.encode(Manifest(_NAME, FORMAT, software(), study))
        content = msgspec.json.format(content, indent=1)
        if old is None and not recompute:
            return create_file(self._manifest, content) or self.claim(given, recompute, is_shard)
        self.note_writers()
        with writing(self.summary):
            self.summary.unlink(missing_ok=True)
        replace_file(self._manifest, content)
        return True

    def is_still_claimed(self, study: ResolvedStudy) -> bool:
        """Another run may have made the folder its own. If that contradicts this one, it raises."""
        held, study = self.manifest().study, study.stored()
        if held != study and (found := rivalries(study, held)):
            raise InputError(
                f"a different study has taken over {self.path} during this run: "
                f"{'; '.join(found)}. Give each study a folder of its own."
            )
        return held == study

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
        state = RunState(study or self.manifest().study, self.parts)
        state.writers = self.writers()
        self._read.clear()
        self.refresh(state)
        return state

    def files(self) -> Iterator[Path]:
        if self.parts.is_dir():
            yield from sorted(
                f for f in self.parts.glob("[!.]*") if f.suffix in (parts.SUFFIX, kept.SUFFIX)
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


class NewerFormatError(InputError):
    """Not even a request to recompute may overwrite such a folder."""
