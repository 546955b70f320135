"""Kept replicates, in files of frames that only grow. They stay on disk, and are read as a stream.

A frame is 12 bytes (the lengths of its header and data, and the CRC-32 of both), a JSON header, and
the columns one after another, little-endian.
"""

import functools
import os
import struct
import sys
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.errors import RunError
from fastsim.engine.store.files import unique_name, writing
from fastsim.engine.store.ledger import Ranges, Unit
from fastsim.engine.store.parts import DamageError
from fastsim.engine.store.permissions import make_folder, share
from fastsim.engine.store.reading import afresh, unreadable

SUFFIX = ".kept"
# The most replicates to read at once.
WINDOW = 1 << 16
_PREFIX = struct.Struct("<III")
_HEADER = msgspec.json.Decoder(tuple[str, str, int, int, tuple[str, ...]])


class _Frame(msgspec.Struct, gc=False):
    path: Path
    offset: int
    names: tuple[str, ...]


@functools.cache
def _dtype(name: str) -> np.dtype[np.generic]:
    return np.dtype("u1" if name.startswith(("status|", "lost|")) else "<f8")


class Kept(Ranges[_Frame]):
    """Without a folder the frames go to a temporary file, which lasts as long as this object."""

    def __init__(self, folder: Path | None, mark: str = "") -> None:
        """`mark` ends the name of this process's file."""
        super().__init__()
        self.folder, self._mark = folder, mark
        self.path: Path | None = None
        # The bytes of each file that are known to be sound.
        self._scanned: dict[Path, int] = {}
        # A folder of many shards has millions of frames, and few lists of names.
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}

    def _own_file(self) -> Path:
        if self.path is None and self.folder is not None:
            make_folder(self.folder)
            path = self.folder / f"{unique_name()}{self._mark}{SUFFIX}"
            afresh(path.touch)
            share(path)
            self.path = path
        elif self.path is None:
            handle, name = tempfile.mkstemp(SUFFIX, "fastsim-")
            os.close(handle)
            self.path = Path(name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
        return self.path

    def _frame(self, path: Path, offset: int, names: tuple[str, ...]) -> _Frame:
        return _Frame(path, offset, self._names.setdefault(names, names))

    def append(
        self, unit: Unit, start: int, size: int, blocks: Sequence[Mapping[str, Array]]
    ) -> None:
        names = tuple(dict.fromkeys(name for block in blocks for name in block))
        columns = [
            np.ascontiguousarray(block[name], _dtype(name))
            if name in block
            else _blank(name, len(block["lost|"]))
            for name in names
            for block in blocks
        ]
        header = msgspec.json.encode([*unit, start, size, names])
        body = b"".join([header, *(column.data for column in columns)])
        prefix = _PREFIX.pack(len(header), len(body) - len(header), zlib.crc32(body))
        with writing(self.folder or Path(tempfile.gettempdir())):
            try:
                path, at = afresh(lambda: self._write(prefix, body))
            except FileNotFoundError:
                self._forget_own_file()
                path, at = afresh(lambda: self._write(prefix, body))
        self._scanned[path] = at + len(prefix) + len(body)
        self.add(unit, start, size, self._frame(path, at + len(prefix) + len(header), names))

    def _write(self, *pieces: bytes) -> tuple[Path, int]:
        """After the last whole frame, so that a write that failed can be repeated."""
        with (path := self._own_file()).open("r+b") as file:
            at = file.seek(self._scanned.get(path, 0))
            file.writelines(pieces)
        return path, at

    def _forget_own_file(self) -> None:
        """Someone has removed it, so its replicates are missing again."""
        for unit, frames in self.units.items():
            self.units[unit] = {at: f for at, f in frames.items() if f.path != self.path}
        self.path = None

    def save(self) -> None:
        def sync(path: Path) -> None:
            with path.open("r+b") as file:
                os.fsync(file.fileno())

        if self.path and self.folder:
            with writing(path := self.path):
                try:
                    afresh(lambda: sync(path))
                except FileNotFoundError:
                    self._forget_own_file()

    def scan(self, path: Path, wants: Callable[[Unit, int, int], bool]) -> None:
        """Takes the frames not seen before, up to a damaged one, where it raises DamageError."""
        with path.open("rb") as file:
            end = os.fstat(file.fileno()).st_size
            if not end:
                raise DamageError
            while (at := file.seek(self._scanned.get(path, 0))) < end:
                prefix = file.read(_PREFIX.size).ljust(_PREFIX.size, b"\xff")
                header, data, checksum = _PREFIX.unpack(prefix)
                at += _PREFIX.size
                if (
                    at + header + data > end
                    or zlib.crc32(body := file.read(header + data)) != checksum
                ):
                    raise DamageError
                try:
                    scenario, need, start, size, names = _HEADER.decode(body[:header])
                except ValueError:
                    raise DamageError from None
                if wants((scenario, need), start, size):
                    self.add((scenario, need), start, size, self._frame(path, at + header, names))
                self._scanned[path] = at + header + data

    def names(self, unit: Unit, stop: int) -> list[str]:
        """Of the columns that any of these replicates has."""
        lists = dict.fromkeys(frame.names for _, _, frame in self.cover(unit, stop))
        return list(dict.fromkeys(name for names in lists for name in names))

    def blocks(self, unit: Unit, stop: int, *names: str) -> Iterator[dict[str, Array]]:
        """In order, with the columns of these names or else all, and with one of "replicate"."""
        for start, size, frame in self.cover(unit, stop):
            yield {"replicate": np.arange(start, start + size), **_columns(frame, size, names)}

    def read(self, unit: Unit, start: int, stop: int, *names: str) -> dict[str, Array]:
        """The columns of these replicates, in whatever frames. "held" marks those that are kept."""
        found: dict[str, Array] = {"held": np.zeros(stop - start, bool)}
        for first, size, frame in self.cover(unit, sys.maxsize):
            low, high = max(first, start), min(first + size, stop)
            if low >= high:
                continue
            found["held"][low - start : high - start] = True
            for name, x in _columns(frame, size, names).items():
                if name not in found:
                    found[name] = _blank(name, stop - start)
                found[name][low - start : high - start] = x[low - first : high - first]
        return found


def _columns(frame: _Frame, size: int, names: Sequence[str]) -> dict[str, Array]:
    def read() -> dict[str, Array]:
        found: dict[str, Array] = {}
        with frame.path.open("rb") as file:
            at = frame.offset
            for name in frame.names:
                dtype = _dtype(name)
                if name in names or not names:
                    found[name] = np.empty(size, dtype)
                    file.seek(at)
                    if file.readinto(found[name].data) < size * dtype.itemsize:
                        raise RunError(f"{frame.path} was cut short. Run the same command again.")
                at += size * dtype.itemsize
        return found

    try:
        return afresh(read)
    except OSError as error:
        raise unreadable(frame.path, error) from None


def _blank(name: str, size: int) -> Array:
    return np.full(size, 0 if _dtype(name).kind == "u" else np.nan, _dtype(name))
