"""One scenario on one worker: draws its data sets and hands them to the methods."""

import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from types import TracebackType
from typing import Any, cast

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, located
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.engine.define.recipes import Own
from fastsim.engine.evaluate.adapters import returns
from fastsim.engine.evaluate.adapters.calls import CAUGHT, Stream, Watch, copied, fresh
from fastsim.engine.evaluate.adapters.objects import Batch, Compiled, Listed, Stacked
from fastsim.engine.evaluate.columns import Columns, Fault, join
from fastsim.engine.job import Analysis, Case, Job

# Measured: smaller blocks spend more on Python, during which other threads wait for the GIL, and
# larger ones fall out of the cache.
BLOCK_BYTES = 1 << 21
LARGEST_BLOCK = 1 << 15


class Session:
    def __init__(
        self, job: Job, case: Case, debugger: Callable[[TracebackType], None] | None = None
    ) -> None:
        self.job, self.case, self.debugger = job, case, debugger
        self._prepared: dict[Hashable, Any] = {}
        self._keys = {label: stream_key(case.stream, "method", label) for label in job.methods}
        self._windows: dict[str, tuple[int, Columns]] = {}
        self._batch: Batch | None = None
        self._own = job.generator if isinstance(job.generator, Own) else None
        self._drawn_whole = self._own.block_size if self._own else None
        if self._own:
            self._draw, self._stream = self._own.function, Stream(case.stream)
            self.block_size = LARGEST_BLOCK if self._drawn_whole else 1
        else:
            self._generator = job.generator.build(case.parameters)
            self.block_size = _block_size(self._generator.replicate_bytes)
        self._functions = {
            label: (method.recipe.function, Stream(self._keys[label]))
            for label, method in job.methods.items()
            if isinstance(method.recipe, Own)
        }
        self._window_sizes = {
            label: method.recipe.block_size
            for label, method in job.methods.items()
            if isinstance(method.recipe, Own) and method.recipe.block_size
        }

    def wrap_functions(self, wrapper: Callable[[Any], Any]) -> None:
        """Call the user's methods through a wrapper; or the generator, if there are none."""
        self._functions = {k: (wrapper(f), stream) for k, (f, stream) in self._functions.items()}
        if self._own and not self._functions:
            self._draw = wrapper(self._draw)

    def answers(
        self, first: int, count: int, labels: Iterable[str]
    ) -> tuple[dict[str, Columns], Floats | None]:
        """Each method's columns for these replicates, and their weights if they are enumerated."""
        # Vectorized methods go first: the others can use the whole blocks that they have drawn.
        labels = sorted(labels, key=lambda label: label not in self._window_sizes)
        pieces: dict[str, list[Columns]] = {label: [] for label in labels}
        step = (self._drawn_whole or self._window_sizes.get(labels[0])) if self._own else None
        for start, stop in _cuts(first, first + count, step):
            for label, found in pieces.items():
                found.append(self._answer(label, start, stop))
        weights = None
        if self.job.exact:
            weights = cast(Compiled, self.batch(first, first + count)).whole.weights
        return {label: join(found) for label, found in pieces.items()}, weights

    def batch(self, start: int, stop: int) -> Batch:
        """These data sets. A batch of a user's data may reach further on both sides."""
        if last := self._batch:
            margins = start - last.first, last.first + last.size - stop
            if margins == (0, 0) or (self._own and min(margins) >= 0):
                return last
        self._batch = None
        if self._own is None:
            if self.job.exact:
                block = self._generator.enumerate(start, stop - start)
            else:
                block = self._generator.draw(self.case.stream, start, stop - start)
            block.prepared = self._prepared
            self._batch = Compiled(block)
            return self._batch
        size = self._drawn_whole
        first, size = (start - start % size, size) if size else (start, stop - start)
        with Watch(size, self.debugger) as watch:
            batch = (self._draw_block if self._drawn_whole else self._draw_each)(first, size, watch)
        batch.warnings = {f"in the generator, {text}": f for text, f in watch.warnings.items()}
        self._batch = batch
        return batch

    def _draw_each(self, first: int, size: int, watch: Watch) -> Batch:
        draw, at, parameters = self._draw, self._stream.at, fresh(self.case.parameters)
        data: list[Any] = [None] * size
        lost = {}
        for watch.index in range(size):
            try:
                data[watch.index] = copied(draw(at(first + watch.index), **parameters()))
            except CAUGHT as error:
                lost[watch.index] = watch.fault(error, Status.GENERATION_FAILED)
        self.block_size = min(1024, _block_size(_bytes(data[-1])))
        return Listed(first, data, lost)

    def _draw_block(self, first: int, size: int, watch: Watch) -> Batch:
        def draw(count: int) -> Any:
            return self._draw(self._stream.for_block(first), count, **fresh(self.case.parameters)())

        try:
            return Stacked(first, size, draw)
        except CAUGHT as error:
            fault = watch.fault(error, Status.GENERATION_FAILED)
            return Listed(first, [None] * size, dict.fromkeys(range(size), fault))

    def _answer(self, label: str, start: int, stop: int) -> Columns:
        if label in self._window_sizes:
            return self._by_windows(label, self._window_sizes[label], start, stop)
        method, batch = self.job.methods[label], self.batch(start, stop)
        low, high = start - batch.first, stop - batch.first
        if method.recipe.own:
            columns = self._one_by_one(label, batch, low, high)
        elif isinstance(batch, Compiled):
            columns = self._analyse(label, batch.whole).lose(batch.lost)
        else:
            with Watch(batch.size) as watch:
                runs = batch.runs(low, high, method.built.kind)
                columns = join([self._adopted(label, batch, *run, watch) for run in runs])
        columns.warnings |= {text: flags[low:high] for text, flags in batch.warnings.items()}
        return columns

    def _analyse(self, label: str, block: Any) -> Columns:
        with located(f"method '{label}' on {self.case.name}"):
            outcome = self.job.methods[label].built.analyse(block, self._keys[label])
        return Columns.of(outcome, block.size)

    def _adopted(self, label: str, batch: Batch, start: int, stop: int, watch: Watch) -> Columns:
        """A built-in method on a user's data. A data set that it cannot take fails alone."""
        if start in batch.lost:
            return Columns(1, lost={0: batch.lost[start]})
        try:
            block = batch.block(start, stop, self.job.methods[label].built.kind)
        except (InputError, TypeError, ValueError) as error:
            if stop - start == 1:
                return Columns(1, lost={0: watch.fault(error.with_traceback(None))})
            return join(
                [self._adopted(label, batch, *half, watch) for half in _halves(start, stop)]
            )
        return self._analyse(label, block).resolve()

    def _one_by_one(self, label: str, batch: Batch, start: int, stop: int) -> Columns:
        method = self.job.methods[label]
        function, stream = self._functions[label]
        takes_rng, term = cast(Own, method.recipe).takes_rng, self._term(method)
        fresh_options = fresh(method.options)
        lost = {k - start: fault for k, fault in batch.lost.items() if start <= k < stop}
        results: list[Any] = [None] * (stop - start)
        with Watch(stop - start, self.debugger) as watch:
            for index in range(stop - start):
                if index in lost:
                    continue
                watch.index = index
                options = fresh_options()
                if takes_rng:
                    options["rng"] = stream.at(batch.first + start + index)
                try:
                    result = function(batch.one(start + index), **options)
                    results[index] = returns.taken(result, term)
                except CAUGHT as error:
                    lost[index] = watch.fault(error)
            columns = returns.of_each(results, lost, term, watch.fault)
        columns.warnings = watch.warnings
        return columns

    def _term(self, method: Analysis) -> str:
        return method.term or self.case.term

    def _by_windows(self, label: str, size: int, first: int, end: int) -> Columns:
        """A vectorized method sees whole aligned blocks, so no result depends on the chunks."""
        pieces = []
        for start, stop in _cuts(first, end, size):
            begin = start - start % size
            if self._windows.get(label, (None,))[0] != begin:
                self._windows[label] = begin, self._window(label, begin, begin + size)
            pieces.append(self._windows[label][1].part(start - begin, stop - begin))
        return join(pieces)

    def _window(self, label: str, first: int, end: int) -> Columns:
        if self.job.exact:
            end = min(end, self._generator.sample_space.size)
        pieces = []
        for start, stop in _cuts(first, end, self._drawn_whole):
            batch = self.batch(start, stop)
            low, high = start - batch.first, stop - batch.first
            with Watch(stop - start, self.debugger) as watch:
                runs = batch.runs(low, high)
                pieces.append(join([self._at_once(label, batch, *run, watch) for run in runs]))
            drawn = {text: flags[low:high] for text, flags in batch.warnings.items()}
            pieces[-1].warnings = watch.warnings | drawn
        return join(pieces)

    def _at_once(self, label: str, batch: Batch, start: int, stop: int, watch: Watch) -> Columns:
        """Where the call raises, halves are tried until the data sets at fault stand alone."""
        if start in batch.lost:
            return Columns(1, lost={0: batch.lost[start]})
        method = self.job.methods[label]
        function, stream = self._functions[label]
        rng = (
            {"rng": stream.for_block(batch.first + start)}
            if cast(Own, method.recipe).takes_rng
            else {}
        )
        whole = isinstance(batch, Stacked) and stop - start == batch.size
        if whole and len(self.job.methods) == 1:
            # With no other method to protect, the copy is saved, and the block is not used again.
            data, self._batch = cast(Stacked, batch).surrendered(), None
        else:
            data = batch.stacked(start, stop)
        try:
            result = function(data, **fresh(method.options)(), **rng)
        except CAUGHT as error:
            if stop - start == 1:
                return Columns(1, lost={0: watch.fault(error)})
            batch = self.batch(batch.first, batch.first + batch.size) if whole else batch
        else:
            try:
                return returns.of_block(result, stop - start, self._term(method))
            except (TypeError, ValueError, OverflowError) as error:
                fault: Fault = watch.fault(error)
                return Columns(stop - start, lost=dict.fromkeys(range(stop - start), fault))
        return join([self._at_once(label, batch, *half, watch) for half in _halves(start, stop)])


def _block_size(replicate_bytes: int) -> int:
    fitting = max(1, BLOCK_BYTES // max(1, replicate_bytes))
    # The next power of two: records are of such sizes, and no block is then a small remainder.
    return min(LARGEST_BLOCK, 1 << (fitting - 1).bit_length())


def _bytes(data: Any) -> int:
    if isinstance(data, dict | tuple):
        return sum(map(_bytes, data.values() if isinstance(data, dict) else data))
    if isinstance(data, list) and data:
        return len(data) * _bytes(data[0])
    return max(sys.getsizeof(data), getattr(data, "nbytes", 0), sum(map(_bytes, _fields(data))))


def _fields(data: Any) -> list[Any]:
    return [value for value in getattr(data, "__dict__", {}).values() if hasattr(value, "nbytes")]


def _halves(start: int, stop: int) -> list[tuple[int, int]]:
    middle = (start + stop) // 2
    return [(start, middle), (middle, stop)]


def _cuts(start: int, stop: int, size: int | None) -> Iterator[tuple[int, int]]:
    """The interval, cut at the multiples of `size` if there is one."""
    while start < stop:
        end = min(stop, start - start % size + size) if size else stop
        yield start, end
        start = end
