"""A user's R function as a generator, or as a method."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsim.core.arrays import Flags
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.outcome import Outcome
from fastsim.core.status import Status
from fastsim.engine.define.r_recipes import RRecipe
from fastsim.engine.evaluate.adapters import r_returns
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.generators import ObjectGenerator
from fastsim.engine.evaluate.adapters.looks import Look
from fastsim.engine.evaluate.adapters.methods import CalledMethod
from fastsim.engine.evaluate.adapters.objects import ObjectBlock
from fastsim.engine.evaluate.adapters.r_calls import RCaller
from fastsim.engine.evaluate.adapters.r_data import FromR, for_r
from fastsim.engine.model.study import Component

_SAME_DATA = (
    "the same data set came again and again, so the replicates are not independent. Draw it at "
    "random, and do not call set.seed"
)


class RGenerator(ObjectGenerator):
    def __init__(self, recipe: RRecipe, values: Mapping[str, Any], context: Context) -> None:
        super().__init__(context)
        self._caller = RCaller(recipe, values, context, Status.GENERATION_FAILED)

    def _drawn(self, key: int, first: int, size: int) -> tuple[ObjectBlock, dict[str, Flags]]:
        with self._caller.watch(size) as watch:
            called = self._caller.run(key, first, range(size), watch)
            for watch.index in called.repeats:
                watch.warn(_SAME_DATA)
        serialized = [called.values.get(k, b"") for k in range(size)]
        self._bytes = max(map(len, serialized))
        return FromR(first, serialized, called.lost), watch.warnings


class RMethod(CalledMethod):
    def __init__(
        self, recipe: RRecipe, component: Component, context: Context, look: Look | None
    ) -> None:
        super().__init__(component, context, look)
        self._caller = RCaller(recipe, component.values, context, Status.EXCEPTION)
        wanted, is_own = self._wanted, context.study.generator.own
        self._naming = r_returns.Naming(wanted, context.scenario.truth, is_own)
        self._request: dict[str, Any] = {"argument": recipe.argument, "level": wanted.level}
        self._request["stated"] = [*wanted.term.split(" + "), *context.scenario.truth]
        self._request["is_exact"] = context.study.exact
        self._request["adjusts"] = wanted.adjust not in (None, "none")

    def analyse(self, block: Block, key: int) -> Outcome:
        def given(places: Sequence[int]) -> tuple[dict[str, Any], dict[int, InputError]]:
            data, refused = for_r(block, places)
            return self._request | data, refused

        lost = self._left_out(block)
        places = [k for k in range(block.size) if k not in lost]
        with self._caller.watch(block.size) as watch:
            called = self._caller.run(key, block.first, places, watch, given)
            columns = r_returns.of_block(called.values, lost | called.lost, self._naming, watch)
        if called.is_random:
            block.check_drawn("the function in R")
        return self._decided(columns, watch.warnings).outcome()
