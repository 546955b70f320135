"""A user's function as a method, and any other method on a user's own objects."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fastsim.core.arrays import Flags
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.outcome import Outcome
from fastsim.core.protocols import Method
from fastsim.core.status import Fault, Status
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.evaluate.adapters import returns
from fastsim.engine.evaluate.adapters.calls import CAUGHT, Caller, Watch, fresh
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.fitted_models import Wanted
from fastsim.engine.evaluate.adapters.looks import NO_P_VALUE, Look
from fastsim.engine.evaluate.adapters.objects import ObjectBlock, Stacked, stretches
from fastsim.engine.evaluate.adapters.streams import Reseed, stream
from fastsim.engine.evaluate.columns import Columns, join
from fastsim.engine.model.ranges import cut_at_multiples
from fastsim.engine.model.study import Component

_ONE_DECISION = "'reject' is one decision, so its rate is the same at every α. Return a p-value"


class OnObjects(Method):
    """Converts objects to the kind that a method takes. One that does not convert fails alone.

    `ways` has the method as it runs on each kind. The first whose marker the data hold is taken.
    """

    def __init__(self, ways: Sequence[tuple[Kind, Method]]) -> None:
        self._ways = ways
        self._constants = tuple(name for kind, _ in ways for name in kind.constants)

    def analyse(self, block: Block, key: int) -> Outcome:
        assert isinstance(block, ObjectBlock)
        with Watch(block.size) as watch:
            runs = stretches(block, self._constants)
            return join([self._stretch(block, key, *run, watch) for run in runs]).outcome()

    def _stretch(
        self, block: ObjectBlock, key: int, start: int, stop: int, watch: Watch
    ) -> Columns:
        if start in block._lost:
            return Columns(1, lost={0: block._lost[start]})
        marked = (way for way in self._ways if block.is_marked(start, way[0]))
        kind, method = next(marked, self._ways[0])
        try:
            name = kind.name, start, stop, block._most_alpha
            converted = block.memo(name, partial(block.as_kind, start, stop, kind))
        except (InputError, TypeError, ValueError) as error:
            if stop - start == 1:
                return Columns(1, lost={0: watch.fault(error.with_traceback(None))})
            return join([self._stretch(block, key, *half, watch) for half in _halves(start, stop)])
        converted._most_alpha = block._most_alpha
        return Columns.of(method.analyse(converted, key), stop - start).resolve()


class CalledMethod(Method):
    """A user's function in any language. It serves one scenario on one worker."""

    def __init__(self, component: Component, context: Context, look: Look | None) -> None:
        self._look, term, study = look, component.term, context.study
        tested = component.hypotheses
        # "a + b" names two terms, and so no estimate.
        term = None if tested.adjust and len(tested.terms) > 1 else term
        self._wanted = Wanted(term or context.scenario.term, term is not None, study.level, tested)
        self._has_one_alpha = len(study.alpha) == 1

    def _left_out(self, block: Block) -> dict[int, Fault]:
        """The data sets that were not drawn, and those of trials that have stopped."""
        stopped = np.flatnonzero(~self._look.wanted()).tolist() if self._look else []
        return {**block._lost, **dict.fromkeys(stopped, Fault(Status.OK))}

    def _decided(self, columns: Columns, warnings: dict[str, Flags]) -> Columns:
        columns.warnings = warnings
        decided = returns.take_decisions(columns)
        if decided is not None and self._look and decided.any():
            raise InputError(NO_P_VALUE)
        if decided is not None and not self._has_one_alpha:
            columns.warnings[_ONE_DECISION] = decided
        return columns


class FunctionMethod(CalledMethod):
    """Calls the function once for each data set."""

    def __init__(
        self, recipe: FunctionRecipe, component: Component, context: Context, look: Look | None
    ) -> None:
        super().__init__(component, context, look)
        self._function = context.debugging.wrap_method(recipe.function)
        self._takes_rng, self._options = recipe.takes_rng, fresh(component.values)
        self._caller = Caller(recipe, component.values, context)

    def analyse(self, block: Block, key: int) -> Outcome:
        return self._run(block.size, partial(self._each, block, key)).outcome()

    def _run(self, size: int, calls: Callable[[Watch, Reseed], Columns]) -> Columns:
        return self._decided(*self._caller.run(size, calls))

    def _each(self, block: Block, key: int, watch: Watch, reseed: Reseed) -> Columns:
        function, wanted, fresh_options = self._function, self._wanted, self._options
        at, lost = stream(key).at if self._takes_rng else None, self._left_out(block)
        results: list[Any] = [None] * block.size
        for index in range(block.size):
            if index in lost:
                continue
            watch.index = index
            options = fresh_options()
            if at:
                options["rng"] = at(block.first + index)
            if reseed:
                reseed(key, block.first + index)
            try:
                watch.begin(key, block.first + index)
                results[index] = returns.taken(function(block.for_user(index), **options), wanted)
            except CAUGHT as error:
                lost[index] = watch.fault(error)
        return returns.of_each(results, lost, wanted, watch.fault)


class VectorizedMethod(FunctionMethod):
    """Calls the function on windows, which are whole aligned blocks of the function's own size.

    So no result depends on how a run is cut into chunks. It keeps the last window's results.
    """

    def __init__(
        self, recipe: FunctionRecipe, component: Component, context: Context, look: Look | None
    ) -> None:
        super().__init__(recipe, component, context, look)
        self._size, self._draw = recipe.block_size or 1, context.draw
        self._drawn_size = context.study.generator.recipe.block_size
        self._last_replicate = context.scenario.space
        self._is_alone = len(context.study.methods) == 1 and not look
        self._window: tuple[int, Columns] | None = None

    def analyse(self, block: Block, key: int) -> Outcome:
        pieces = []
        for start, stop in cut_at_multiples(block.first, block.first + block.size, self._size):
            first = start - start % self._size
            end = min(first + self._size, self._last_replicate or first + self._size)
            if self._window is None or self._window[0] != first:
                # The data need no copy if neither another method nor a later block will see them.
                may_spend = self._is_alone and stop == end
                cuts = cut_at_multiples(first, end, self._drawn_size)
                self._window = first, join([self._piece(key, *cut, may_spend) for cut in cuts])
            pieces.append(self._window[1].part(start - first, stop - first))
        return join(pieces).outcome()

    def _piece(self, key: int, first: int, end: int, may_spend: bool) -> Columns:
        block = self._draw(first, end - first)
        may_spend = may_spend and block.size == self._drawn_size

        def calls(watch: Watch, reseed: Reseed) -> Columns:
            own = self._draw(first, end - first) if getattr(block, "spent", False) else block
            return join(
                [self._call(own, key, *run, watch, reseed, may_spend) for run in stretches(own)]
            )

        return self._run(block.size, calls)

    def _call(
        self,
        block: Block,
        key: int,
        start: int,
        stop: int,
        watch: Watch,
        reseed: Reseed,
        may_spend: bool = False,
    ) -> Columns:
        """Where the call raises, halves are tried until the data sets at fault stand alone."""
        if fault := block._lost.get(start):
            return Columns(1, lost={0: fault})
        options = self._options()
        if self._takes_rng:
            options["rng"] = stream(key).for_block(block.first + start)
        if reseed:
            reseed(key, block.first + start)
        spends = may_spend and isinstance(block, Stacked)
        data = block.spend() if spends else block.for_user(slice(start, stop))  # type: ignore[attr-defined]
        try:
            watch.begin(key, block.first + start, stop - start, halves=not self._takes_rng)
            result = self._function(data, **options)
        except CAUGHT as error:
            if stop - start == 1:
                return Columns(1, lost={0: watch.fault(error)})
        else:
            try:
                return returns.of_block(result, stop - start, self._wanted)
            except (TypeError, ValueError, OverflowError) as error:
                lost = dict.fromkeys(range(stop - start), watch.fault(error))
                return Columns(stop - start, lost=lost)
        block = self._draw(block.first, block.size) if spends else block
        return join([self._call(block, key, *half, watch, reseed) for half in _halves(start, stop)])


def _halves(start: int, stop: int) -> list[tuple[int, int]]:
    middle = (start + stop) // 2
    return [(start, middle), (middle, stop)]
