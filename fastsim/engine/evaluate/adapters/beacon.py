"""Which call of a user's function this process is in, shown to the process that watches it.

That one ends a call that takes too long, and knows which call was under way in a crash. The work is
then done again in a new process, where that call is excused: it is not made, and counts as failed.
"""

import struct
from collections.abc import Mapping
from mmap import mmap
from typing import NamedTuple

from fastsim.core.status import Fault

# A serial number, the call, whether it is the function's first, and whether it may be split.
_NUMBERS = struct.Struct("4Q2?")
_NAMES = struct.Struct("64p256p")
SIZE = _NUMBERS.size + _NAMES.size


class Call(NamedTuple):
    """On `size` replicates from `first` on. `key` is that of the function's random stream."""

    key: int
    first: int
    size: int


class Sighting(NamedTuple):
    """A call under way. A divisible one gives the same results if it is made in halves."""

    serial: int
    call: Call
    is_first: bool
    is_divisible: bool
    scenario: str
    function: str


class Excused(Exception):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault


class Beacon:
    """In a watched process `memory` is shared with the watcher."""

    def __init__(self) -> None:
        self.memory: mmap | bytearray = bytearray(SIZE)
        self.excused: Mapping[Call, Fault] = {}
        self.called: set[str] = set()
        self._serial = 0
        self._place: tuple[str, str] | None = None

    @property
    def is_watched(self) -> bool:
        return isinstance(self.memory, mmap)

    def begin(self, place: tuple[str, str], key: int, first: int, size: int, halves: bool) -> None:
        """`place` is the key of the scenario and the name of the function."""
        if self.excused and (fault := self.excused.get(Call(key, first, size))):
            raise Excused(fault)
        is_first = False
        if place is not self._place:
            self._place, is_first = place, place[1] not in self.called
            self.called.add(place[1])
            _NAMES.pack_into(self.memory, _NUMBERS.size, *(name.encode() for name in place))
        self._serial += 1
        _NUMBERS.pack_into(self.memory, 0, self._serial, key, first, size, is_first, halves)

    def rest(self) -> None:
        self._place = None
        _NUMBERS.pack_into(self.memory, 0, 0, 0, 0, 0, False, False)


def sight(memory: mmap) -> Sighting | None:
    serial, key, first, size, *flags = _NUMBERS.unpack_from(memory)
    names = [name.decode(errors="ignore") for name in _NAMES.unpack_from(memory, _NUMBERS.size)]
    return Sighting(serial, Call(key, first, size), *flags, *names) if size else None


BEACON = Beacon()
