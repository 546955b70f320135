"""Part files: a line with a checksum, then the records as JSON."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from fastsim._kernels.exact import SCALE
from fastsim.engine.model import keys
from fastsim.engine.model.tally import Tally
from fastsim.engine.store.files import replace_file, unique_name
from fastsim.engine.store.ledger import Ledger, Unit
from fastsim.engine.store.reading import read_file

SUFFIX = ".part"
# A process starts another file past this, so that each rewrite stays quick.
_MOST_RECORDS = 5000

_Row = tuple[str, str, int, int, dict[str, int], dict[str, str], dict[str, tuple[int, str]]]
_DECODER = msgspec.json.Decoder(list[_Row])


class DamageError(Exception):
    """A file is truncated or corrupt."""


def sealed(body: bytes) -> bytes:
    return _header(body) + b"\n" + body


def unsealed(content: bytes) -> bytes:
    header, _, body = content.partition(b"\n")
    if header != _header(body):
        raise DamageError
    return body


def _header(body: bytes) -> bytes:
    return b"fastsim part sha256 " + hashlib.sha256(body).hexdigest().encode()


def _encoded(value: int) -> str:
    """A sum as a hexadecimal integer times a power of two, such as "-1ap-52"."""
    zeros = (value & -value).bit_length() - 1 if value else SCALE
    return f"{value >> zeros:x}p{zeros - SCALE}"


def _decoded(text: str) -> int:
    digits, _, power = text.partition("p")
    if abs(int(power)) > SCALE:
        raise ValueError(text)
    return int(digits, 16) << (int(power) + SCALE)


class Encoded(msgspec.Struct, gc=False):
    """Records as the items of a JSON list, without its brackets."""

    count: int
    text: bytes


def encode(records: Iterable[tuple[Unit, int, int, Tally]]) -> Encoded:
    rows = [
        (*unit, start, size, t.counts, {k: _encoded(x) for k, x in t.sums.items()}, t.firsts)
        for unit, start, size, t in records
    ]
    return Encoded(len(rows), msgspec.json.encode(rows)[1:-1])


def decode(text: bytes) -> Iterator[tuple[Unit, int, int, Tally]]:
    """From a JSON list of records."""
    try:
        for scenario, need, start, size, counts, sums, firsts in _DECODER.decode(text):
            if start < 0 or counts[keys.ATTEMPTED] != size:
                raise DamageError
            exact = {name: _decoded(text) for name, text in sums.items()}
            yield (scenario, need), start, size, Tally(counts, exact, firsts)
    except (ValueError, KeyError):
        raise DamageError from None


def read_part(path: Path) -> list[tuple[Unit, int, int, Tally]]:
    records = list(decode(unsealed(read_file(path))))
    if any(size.bit_count() != 1 or start % size for _, start, size, _ in records):
        raise DamageError
    return records


class PartWriter:
    """This process's own records, which no other process writes to. `mark` ends their names."""

    def __init__(self, folder: Path, ledger: Ledger, mark: str = "") -> None:
        self.folder, self._may_span, self._mark = folder, ledger.may_span, mark
        self.paths: list[Path] = []
        self._begin()

    def _begin(self) -> None:
        self.paths.append(self.folder / f"{unique_name()}{self._mark}{SUFFIX}")
        self._records, self._changed = Ledger(self._may_span), False
        self._finished: list[Encoded] = []

    def add(self, unit: Unit, start: int, size: int, tally: Tally) -> None:
        self._changed = True
        self._records.add(unit, start, size, tally)

    def add_finished(self, records: Encoded) -> None:
        """The records of a whole scenario, which merge with no others."""
        self._changed = True
        self._finished.append(records)

    def save(self) -> None:
        if not self._changed:
            return
        growing = encode(
            (unit, start, size, tally)
            for unit, records in self._records.units.items()
            for (start, size), tally in records.items()
        )
        pieces = [piece for piece in (*self._finished, growing) if piece.count]
        body = b"[" + b",".join(piece.text for piece in pieces) + b"]"
        replace_file(self.paths[-1], sealed(body))
        self._changed = False
        if sum(piece.count for piece in pieces) > _MOST_RECORDS:
            self._begin()
