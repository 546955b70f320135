"""Kept replicates, in files of frames that only grow. They stay on disk, and are read as a stream.

A frame is 12 bytes (the lengths of its header and data, and the CRC-32 of both), a JSON header, and
the columns one after another, little-endian.
"""

import os
import struct
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from fastsim.core.arrays import Array
from fastsim.engine.store.files import unique_name, writing
from fastsim.engine.store.ledger import Ranges, Unit
from fastsim.engine.store.parts import DamageError

SUFFIX = ".kept"
# The most replicates to read at once.
WINDOW = 1 << 16
_PREFIX = struct.Struct("<III")
_HEADER = msgspec.json.Decoder(tuple[str, str, int, int, list[str]])


class _Frame(NamedTuple):
    path: Path
    offset: int
    names: list[str]


def _dtype(name: str) -> np.dtype[np.generic]:
    return np.dtype("u1" if name.startswith(("status|", "lost|")) else "<f8")


class Kept(Ranges[_Frame]):
    """Without a folder the frames go to a temporary file, which lasts as long as this object."""

    def __init__(self, folder: Path | None) -> None:
        super().__init__()
        self.folder = folder
        self.path: Path | None = None
        self._scanned: dict[Path, int] = {}

    def _own_file(self) -> Path:
        if self.path is None and self.folder is not None:
            self.folder.mkdir(exist_ok=True)
            self.path = self.folder / f"{unique_name()}{SUFFIX}"
        elif self.path is None:
            handle, name = tempfile.mkstemp(SUFFIX, "fastsim-")
            os.close(handle)
            self.path = Path(name)
            weakref.finalize(self, self.path.unlink, missing_ok=True)
        return self.path

    def append(
        self, unit: Unit, start: int, size: int, blocks: Sequence[Mapping[str, Array]]
    ) -> None:
        names = list(dict.fromkeys(name for block in blocks for name in block))
        columns = [
            np.ascontiguousarray(block[name], _dtype(name))
            if name in block
            else _blank(name, len(block["lost|"]))
            for name in names
            for block in blocks
        ]
        header = msgspec.json.encode([*unit, start, size, names])
        body = b"".join([header, *(column.data for column in columns)])
        with writing(self.folder or Path(tempfile.gettempdir())):
            path = self._own_file()
            with path.open("ab") as file:
                offset = file.tell() + _PREFIX.size + len(header)
                file.write(_PREFIX.pack(len(header), len(body) - len(header), zlib.crc32(body)))
                file.write(body)
        self.add(unit, start, size, _Frame(path, offset, names))

    def save(self) -> None:
        if self.path and self.folder:
            with writing(self.path), self.path.open("ab") as file:
                os.fsync(file.fileno())

    def scan(self, path: Path) -> Iterator[tuple[Unit, int, int, _Frame]]:
        """The frames not seen before, up to the first damaged one, where it raises DamageError."""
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
                self._scanned[path] = at + header + data
                yield (scenario, need), start, size, _Frame(path, at + header, names)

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
    found: dict[str, Array] = {}
    with frame.path.open("rb") as file:
        at = frame.offset
        for name in frame.names:
            dtype = _dtype(name)
            if name in names or not names:
                found[name] = np.empty(size, dtype)
                file.seek(at)
                file.readinto(found[name].data)
            at += size * dtype.itemsize
    return found


def _blank(name: str, size: int) -> Array:
    return np.full(size, 0 if _dtype(name).kind == "u" else np.nan, _dtype(name))
