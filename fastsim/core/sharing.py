"""Sharing between the scenarios of a grid whatever does not depend on their sample size."""

import marshal
import sys
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from fastsim.core.parameters import parameters_of

T = TypeVar("T")

# Enough for the populations of most grids. One that is larger costs little beside its replicates.
_MOST_KEPT = 2048
_LARGEST_KEPT_BYTES = 1 << 14


class shared_across_n(Generic[T]):
    """A cached property of a generator, computed once for all that differ in `n` alone.

    Where `n` is a list, the value may depend on its length. It is shared between threads too,
    so it must never be written to.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__
        self._kept: OrderedDict[tuple[type, bytes], T] = OrderedDict()

    def __get__(self, generator: Any, cls: type) -> T:
        if generator is None:
            return self  # type: ignore[return-value]
        values = vars(generator)
        others = [values[name] for name in parameters_of(cls) if name != "n"]
        others.append(len(values["n"]) if isinstance(values["n"], list) else None)
        # Version 2 of this format writes equal values as equal bytes, and tells -0.0 from 0.0.
        key = cls, marshal.dumps(others, 2)
        if (found := self._kept.get(key)) is None:
            found = self._compute(generator)
            if len(key[1]) + getattr(found, "nbytes", sys.getsizeof(found)) <= _LARGEST_KEPT_BYTES:
                self._kept[key] = found
            if len(self._kept) > _MOST_KEPT:
                self._kept.popitem(last=False)
        values[self._compute.__name__] = found
        return found
