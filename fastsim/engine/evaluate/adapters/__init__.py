"""Adapters make generators and methods of whatever else a study names.

The evaluator sees only the contract of `fastsim.core`. This module alone knows which adapter
belongs to which recipe. Each is imported when it is needed, as most studies need none.
"""

from collections.abc import Callable
from typing import Any

from fastsim.core.protocols import Generator, Method
from fastsim.engine.define.recipes import ClassRecipe, FunctionRecipe
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.model.study import Component


def make_generator(component: Component, context: Context) -> Generator:
    recipe, values = component.recipe, {**component.values, **context.scenario.values}
    if isinstance(recipe, ClassRecipe):
        built: Generator = recipe.build(values)
        return built
    from fastsim.engine.evaluate.adapters.generators import FunctionGenerator, VectorizedGenerator

    assert isinstance(recipe, FunctionRecipe)
    adapter = VectorizedGenerator if recipe.block_size else FunctionGenerator
    return adapter(recipe, values, context)


def method_maker(component: Component, generator: Component) -> Callable[[Context], Method]:
    """Gives the method for each scenario. One that keeps no state serves them all."""
    recipe: Any = component.recipe
    if isinstance(recipe, ClassRecipe):
        method: Method = recipe.build(component.values)
        if generator.recipe.kind is None:
            from fastsim.engine.evaluate.adapters.methods import OnObjects

            method = OnObjects(method)
        return lambda context: method
    from fastsim.engine.evaluate.adapters.methods import FunctionMethod, VectorizedMethod

    adapter = VectorizedMethod if recipe.block_size else FunctionMethod
    return lambda context: adapter(recipe, component, context)
