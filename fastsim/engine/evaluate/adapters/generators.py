"""A user's function as a generator."""

import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

from fastsim.core.arrays import Flags
from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.evaluate.adapters.calls import CAUGHT, Caller, Watch, copied, fresh
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.objects import Listed, ObjectBlock, Stacked
from fastsim.engine.evaluate.adapters.streams import Repeats, Reseed, stream

# Each object has its overhead, and a block of a thousand is already long enough to be efficient.
_LEAST_BYTES = 2048
_SAME_DATA = (
    "the same data set came again and again, so the replicates are not independent. Take the "
    "random numbers from rng, and set no seed"
)


class ObjectGenerator(Generator):
    """A user's function in any language. It serves one scenario on one worker.

    Where it or a method is vectorized it draws whole aligned blocks, and hands out parts of the
    last one, so that nothing is drawn twice.
    """

    def __init__(self, context: Context) -> None:
        self._aligned_to = next(filter(None, (r.block_size for r in context.study.recipes)), None)
        self._last: ObjectBlock | None = None
        # Until one has been seen, a data set is taken to be huge.
        self._bytes = sys.maxsize

    @property
    def replicate_bytes(self) -> int:
        return max(_LEAST_BYTES, self._bytes)

    def draw(self, key: int, first: int, count: int) -> ObjectBlock:
        last = self._last
        if not last or last.spent or not last.first <= first <= last.first + last.size - count:
            last = self._last = None
            start, size = first, count
            if (whole := self._aligned_to) and first % whole + count <= whole:
                start, size = first - first % whole, whole
            last, warnings = self._drawn(key, start, size)
            last.drawn_warnings = {f"in the generator, {k}": x for k, x in warnings.items()}
            self._last = last
        return last.part(first, count)

    def _drawn(self, key: int, first: int, size: int) -> tuple[ObjectBlock, dict[str, Flags]]:
        """With the warnings that the function gave."""
        raise NotImplementedError


class FunctionGenerator(ObjectGenerator):
    """Calls the function once for each replicate."""

    def __init__(self, recipe: FunctionRecipe, values: Mapping[str, Any], context: Context) -> None:
        super().__init__(context)
        self._function = context.debugging.wrap_generator(recipe.function)
        self._parameters, self._caller = fresh(values), Caller(recipe, values, context)
        self._repeats = Repeats(self._caller.streams)

    def _drawn(self, key: int, first: int, size: int) -> tuple[ObjectBlock, dict[str, Flags]]:
        return self._caller.run(size, partial(self._call, key, first, size))

    def _call(self, key: int, first: int, size: int, watch: Watch, reseed: Reseed) -> ObjectBlock:
        draw, at, parameters = self._function, stream(key).at, self._parameters
        repeats = self._repeats
        data: list[Any] = [None] * size
        lost = {}
        for watch.index in range(size):
            rng = at(first + watch.index)
            if reseed:
                reseed(key, first + watch.index)
            try:
                watch.begin(key, first + watch.index)
                drawn = (
                    self._watched(watch, first, rng)
                    if repeats.chances
                    else draw(rng, **parameters())
                )
                data[watch.index] = copied(drawn)
            except CAUGHT as error:
                lost[watch.index] = watch.fault(error, Status.GENERATION_FAILED)
        self._bytes = _bytes(data[-1])
        return Listed(first, data, lost)

    def _watched(self, watch: Watch, first: int, rng: Any, *size: int) -> Any:
        draw = partial(self._function, rng, *size, **self._parameters())
        if not self._repeats.chances:
            return draw()
        data, again = self._repeats.call(draw, rng, first + watch.index)
        if again:
            watch.warn(_SAME_DATA)
        return data


class VectorizedGenerator(FunctionGenerator):
    """Calls the function once for each aligned block. No request may reach across two."""

    @property
    def replicate_bytes(self) -> int:
        """The memory in use is that of one aligned block, however many the evaluator joins."""
        return 1

    def _call(self, key: int, first: int, size: int, watch: Watch, reseed: Reseed) -> ObjectBlock:
        def draw(count: int) -> Any:
            watch.begin(key, first, count)
            rng = stream(key).for_block(first)
            if reseed:
                reseed(key, first)
            if count == size:
                return self._watched(watch, first, rng, count)
            return self._function(rng, count, **self._parameters())

        try:
            return Stacked.drawn(first, size, draw)
        except CAUGHT as error:
            fault = watch.fault(error, Status.GENERATION_FAILED)
            return Listed(first, [None] * size, dict.fromkeys(range(size), fault))


def _bytes(data: Any) -> int:
    if isinstance(data, dict | tuple):
        return sum(map(_bytes, data.values() if isinstance(data, dict) else data))
    if isinstance(data, list) and data:
        return len(data) * _bytes(data[0])
    return max(sys.getsizeof(data), getattr(data, "nbytes", 0), sum(map(_bytes, _fields(data))))


def _fields(data: Any) -> list[Any]:
    return [value for value in getattr(data, "__dict__", {}).values() if hasattr(value, "nbytes")]
