"""A run folder. Any number of processes may share one: each writes only files of its own.

Records are keyed by hashes of all that they depend on, so even two different studies that start at
the same moment cannot mix. The manifest says which of them make up the summary.
"""

import contextlib
import copy
import functools
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from stat import S_ISDIR

import msgspec
from msgspec.structs import replace

from fastsim.core.errors import InputError, RunError
from fastsim.engine.model.listing import Listing
from fastsim.engine.model.software import mixed_versions, software
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.tally import DATA, Need, Tally
from fastsim.engine.store import kept, parts, witnesses
from fastsim.engine.store.conflicts import conflicts, covers, rivalries
from fastsim.engine.store.files import (
    TEMPORARY,
    check_writable,
    create_file,
    remove_file,
    replace_file,
)
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.measured import MeasuredFiles
from fastsim.engine.store.permissions import MANIFEST
from fastsim.engine.store.reading import (
    afresh,
    exists,
    names_in,
    read_file,
    reason,
    stamp,
    unreadable,
)
from fastsim.engine.store.retruth import keep_records
from fastsim.engine.store.revisions import keep_finished
from fastsim.engine.store.shares import Share, overlapping
from fastsim.engine.store.shelf import Shelf
from fastsim.engine.store.state import RunState
from fastsim.engine.store.upgrade import inherit_keys, unverified
from fastsim.engine.store.witnesses import Witnesses

FORMAT = 1
RUN, SEARCH = "fastsim run", "fastsim solve"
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
    kind = RUN

    def __init__(
        self, path: str | os.PathLike[str], warn: Callable[[str], None] = lambda text: None
    ) -> None:
        self.path, self._warn = Path(path).expanduser(), warn
        self.parts, self.summary = self.path / "parts", self.path / "summary.csv"
        self._manifest = self.path / MANIFEST
        self.witnesses = Shelf(
            self.path / "witnesses", Witnesses, ", so a change of code would go unnoticed"
        )
        self.measured = MeasuredFiles(self.path / "measures")
        self.code = Shelf(self.path / "code", Listing)
        self._software = Shelf(self.path / "software", dict[str, str])

    def manifest(self) -> Manifest:
        try:
            content = read_file(self._manifest)
        except (FileNotFoundError, NotADirectoryError):
            raise _ManifestError(
                f"{self.path} is not a run folder: it has no manifest.json. `fastsim run STUDY "
                "--out DIR` makes one."
            ) from None
        except OSError as error:
            raise unreadable(self._manifest, error) from None
        try:
            number = msgspec.json.decode(content, type=_Format).format
            if isinstance(number, int) and number > FORMAT:
                raise InputError(
                    f"{self.path} is in run-folder format {number}, and this release of "
                    f"fastsim reads formats up to {FORMAT}. Upgrade fastsim."
                )
            found = msgspec.json.decode(content, type=Manifest)
        except msgspec.DecodeError as error:
            if not exists(self.parts):
                raise self._foreign(MANIFEST) from None
            raise _ManifestError(
                f"{self._manifest} is damaged ({error}). Run the study into this folder with "
                "--recompute: that restores the file, and keeps the stored results."
            ) from None
        if (found.kind == SEARCH) != (self.kind == SEARCH):
            raise InputError(
                f"{self.path} holds a search of `fastsim solve`, and no run. The same `solve` "
                "command resumes it, or prints its answers. Give a run a folder of its own."
                if found.kind == SEARCH
                else f"{self.path} holds a run. Give `solve` a folder of its own."
            )
        return found

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"{self.path} is not a run folder, and holds other files (such as {name}). Name a new "
            "or empty folder."
        )

    def held(self, recompute: bool = False) -> Manifest | None:
        """The manifest, or None where a run may start afresh."""
        try:
            # From Python 3.14 on, Path.is_dir takes any error for a no.
            if exists(self.path) and not S_ISDIR(afresh(self.path.stat).st_mode):
                raise InputError(f"{self.path} is a file. Name a new or empty folder.")
            # Listed first: a process that is starting beside this one writes its manifest first.
            names = names_in(self.path)
        except OSError as error:
            raise unreadable(self.path, error) from None
        others = sorted(
            name for name in names if not name.startswith((TEMPORARY, "._")) and name not in _LITTER
        )
        if not others:
            return None
        try:
            return self.manifest()
        except _ManifestError:
            has_parts = any(path.suffix == parts.SUFFIX for path in self.files())
            if not has_parts and MANIFEST not in names:
                raise self._foreign(others[0]) from None
            if recompute and has_parts:
                return None
            raise

    def check(self, study: ResolvedStudy, recompute: bool = False) -> Manifest | None:
        """Refuse a study that contradicts the folder's. Returns the manifest, if there is one."""
        old, stored = self.held(recompute), self.witnesses.read()
        upgraded = inherit_keys(old.study, study, recompute) if old else None
        if old:
            opened = functools.cache(lambda: self.open(old.study))
            keep_records(old.study, study, opened)
        witnesses.pass_retired(study, stored)
        if upgraded and not recompute:
            for note in keep_finished(upgraded, study, self.open):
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

    def changed_code(self, study: ResolvedStudy, lines: list[str]) -> InputError:
        """For code whose source looks the same, and whose results are not."""
        versions = [*self.writers(), software(study)]
        cause = "a helper, a data file or a library that it uses has changed"
        return self._different([*lines, cause + mixed_versions(versions, ". The runs had ")])

    def conflicts(self, old: ResolvedStudy, new: ResolvedStudy) -> list[str]:
        # With no record yet, the folder's own run may be just starting.
        is_starting = old.seed != new.seed and not self.files()
        return conflicts(old, new, (lambda method: True) if is_starting else self.has_results(old))

    def has_results(self, old: ResolvedStudy) -> Callable[[str | None], bool]:
        """Tells whether there is a valid outcome of a method of this study, or with None of any.

        It reads only until it finds one. A file that cannot be read may hold any.
        """
        state = functools.cache(lambda: RunState(old, self.parts))
        refused: list[Path] = []

        @functools.cache
        def has_results(method: str | None) -> bool:
            levels = [None, *old.alpha]
            methods = old.methods if method is None else [method]
            keys = {old.key(Need(name, None, level)) for name in methods for level in levels}
            return any(
                unit[1] in keys and tally.has_valid and state().wants(unit, start, size)
                for unit, start, size, tally in self.records(refused.append)
            ) or bool(refused)

        return has_results

    def records(
        self, refused: Callable[[Path], None] = lambda path: None
    ) -> Iterator[tuple[Unit, int, int, Tally]]:
        """Of any study. `refused` is told of each part that cannot be read."""
        for path in self.files():
            try:
                yield from parts.read_part(path) if path.suffix == parts.SUFFIX else ()
            except (parts.DamageError, FileNotFoundError):
                continue
            except OSError:
                refused(path)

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
        with contextlib.suppress(InputError, RunError):
            return self._software.read() or [self.manifest().software] * bool(self.files())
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
        content = msgspec.json.encode(Manifest(self.kind, FORMAT, software(given), study))
        content = msgspec.json.format(content, indent=1)
        if old is None and not recompute:
            return create_file(self._manifest, content) or self.claim(given, recompute, is_shard)
        self.note_writers()
        remove_file(self.summary)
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
        check_writable(self.parts)

    def open(self, study: ResolvedStudy | None = None, share: Share | None = None) -> RunState:
        """What is stored for a study; by default for the folder's own.

        With `share`, only the files that may hold some of that shard's replicates are read.
        """
        study = study or self.manifest().study
        state = RunState(study, self.parts, share.mark if share else "")
        state.writers = self.writers()
        names = self.names(state)
        self.refresh(state, overlapping(names, study, [share]) if share else names)
        return state

    def names(self, state: RunState | None = None) -> list[str]:
        """Of the parts and the kept replicates. If they cannot be listed, `state` is told."""
        try:
            names = names_in(self.parts)
        except OSError as error:
            if state is None:
                raise unreadable(self.parts, error) from None
            names, state.unreadable[self.parts] = [], reason(error)
        return [n for n in names if n.endswith((parts.SUFFIX, kept.SUFFIX)) and n[0] != "."]

    def files(self) -> list[Path]:
        return [self.parts / name for name in self.names()]

    def note_read(self, state: RunState, written: Iterable[Path]) -> None:
        """The state has all that is in these files, which its own process wrote."""
        for path in written:
            with contextlib.suppress(OSError):
                state.read[path.name] = stamp(path)

    def refresh(self, state: RunState, names: Iterable[str]) -> None:
        """Read those of these files that are new to the state, or have changed."""
        for name in names:
            if name.endswith(kept.SUFFIX) and not state.study.keep_replicates:
                continue
            state.unreadable.pop(path := self.parts / name, None)
            try:
                if state.read.get(name) != (now := stamp(path)):
                    self._take(state, path)
                    state.read[name] = now
            except parts.DamageError:
                state.damaged = sorted({*state.damaged, path})
            except FileNotFoundError:
                continue
            except OSError as error:
                state.unreadable[path] = reason(error)

    def _take(self, state: RunState, path: Path) -> None:
        if path.suffix == kept.SUFFIX:
            afresh(lambda: state.kept.scan(path, state.wants))
            return
        for unit, start, size, tally in parts.read_part(path):
            if state.wants(unit, start, size):
                state.record(unit, start, size, tally)

    def set_aside(self, damaged: list[Path]) -> None:
        """A damaged part is renamed. Kept replicates stay, as their first frames are sound."""
        for path in damaged:
            if path.suffix == parts.SUFFIX:
                with contextlib.suppress(OSError):
                    afresh(functools.partial(path.rename, path.with_suffix(".damaged")))


class _ManifestError(InputError):
    """It is missing or damaged. A request to recompute overrides no other refusal of one."""
