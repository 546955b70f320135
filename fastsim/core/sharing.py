"""Sharing between the scenarios of a grid whatever does not depend on their sample size."""

import marshal
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from fastsim.core.parameters import parameters_of

T = TypeVar("T")

# Enough for the populations of most grids. A value is about as large as its parameters.
_MOST_KEPT = 2048


class shared_across_n(Generic[T]):
    """A cached property of a generator, computed once for all that differ in `n` alone.

    The value is shared between threads too, so it must never be written to.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__
        self._kept: OrderedDict[tuple[type, bytes], T] = OrderedDict()

    def __get__(self, generator: Any, cls: type) -> T:
        if generator is None:
            return self  # type: ignore[return-value]
        values = vars(generator)
        # Version 2 of this format writes equal values as equal bytes, and tells -0.0 from 0.0.
        key = cls, marshal.dumps([values[name] for name in parameters_of(cls) if name != "n"], 2)
        if (found := self._kept.get(key)) is None:
            found = self._kept[key] = self._compute(generator)
            if len(self._kept) > _MOST_KEPT:
                self._kept.popitem(last=False)
        values[self._compute.__name__] = found
        return found
