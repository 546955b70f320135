"""How the data that a generator draws become those that a method takes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from fastsim.core.block import Block, Kind, Parts
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.engine.define.registry import conversions

MERGE = "merge_categories"
_Category = Annotated[int, Meta(ge=0)]
Merge = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _Step:
    name: Hashable
    kind: Kind
    convert: Callable[[Block], Parts]

    def block_of(self, source: Block) -> Block:
        block = Block(self.kind, source.first, *self.convert(source), source.weights, source.status)
        block.prepared, block._most_alpha = source.prepare(self.name, dict), source._most_alpha
        return block


@dataclass(frozen=True)
class Route:
    """Methods that begin with the same steps share their blocks, and so their fits."""

    source: Kind
    steps: tuple[_Step, ...] = ()

    @property
    def target(self) -> Kind:
        return self.steps[-1].kind if self.steps else self.source

    def __call__(self, block: Block) -> Block:
        for step in self.steps:
            block = block.memo(step.name, partial(step.block_of, block))
        return block

    def merging(self, merge: Merge | None) -> "Route":
        """With categories merged at the first kind on the way that has them."""
        if merge is None:
            return self
        for k, kind in enumerate([self.source, *(step.kind for step in self.steps)]):
            if kind.categories:
                merged = kind._merged or partial(_merged, kind.categories)
                step = _Step((MERGE, merge), kind, partial(_merging, merged, merge))
                return Route(self.source, (*self.steps[:k], step, *self.steps[k:]))
        raise InputError(f"{self.source.name} have no categories to merge. Remove '{MERGE}'.")


def routes_to(target: Kind) -> dict[str, Route]:
    """The shortest route from each kind that has one, by the kind's name, the nearest first."""
    found = [Route(target)]
    for known in found:
        for source, convert in conversions(known.source.name):
            if all(source.name != route.source.name for route in found):
                step = _Step(("converted", known.source.name), known.source, convert)
                found.append(Route(source, (step, *known.steps)))
    return {route.source.name: route for route in found}


def routes_for(taken: Kind | None, drawn: Kind | None, merge: Merge | None) -> list[Route]:
    """One route, or for data of no declared kind each that may apply. None if nothing does.

    A kind of None stands for a user's function, which takes or returns whatever it likes.
    """
    if taken is None:
        if drawn is None and merge:
            raise InputError(
                f"'{MERGE}' cannot tell the categories in data that pass between two functions of "
                "your own. Merge them in the method."
            )
        return [Route(drawn).merging(merge)] if drawn else []
    if drawn and drawn.name == taken.name:
        return [Route(drawn).merging(merge)]
    routes = routes_to(taken)
    if drawn:
        return [routes[drawn.name].merging(merge)] if drawn.name in routes else []
    own, *others = routes.values()
    # Data that have no categories as they stand can only be meant as some that do.
    usable = others if merge and others and not taken.categories else [own, *others]
    return [route.merging(merge) for route in usable]


def checked_merge(given: Any) -> Merge:
    groups: Sequence[Sequence[int]] = checked(MERGE, given, list[list[_Category]])
    listed = sorted(k for group in groups for k in group)
    if len(groups) < 2 or not all(groups) or listed != list(range(len(listed))):
        raise InputError(
            f"'{MERGE}' cannot be {groups}. Put each category, counted from 0, in exactly one of "
            "two or more lists, as in [[0, 1, 2], [3, 4]]."
        )
    return tuple(tuple(sorted(group)) for group in groups)


def _merging(merged: Callable[[Block, Merge], Parts], merge: Merge, block: Block) -> Parts:
    return merged(block, merge)


def _merged(name: str, block: Block, merge: Merge) -> Parts:
    counts = np.moveaxis(block.arrays[name], 0, -1)
    if (listed := sum(map(len, merge))) != (size := counts.shape[-2]):
        raise InputError(
            f"'{MERGE}' lists {listed} categories, and the data have {size}. List each of 0 to "
            f"{size - 1} once."
        )
    sums = np.zeros((*counts.shape[:-2], len(merge), block.size), counts.dtype)
    for place, group in enumerate(merge):
        for category in group:
            sums[..., place, :] += counts[..., category, :]
    return {**block.arrays, name: np.moveaxis(sums, -1, 0)}, block.constants
