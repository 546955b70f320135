"""What there is to solve in a study: its scenarios, less the parameter that is solved for."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fastsim.core.streams import as_text
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.nulls import null_conditions
from fastsim.engine.model.study import Scenario


@dataclass
class Question:
    """The scenarios that differ in the parameter alone, of which the first is at `place`.

    `levels` are the parameter's in those that are not null. `is_effect` says that the method's null
    hypothesis is about the parameter.
    """

    place: int
    method: str
    point: Level
    is_effect: bool
    levels: list[float]
    null: Scenario | None
    has_margin: bool


def level_in(grid: Grid, point: Level | Scenario, parameter: str) -> float | None:
    value = grid.settings(point.values).get(parameter)
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None  # type: ignore[return-value]


class Questions(list[Question]):
    """`factors` are those that remain."""

    def __init__(self, definition: Definition, parameter: str, methods: Sequence[str]) -> None:
        self._definition, self._parameter = definition, parameter
        # The factors that do nothing but set the parameter.
        self._replaced = {parameter} | {
            factor
            for place, points in definition.grid.axes.items()
            if place != "scenarios" and all(point.values.keys() == {parameter} for point in points)
            for factor in points[0].labels
        }
        self.factors = [name for name in definition.grid.factors if name not in self._replaced]
        self._groups: dict[str, dict[int, Scenario]] = {}
        for place, scenario in enumerate(definition.scenarios):
            others = as_text({k: v for k, v in scenario.parameters.items() if k != parameter})
            self._groups.setdefault(others, {})[place] = scenario
        found = (question for method in methods for question in self._of(method))
        self.extend(sorted(found, key=lambda question: question.place))

    def _level(self, scenario: Scenario) -> float | None:
        return level_in(self._definition.grid, scenario, self._parameter)

    def _of(self, method: str) -> Iterator[Question]:
        definition, grid = self._definition, self._definition.grid
        conditions = null_conditions(definition.null_of(method))
        other_nulls = [c for c in conditions if not self._replaced & c.keys()]
        by_id = {scenario.id: scenario for scenario in definition.scenarios}
        # Beyond its margin, a method's null hypothesis holds too.
        beyond = definition.beyond_margin.get(method)
        for group in self._groups.values():
            nulls = [s for s in group.values() if s.null_for(method) == s.id]
            others = [s for s in group.values() if s.null_for(method) != s.id]
            # A null on a margin is stated by no condition.
            is_effect = len(other_nulls) < len(conditions) or bool(nulls and others)
            others = [s for s in others if s.id not in (beyond or ())]
            place, first = next(iter(group.items()))
            if not others and (not is_effect or any(grid.matches(first, c) for c in other_nulls)):
                continue
            levels = [level for level in map(self._level, others) if level is not None]
            matched = (by_id.get(s.null_for(method) or "") for s in (*others, *nulls))
            null = next(filter(None, matched), None)
            if ends := [s for s in nulls if levels and self._level(s) is not None]:
                null = min(ends, key=lambda s: abs((self._level(s) or 0) - levels[0]))
            point = Level({name: first.labels[name] for name in self.factors}, first.values)
            yield Question(place, method, point, is_effect, levels, null, beyond is not None)
