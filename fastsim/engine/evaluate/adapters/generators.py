"""A user's function as a generator."""

import sys
from collections.abc import Mapping
from typing import Any

from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.evaluate.adapters.calls import CAUGHT, Watch, copied, fresh, stream
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.objects import Listed, ObjectBlock, Stacked

# Each object has its overhead, and a block of a thousand is already long enough to be efficient.
_LEAST_BYTES = 2048


class FunctionGenerator(Generator):
    """Calls the function once for each replicate. It serves one scenario on one worker.

    Where it or a method is vectorized it draws whole aligned blocks, and hands out parts of the
    last one, so that nothing is drawn twice.
    """

    def __init__(self, recipe: FunctionRecipe, values: Mapping[str, Any], context: Context) -> None:
        self._function = context.debugging.wrap_generator(recipe.function)
        self._parameters, self._on_error = fresh(values), context.debugging.on_error
        self._aligned_to = next(filter(None, (r.block_size for r in context.study.recipes)), None)
        self._last: ObjectBlock | None = None
        # Until one has been seen, a data set is taken to be huge.
        self._bytes = sys.maxsize

    @property
    def replicate_bytes(self) -> int:
        return self._bytes

    def draw(self, key: int, first: int, count: int) -> ObjectBlock:
        last = self._last
        if not last or last.spent or not last.first <= first <= last.first + last.size - count:
            last = self._last = None
            start, size = first, count
            if (whole := self._aligned_to) and first % whole + count <= whole:
                start, size = first - first % whole, whole
            with Watch(size, self._on_error) as watch:
                last = self._last = self._call(key, start, size, watch)
            last.drawn_warnings = {f"in the generator, {k}": x for k, x in watch.warnings.items()}
        return last.part(first, count)

    def _call(self, key: int, first: int, size: int, watch: Watch) -> ObjectBlock:
        draw, at, parameters = self._function, stream(key).at, self._parameters
        data: list[Any] = [None] * size
        lost = {}
        for watch.index in range(size):
            try:
                data[watch.index] = copied(draw(at(first + watch.index), **parameters()))
            except CAUGHT as error:
                lost[watch.index] = watch.fault(error, Status.GENERATION_FAILED)
        self._bytes = max(_LEAST_BYTES, _bytes(data[-1]))
        return Listed(first, data, lost)


class VectorizedGenerator(FunctionGenerator):
    """Calls the function once for each aligned block. No request may reach across two."""

    @property
    def replicate_bytes(self) -> int:
        """The memory in use is that of one aligned block, however many the evaluator joins."""
        return 1

    def _call(self, key: int, first: int, size: int, watch: Watch) -> ObjectBlock:
        def draw(count: int) -> Any:
            return self._function(stream(key).for_block(first), count, **self._parameters())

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
