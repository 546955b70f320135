"""Consecutive data sets, in whichever form each kind of method takes them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.engine.evaluate.adapters.calls import copied
from fastsim.engine.evaluate.columns import Fault


class Batch:
    """`size` data sets from replicate `first` on, less those in `lost`, by their index."""

    first: int
    size: int
    lost: dict[int, Fault]
    warnings: Mapping[str, Any] = {}

    def one(self, index: int) -> Any:
        """A copy of one data set."""
        raise NotImplementedError

    def stacked(self, start: int, stop: int) -> Any:
        """A copy of several, none of them lost, as arrays with the replicate first."""
        raise NotImplementedError

    def runs(self, start: int, stop: int, kind: Kind | None = None) -> Iterator[tuple[int, int]]:
        """Stretches that can be stacked. A lost data set is a stretch of its own."""
        for index in sorted(k for k in self.lost if start <= k < stop):
            if index > start:
                yield start, index
            yield index, index + 1
            start = index + 1
        if start < stop:
            yield start, stop

    def block(self, start: int, stop: int, kind: Kind) -> Block:
        """One of the `runs`, for a built-in method. Raises InputError if it is not of that kind."""
        stacked, first = _named(self.stacked(start, stop), kind), _named(self.one(start), kind)
        constants = {name: first[name] for name in kind.constants if name in first}
        arrays = {name: np.asarray(x) for name, x in stacked.items() if name not in constants}
        for name, array in arrays.items():
            if array.ndim == np.ndim(first[name]):
                arrays[name] = np.broadcast_to(array, (stop - start, *array.shape)).copy()
        return Block(kind, self.first + start, *kind.adopt(arrays, constants))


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


class Compiled(Batch):
    """From a built-in generator."""

    def __init__(self, whole: Block) -> None:
        self.whole, self.first, self.size = whole, whole.first, whole.size
        failed = [] if whole.status is None else np.flatnonzero(whole.status).tolist()
        self.lost = dict.fromkeys(failed, Fault(Status.GENERATION_FAILED))

    def one(self, index: int) -> Any:
        return self.whole.for_user(index)

    def stacked(self, start: int, stop: int) -> Any:
        return self.whole.for_user(slice(start, stop))


class Listed(Batch):
    """From a user's plain function: a list of anything."""

    def __init__(self, first: int, data: list[Any], lost: dict[int, Fault]) -> None:
        self.first, self.size, self.data, self.lost = first, len(data), data, lost

    def one(self, index: int) -> Any:
        return copied(self.data[index])

    def stacked(self, start: int, stop: int) -> Any:
        return _stack(self.data[start:stop])

    def runs(self, start: int, stop: int, kind: Kind | None = None) -> Iterator[tuple[int, int]]:
        constants = kind.constants if kind else ()
        for begin, end in super().runs(start, stop):
            forms = [_form(data, constants) for data in self.data[begin:end]]
            cuts = [begin + k for k in range(1, len(forms)) if forms[k] != forms[k - 1]]
            yield from zip([begin, *cuts], [*cuts, end], strict=True)

    def block(self, start: int, stop: int, kind: Kind) -> Block:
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


class Stacked(Batch):
    """From a user's vectorized function: an array, or a tuple or dict of arrays and constants."""

    def __init__(self, first: int, size: int, draw: Callable[[int], Any]) -> None:
        self.first, self.size, self.data, self.lost = first, size, draw(size), {}
        shapes = _shapes(self.data)
        self._by_replicate = [shape[:1] == (size,) for shape in shapes]
        if not any(self._by_replicate):
            raise ValueError(
                f"a vectorized generator returns an array whose first axis is the {size} "
                "replicates that it was asked for, or a tuple or dict of such arrays."
            )
        if sum(self._by_replicate) > 1 and any(size in shape[1:] for shape in shapes):
            # Data sets are as long as the block, so a constant may be too. Another size tells.
            self.data = copied(self.data)
            self._by_replicate = [shape[:1] == (size + 1,) for shape in _shapes(draw(size + 1))]

    def _part(self, index: int | slice) -> Any:
        flags = iter(self._by_replicate)
        return _mapped(self.data, lambda leaf: copied(leaf[index] if next(flags) else leaf))

    def surrendered(self) -> Any:
        """The arrays themselves, for their last user. Constants may be shared, and are copied."""
        flags = iter(self._by_replicate)
        return _mapped(self.data, lambda leaf: leaf if next(flags) else copied(leaf))

    def one(self, index: int) -> Any:
        return self._part(index)

    def stacked(self, start: int, stop: int) -> Any:
        return self._part(slice(start, stop))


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
