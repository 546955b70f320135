"""Which scenarios are null, and which null scenario belongs to each alternative."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.define.grid import LABEL_COLUMNS, Grid, is_same
from fastsim.engine.model.study import Scenario


def null_conditions(null: Any) -> list[Mapping[str, Any]]:
    """`true` makes every scenario null."""
    conditions = [] if null is None or null is False else [{}] if null is True else null
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    if not all(isinstance(condition, Mapping) for condition in conditions):
        raise InputError("use a table such as { shift = 0 }, a list of such tables, or true.")
    return list(conditions)


def stated_nulls(study: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The conditions of the study and of its methods, which are checked once they are matched."""
    methods = study.get("methods")
    tables = [study, *(methods.values() if isinstance(methods, Mapping) else ())]
    nulls = [table.get("null") for table in tables if isinstance(table, Mapping)]
    listed = (null if isinstance(null, list | tuple) else [null] for null in nulls)
    return [condition for each in listed for condition in each if isinstance(condition, Mapping)]


def find_nulls(grid: Grid, scenarios: Sequence[Scenario], null: Any) -> list[str | None]:
    """For each scenario the id of its null, which is its own if it is null itself.

    An alternative's null agrees with it on the other factors. Of several, it is the first of those
    that differ from it in the fewest parameters.
    """
    found: list[int | None] = [None] * len(scenarios)
    for condition in null_conditions(null):
        grid.check_names(condition)
        skipped = grid.factors_setting(condition)
        skipped |= set(LABEL_COLUMNS) - grid.recipe.defaults.keys()
        compared = [factor for factor in grid.factors if factor not in skipped]
        others = [tuple(map(scenario.labels.get, compared)) for scenario in scenarios]
        nulls: dict[tuple[Any, ...], list[int]] = {}
        for k in _matching(grid, scenarios, condition):
            nulls.setdefault(others[k], []).append(k)
            found[k] = k
        if not nulls:
            raise grid.no_match(condition)
        for k, partner in enumerate(found):
            if partner != k and (near := nulls.get(others[k])):
                near = near if partner is None else [partner, *near]
                found[k] = near[0] if len(near) == 1 else _nearest(scenarios, k, near)
    return [None if k is None else scenarios[k].id for k in found]


def _matching(grid: Grid, scenarios: Sequence[Scenario], condition: Mapping[str, Any]) -> list[int]:
    """Scenarios at one level hold the very same objects, so each level is compared only once."""
    found = list(range(len(scenarios)))
    for name, wanted in condition.items():
        held = {
            k: (id(scenarios[k].labels.get(name)), id(scenarios[k].values.get(name, grid)))
            for k in found
        }
        examples = {objects: scenarios[k] for k, objects in held.items()}
        matching = {objects for objects, s in examples.items() if grid.matches(s, {name: wanted})}
        found = [k for k in found if held[k] in matching]
    return found


def distance(one: Scenario, other: Scenario) -> int:
    """In how many parameters they differ."""
    a, b = one.values, other.values
    return sum(not is_same(a.get(name), b.get(name)) for name in a.keys() | b.keys())


def _nearest(scenarios: Sequence[Scenario], index: int, candidates: list[int]) -> int:
    return min(candidates, key=lambda k: distance(scenarios[index], scenarios[k]))
