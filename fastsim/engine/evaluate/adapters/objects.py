"""Blocks of arbitrary Python objects, and their conversion to the kind that a method takes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fastsim.core.arrays import Flags
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.status import Fault
from fastsim.engine.evaluate.adapters.calls import copied


class ObjectBlock(Block):
    """Data sets that a user's function made. They have no kind, and no `arrays`."""

    def __init__(self, first: int, size: int, lost: Mapping[int, Fault]) -> None:
        self.first, self._size, self._faults = first, size, lost
        self.constants, self._fits = {}, {}
        self.drawn_warnings: Mapping[str, Flags] = {}
        # Once a method has taken the arrays themselves, the block cannot be used again.
        self.spent = False

    @property
    def size(self) -> int:
        return self._size

    @property
    def _lost(self) -> Mapping[int, Fault]:
        return self._faults

    @property
    def _warnings(self) -> Mapping[str, Flags]:
        return self.drawn_warnings

    def _at_look(self, share: float) -> Block:
        from fastsim.engine.evaluate.adapters.object_looks import Stood

        return self.memo(("look", share), lambda: Stood(self, share))

    def part(self, first: int, count: int) -> "ObjectBlock":
        """The replicates from `first` on, which it must hold."""
        if count == self.size:
            return self
        start = first - self.first
        part = self._cut(start, start + count)
        part.drawn_warnings = {k: x[start : start + count] for k, x in self._warnings.items()}
        return part

    def _cut(self, start: int, stop: int) -> "ObjectBlock":
        raise NotImplementedError

    def alike(self, start: int, stop: int, constants: tuple[str, ...]) -> Iterator[tuple[int, int]]:
        """These data sets, none of them lost, in stretches that can be stacked."""
        yield start, stop

    def _view(self, index: int | slice) -> Any:
        raise NotImplementedError

    def is_marked(self, index: int, kind: Kind) -> bool:
        """Whether a data set holds the array by which this kind is known."""
        data = self._view(index)
        if isinstance(data, Mapping) or hasattr(data, "columns"):
            return kind.marker in list(getattr(data, "columns", data))
        return kind.primary is not None

    def as_kind(self, start: int, stop: int, kind: Kind) -> Block:
        """One such stretch. Raises InputError if its data sets are not of that kind."""
        raise NotImplementedError


def stretches(block: Block, constants: tuple[str, ...] = ()) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of data sets that can be stacked. A lost one stands alone."""
    start = 0
    for index in [*sorted(block._lost), block.size]:
        if start < index and isinstance(block, ObjectBlock):
            yield from block.alike(start, index, constants)
        elif start < index:
            yield start, index
        if index < block.size:
            yield index, index + 1
        start = index + 1


def _named(data: Any, kind: Kind) -> Mapping[str, Any]:
    if isinstance(data, Mapping):
        return data
    if kind.primary:
        return {kind.primary: data}
    if hasattr(data, "columns"):
        return {str(name): np.asarray(data[name]) for name in data.columns}
    raise InputError(
        f"this method takes {kind.name} as a dict of arrays, not as a {type(data).__name__}."
    )


class Listed(ObjectBlock):
    """From a plain function: a list of anything."""

    def __init__(self, first: int, data: list[Any], lost: Mapping[int, Fault]) -> None:
        super().__init__(first, len(data), lost)
        self.data = data

    def _view(self, index: int | slice) -> Any:
        return self.data[index]

    def for_user(self, index: int | slice) -> Any:
        return _stack(self.data[index]) if isinstance(index, slice) else copied(self.data[index])

    def _cut(self, start: int, stop: int) -> ObjectBlock:
        return Listed(self.first + start, self.data[start:stop], self._lost_in(start, stop))

    def _lost_in(self, start: int, stop: int) -> dict[int, Fault]:
        return {k - start: fault for k, fault in self._lost.items() if start <= k < stop}

    def alike(self, start: int, stop: int, constants: tuple[str, ...]) -> Iterator[tuple[int, int]]:
        forms = [_form(data, constants) for data in self.data[start:stop]]
        cuts = [start + k for k in range(1, len(forms)) if forms[k] != forms[k - 1]]
        yield from zip([start, *cuts], [*cuts, stop], strict=True)

    def as_kind(self, start: int, stop: int, kind: Kind) -> Block:
        named = [_named(data, kind) for data in self.data[start:stop]]
        constants = {name: copied(named[0][name]) for name in kind.constants if name in named[0]}
        arrays = {k: np.array([data[k] for data in named]) for k in named[0] if k not in constants}
        return Block(kind, self.first + start, *kind.adopt(arrays, constants))


def _form(data: Any, constants: tuple[str, ...]) -> Any:
    """What data sets must share to be stacked: their shapes, and the values of their constants."""
    if isinstance(data, np.ndarray):
        return data.shape, data.dtype
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return [
            (name, np.array(data[name], object).tolist())
            if name in constants
            else (name, _form(data[name], ()))
            for name in getattr(data, "columns", data)
        ]
    if isinstance(data, list | tuple):
        return [_form(item, ()) for item in data]
    return getattr(data, "shape", None)


def _stack(data: list[Any]) -> Any:
    if isinstance(data[0], Mapping) or hasattr(data[0], "columns"):
        names = getattr(data[0], "columns", data[0])
        return {name: _stack([item[name] for item in data]) for name in names}
    if isinstance(data[0], tuple):
        return tuple(_stack(list(items)) for items in zip(*data, strict=True))
    return np.array(data)


class Stacked(ObjectBlock):
    """From a vectorized function: an array, or a tuple or dict of arrays and constants.

    `by_replicate` says of each of those whether its first axis is the replicate.
    """

    def __init__(self, first: int, size: int, data: Any, by_replicate: list[bool]) -> None:
        super().__init__(first, size, {})
        self.data, self._by_replicate = data, by_replicate

    @classmethod
    def drawn(cls, first: int, size: int, draw: Callable[[int], Any]) -> "Stacked":
        data = draw(size)
        shapes = _shapes(data)
        by_replicate = [shape[:1] == (size,) for shape in shapes]
        if not any(by_replicate):
            raise ValueError(
                f"a vectorized generator returns an array whose first axis is the {size} "
                "replicates that it was asked for, or a tuple or dict of such arrays."
            )
        if sum(by_replicate) > 1 and any(size in shape[1:] for shape in shapes):
            # A data set is as long as the block, so a constant may be too. Drawing a block of
            # another size shows which arrays grow with it.
            data = copied(data)
            by_replicate = [shape[:1] == (size + 1,) for shape in _shapes(draw(size + 1))]
        return cls(first, size, data, by_replicate)

    def _view(self, index: int | slice) -> Any:
        flags = iter(self._by_replicate)
        return _mapped(self.data, lambda leaf: leaf[index] if next(flags) else leaf)

    def for_user(self, index: int | slice) -> Any:
        return _mapped(self._view(index), copied)

    def spend(self) -> Any:
        """The arrays themselves, for their last user. Constants may be shared, and are copied."""
        self.spent, flags = True, iter(self._by_replicate)
        return _mapped(self.data, lambda leaf: leaf if next(flags) else copied(leaf))

    def _cut(self, start: int, stop: int) -> ObjectBlock:
        data = self._view(slice(start, stop))
        return Stacked(self.first + start, stop - start, data, self._by_replicate)

    def as_kind(self, start: int, stop: int, kind: Kind) -> Block:
        stacked, first = (_named(self.for_user(k), kind) for k in (slice(start, stop), start))
        constants = {name: first[name] for name in kind.constants if name in first}
        arrays = {name: np.asarray(x) for name, x in stacked.items() if name not in constants}
        for name, array in arrays.items():
            if array.ndim == np.ndim(first[name]):
                arrays[name] = np.broadcast_to(array, (stop - start, *array.shape)).copy()
        return Block(kind, self.first + start, *kind.adopt(arrays, constants))


def _mapped(data: Any, function: Callable[[Any], Any]) -> Any:
    if isinstance(data, Mapping):
        return {name: _mapped(item, function) for name, item in data.items()}
    if isinstance(data, tuple):
        items = [_mapped(item, function) for item in data]
        return type(data)(*items) if hasattr(data, "_fields") else tuple(items)
    return function(data)


def _shapes(data: Any) -> list[tuple[int, ...]]:
    found: list[tuple[int, ...]] = []
    _mapped(data, lambda leaf: found.append(leaf.shape if isinstance(leaf, np.ndarray) else ()))
    return found
