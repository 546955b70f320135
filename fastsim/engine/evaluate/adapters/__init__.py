"""Adapters make generators and methods of whatever else a study names.

The evaluator sees only the contract of `fastsim.core`. This module alone knows which adapter
belongs to which recipe. Those for users' code are imported when needed, as most studies have none.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fastsim.core.block import Block
from fastsim.core.protocols import Generator, Method
from fastsim.engine.define.recipes import ClassRecipe, FunctionRecipe
from fastsim.engine.define.routes import Route, routes_for
from fastsim.engine.evaluate.adapters.adjusted import Adjusted
from fastsim.engine.evaluate.adapters.context import Context
from fastsim.engine.evaluate.adapters.converted import Converted, FindingCuts
from fastsim.engine.evaluate.adapters.looks import AtLook, Look, Sequential
from fastsim.engine.model.recipe import Recipe
from fastsim.engine.model.study import Component, ResolvedStudy


def make_generator(component: Component, context: Context) -> Generator:
    recipe: Any = component.recipe
    values = {**component.values, **context.scenario.values}
    if isinstance(recipe, ClassRecipe):
        built: Generator = recipe.build(values)
        return built
    if not isinstance(recipe, FunctionRecipe):
        from fastsim.engine.evaluate.adapters.r_functions import RGenerator

        return RGenerator(recipe, values, context)
    from fastsim.engine.evaluate.adapters.generators import FunctionGenerator, VectorizedGenerator

    adapter = VectorizedGenerator if recipe.block_size else FunctionGenerator
    return adapter(recipe, values, context)


def method_maker(study: ResolvedStudy, label: str) -> Callable[[Context], Method]:
    """Gives the method for each scenario. A class is built once, and serves them all."""
    component, drawn = study.methods[label], study.generator.recipe.kind
    recipe: Any = component.recipe
    routes = routes_for(recipe.kind, drawn, component.merge)
    built = recipe.build(component.values) if isinstance(recipe, ClassRecipe) else None

    def adjusted(method: Method) -> Method:
        return method if component.looks else Adjusted(method, component, study.alpha)

    def of_class(context: Context, look: Look | None) -> Method:
        assert built
        steps = context.scenario.steps.get(label)
        method = adjusted(built) if steps is None else FindingCuts(built, steps, study.alpha)
        if drawn:
            return _at(look, _along(routes[0], method))
        from fastsim.engine.evaluate.adapters.methods import OnObjects

        return OnObjects([(route.source, _at(look, _along(route, method))) for route in routes])

    def of_function(context: Context, look: Look | None) -> Method:
        from fastsim.engine.evaluate.adapters.methods import VectorizedMethod

        if not recipe.block_size:
            method = adjusted(_one_by_one(recipe)(recipe, component, context, look))
            return _at(look, _along(routes[0], method) if routes else method)

        def draw(first: int, count: int) -> Block:
            block = context.draw(first, count)
            block = block._at_look(look.share) if look else block
            return routes[0](block) if routes else block

        method = VectorizedMethod(recipe, component, replace(context, draw=draw), look)
        return _at(look, adjusted(method))

    def make(context: Context) -> Method:
        at_look = partial(of_class if built else of_function, context)
        looks = component.looks
        return Sequential(looks, study.alpha, at_look) if looks else at_look(None)

    return make


def _one_by_one(recipe: Recipe) -> Callable[..., Method]:
    if isinstance(recipe, FunctionRecipe):
        from fastsim.engine.evaluate.adapters.methods import FunctionMethod

        return FunctionMethod
    from fastsim.engine.evaluate.adapters.r_functions import RMethod

    return RMethod


def _along(route: Route, method: Method) -> Method:
    return Converted(method, route) if route.steps else method


def _at(look: Look | None, method: Method) -> Method:
    return AtLook(method, look.share) if look else method
