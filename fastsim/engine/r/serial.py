"""R's binary serialization, in version 2, as section 1.8 of "R Internals" describes it.

R reads and writes it in compiled code. Python does so for many replicates at once: objects that
differ in their numbers alone have the same bytes around those, and are the rows of one array.
"""

import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsim.core.arrays import Array

LOGICAL, INTEGER, DOUBLE, STRING, LIST, RAW, NULL = 10, 13, 14, 16, 19, 24, 254
NA_INTEGER = -(2**31)
_SYMBOL, _PAIR, _TEXT, _POINTER, _REFERENCE = 1, 2, 9, 22, 255
# No type of R's: the items are the pieces of a whole object.
_WRITTEN = -1
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 14, 1 << 15
_DTYPES: dict[int, np.dtype[Any]] = {
    LOGICAL: np.dtype("i4"),
    INTEGER: np.dtype("i4"),
    DOUBLE: np.dtype("f8"),
}
_ONE, _TWO = struct.Struct("i"), struct.Struct("2i")
# The format, and the versions of R that wrote it and that can read it.
_HEADER = b"B\n" + struct.pack("3i", 2, 0x40000, 0x20300)


class Value(NamedTuple):
    """An R object, or several that differ in their numbers alone.

    The `items` of numbers are an array with a row for each of those objects, or one for them all.
    Those of a list are values, and those of text are strings, with None for NA.
    """

    type: int
    items: Any = ()
    attributes: Mapping[str, "Value"] = {}

    def text(self, attribute: str) -> list[str]:
        found = self.attributes.get(attribute)
        return found.items if found and found.type == STRING else []

    def fields(self) -> dict[str, "Value"]:
        """Of a list with names."""
        return dict(zip(self.text("names"), self.items, strict=False))


class UnreadableError(TypeError):
    """The object holds more than vectors and lists."""


def dumps(value: Value) -> bytes:
    return b"".join([_HEADER, *_pieces(value)])


def listed(value: Value, places: Sequence[int]) -> Value:
    """A list of those among the objects that a value stands for."""
    size, chosen = len(places), np.array(places)
    pieces = [
        np.frombuffer(x, np.uint8)[None] if type(x) is bytes else x.view(np.uint8)
        for x in _pieces(value)
    ]
    pieces = [np.broadcast_to(x, (size, x.shape[1])) if len(x) == 1 else x[chosen] for x in pieces]
    rows = np.ascontiguousarray(np.concatenate(pieces, axis=1))
    return Value(_WRITTEN, [_TWO.pack(LIST, size), rows])


def packed(objects: Sequence[bytes]) -> Value:
    """A list of raw vectors."""
    pieces = [piece for each in objects for piece in (_TWO.pack(RAW, len(each)), each)]
    return Value(_WRITTEN, [_TWO.pack(LIST, len(objects)), *pieces])


def _pieces(value: Value) -> list[Any]:
    """Bytes, and contiguous arrays with a row for each object."""
    kind, items, attributes = value
    if kind in (_WRITTEN, NULL):
        return items or [_ONE.pack(NULL)]
    flags = kind | _HAS_ATTRIBUTES * bool(attributes) | _HAS_CLASS * ("class" in attributes)
    pieces: list[Any] = [_TWO.pack(flags, items.shape[1] if kind in _DTYPES else len(items))]
    if kind in _DTYPES:
        pieces.append(np.ascontiguousarray(items, _DTYPES[kind]))
    elif kind == LIST:
        for item in items:
            pieces += _pieces(item)
    else:
        pieces.append(items if kind == RAW else b"".join(map(_text, items)))
    for name, attribute in attributes.items():
        pieces += _TWO.pack(_PAIR | _HAS_TAG, _SYMBOL) + _text(name), *_pieces(attribute)
    return [*pieces, _ONE.pack(NULL)] if attributes else pieces


def _text(text: str | None) -> bytes:
    if text is None:
        return _TWO.pack(_TEXT, -1)
    encoded = text.replace("\0", "").encode(errors="replace")
    return _TWO.pack(_TEXT | _UTF8, len(encoded)) + encoded


def loads(serialized: bytes) -> Value:
    return _Reader([serialized], ()).value()


def grouped(
    objects: Mapping[int, bytes], varying: Collection[int]
) -> Iterator[tuple[list[int], Value | None]]:
    """The keys of objects that differ only in vectors of the `varying` types, and their value.

    Groups come in the order of their first members. An object that is unreadable has None.
    """
    groups: dict[Any, tuple[list[int], Value | None]] = {}
    layouts: dict[int, struct.Struct] = {}
    for key, serialized in objects.items():
        layout = layouts.get(len(serialized))
        group = groups.get((layout.format, layout.unpack(serialized))) if layout else None
        if group is None:
            reader = _Reader([serialized], varying)
            try:
                value = reader.value()
            except UnreadableError:
                groups[key] = [key], None
                continue
            layout = layouts[len(serialized)] = reader.layout()
            group = groups.setdefault((layout.format, layout.unpack(serialized)), ([], value))
        group[0].append(key)
    for keys, first in groups.values():
        yield keys, _Reader([objects[k] for k in keys], varying).value() if keys[1:] else first


class _Reader:
    """It takes the structure from the first object, and the `varying` vectors from them all."""

    def __init__(self, objects: Sequence[bytes], varying: Collection[int]) -> None:
        self._bytes, self._count, self._varying = b"".join(objects), len(objects), varying
        self._length, self._at = len(objects[0]), len(_HEADER)
        self._spans: list[tuple[int, int]] = []
        self._seen: list[Any] = []

    def layout(self) -> struct.Struct:
        """Unpacks the bytes around the vectors that vary."""
        parts, end = [], 0
        for start, stop in [*self._spans, (self._length, self._length)]:
            parts.append(f"{start - end}s{stop - start}x")
            end = stop
        return struct.Struct("".join(parts))

    def value(self, varies: bool = True) -> Value:
        flags = self._integer()
        kind = flags & 255
        items: Any
        if kind == NULL:
            return Value(NULL)
        if kind in _DTYPES:
            items = self._numbers(_DTYPES[kind], varies and kind in self._varying)
        elif kind == LIST:
            items = [self.value(varies) for _ in range(self._integer())]
        elif kind == STRING:
            items = [self._text() for _ in range(self._integer())]
        elif kind == RAW:
            items = self._take(self._integer())
        elif kind == _POINTER and not varies:
            # A data.table has one among its attributes. What it points to is never written.
            self._seen.append(None)
            kind, items = NULL, [self.value(False), self.value(False)]
        else:
            raise UnreadableError
        return Value(kind, items, self._attributes() if flags & _HAS_ATTRIBUTES else {})

    def _attributes(self) -> dict[str, Value]:
        found = {}
        while self._integer() != NULL:
            if (flags := self._integer()) & 255 != _REFERENCE:
                self._seen.append(self._text())
            name = self._seen[(flags >> 8) - 1 if flags & 255 == _REFERENCE else -1]
            found[name] = self.value(varies=False)
        return found

    def _integer(self) -> int:
        self._at += 4
        found: int = _ONE.unpack_from(self._bytes, self._at - 4)[0]
        return found

    def _take(self, count: int) -> bytes:
        self._at += count
        return self._bytes[self._at - count : self._at]

    def _text(self) -> str | None:
        flags, count = self._integer(), self._integer()
        encoding = "latin-1" if flags & _LATIN1 else "utf-8"
        return None if count < 0 else self._take(count).decode(encoding, "replace")

    def _numbers(self, dtype: np.dtype[Any], varies: bool) -> Array:
        count = self._integer()
        start, self._at = self._at, self._at + count * dtype.itemsize
        if varies:
            self._spans.append((start, self._at))
        shape, strides = (self._count, count), (self._length * varies, dtype.itemsize)
        return np.ndarray(shape, dtype, self._bytes, start, strides).copy()
