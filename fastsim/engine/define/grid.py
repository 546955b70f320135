"""A study's factors, crossed into scenarios, and which of those are null."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim.core.errors import InputError, located, unknown
from fastsim.core.parameters import REQUIRED, canonical
from fastsim.engine.define.recipes import Recipe, plain
from fastsim.engine.define.settings import SUMMARY_COLUMNS

MOST_SCENARIOS = 100_000
# Columns of a list of scenarios that only label it, unless the generator has such a parameter.
_LABELS = ("name", "label")


@dataclass(frozen=True)
class Point:
    """A level of a factor, or a whole scenario: what is shown, and the parameters that it sets."""

    labels: dict[str, Any]
    values: dict[str, Any]


def label_of(value: Any) -> Any:
    shown = plain(value)
    return json.dumps(shown, ensure_ascii=False) if isinstance(shown, list | dict) else shown


def levels_of(name: str, given: Any) -> list[tuple[Any, Any]]:
    """The label and value of each level, from a list, a table of named levels or one value."""
    if isinstance(given, Mapping):
        levels = [(str(label), value) for label, value in given.items()]
    else:
        many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        values = list(itertools.islice(given, MOST_SCENARIOS + 1)) if many else [given]
        levels = [(label_of(v), v.item() if isinstance(v, np.generic) else v) for v in values]
    if not levels:
        raise InputError(f"'{name}' has no levels. List at least one, or remove it.")
    seen = set()
    for label, _ in levels:
        if (type(label), label) in seen:
            raise InputError(f"'{name}' has the level {label} twice. List each level once.")
        seen.add((type(label), label))
    return levels


def factor_points(name: str, given: Any, recipe: Recipe) -> list[Point]:
    """A level that is a table sets several parameters, unless it is one parameter's own value."""
    points = []
    for label, value in levels_of(name, given):
        several = isinstance(value, Mapping) and (
            name not in recipe.defaults or (value and all(key in recipe.defaults for key in value))
        )
        points.append(Point({name: label}, dict(value) if several else {name: value}))
    return points


def _listed(rows: Any, recipe: Recipe) -> list[Point]:
    if hasattr(rows, "columns"):
        from fastsim.data.frames import as_frame

        frame = as_frame(rows)
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    if not (isinstance(rows, Sequence) and rows and all(isinstance(r, Mapping) for r in rows)):
        raise InputError("use a list of tables, such as [{ n = 20 }], or the name of a CSV file.")
    names = list(dict.fromkeys(name for row in rows for name in row))
    only_labels = [name for name in _LABELS if name not in recipe.defaults]
    return [
        Point(
            {name: label_of(row.get(name)) for name in names},
            {k: v for k, v in row.items() if v is not None and k not in only_labels},
        )
        for row in rows
    ]


class Grid:
    """Listed scenarios come first; after them, the last factor changes fastest."""

    def __init__(self, recipe: Recipe, fixed: Mapping[str, Any], vary: Any, listed: Any) -> None:
        if not isinstance(vary, Mapping):
            raise InputError("'vary' must be a table of factors, such as [vary] n = [20, 40].")
        self.recipe, self.fixed = recipe, dict(fixed)
        self.axes: dict[str, list[Point]] = {}
        if listed is not None:
            with located("scenarios"):
                self.axes["scenarios"] = _listed(listed, recipe)
        for name, given in vary.items():
            with located("[vary]"):
                self.axes[f"[vary] {name}"] = factor_points(str(name), given, recipe)
        self.factors = [name for points in self.axes.values() for name in points[0].labels]
        self._check()

    def _check(self) -> None:
        count = math.prod(map(len, self.axes.values()))
        if count > MOST_SCENARIOS:
            endless = any(len(points) > MOST_SCENARIOS for points in self.axes.values())
            raise InputError(
                f"[vary]: the grid has {'at least ' * endless}{count:,} scenarios, and the limit "
                f"is {MOST_SCENARIOS:,}. Use fewer levels, or split the study."
            )
        for name in self.factors:
            if name in ("scenario", *SUMMARY_COLUMNS):
                raise InputError(
                    f"[vary]: the factor '{name}' is named like a column of the summary. Give the "
                    f"factor another name, with levels such as low = {{ {name} = ... }}."
                )
            if self.factors.count(name) > 1:
                raise InputError(f"'{name}' is in both scenarios and [vary]. Keep one of the two.")
        places: dict[str, str] = {}
        for place, points in {"[data]": [Point({}, self.fixed)], **self.axes}.items():
            for name in dict.fromkeys(name for point in points for name in point.values):
                if name in places:
                    raise InputError(
                        f"'{name}' is set twice: in {places[name]} and in {place}. Keep one."
                    )
                if name not in self.recipe.defaults and not self.recipe.takes_any:
                    with located(place.partition(" ")[0]):
                        raise unknown("parameter", name, self.recipe.defaults)
                places[name] = place

    def __iter__(self) -> Iterator[Point]:
        for levels in itertools.product(*self.axes.values()):
            yield Point(
                {name: label for level in levels for name, label in level.labels.items()},
                {name: value for level in levels for name, value in level.values.items()},
            )

    def factors_setting(self, names: Iterable[str]) -> set[str]:
        """The factors that bear these names, or that set parameters of these names."""
        wanted = set(names)
        found = wanted & set(self.factors)
        for place, points in self.axes.items():
            if place != "scenarios" and any(wanted & point.values.keys() for point in points):
                found |= points[0].labels.keys()
        return found

    def matches(self, point: Point, condition: Mapping[str, Any]) -> bool:
        """Each entry names a factor or a parameter, and gives its level or a list of levels."""
        settings = {**self.recipe.defaults, **self.fixed, **point.values}
        for name, wanted in condition.items():
            held = [table[name] for table in (point.labels, settings) if name in table]
            wanted = canonical(wanted)
            choices = [wanted, *(wanted if isinstance(wanted, list) else [])]
            if not any(_same(value, choice) for value in held for choice in choices):
                return False
        return True

    def check_names(self, condition: Mapping[str, Any]) -> None:
        set_here = (name for points in self.axes.values() for p in points for name in p.values)
        known = dict.fromkeys([*self.factors, *self.fixed, *self.recipe.defaults, *set_here])
        for name in condition:
            if name not in known:
                raise unknown("factor", name, known)

    def no_match(self, condition: Mapping[str, Any]) -> InputError:
        wanted = ", ".join(f"{name} = {label_of(value)}" for name, value in condition.items())
        levels = [
            f"{name}: {', '.join(list(dict.fromkeys(str(p.labels[name]) for p in points))[:20])}"
            for points in self.axes.values()
            for name in condition
            if name in points[0].labels
        ]
        choices = f" Use one of the levels ({'; '.join(levels)})." if levels else " Add one."
        return InputError(f"no scenario has {wanted}.{choices}")


def _same(value: Any, wanted: Any) -> bool:
    if isinstance(value, str) and isinstance(wanted, int | float):
        return value == str(wanted)
    return value is not REQUIRED and bool(plain(value) == plain(wanted))


def null_conditions(null: Any) -> list[Mapping[str, Any]]:
    """`true` makes every scenario null."""
    conditions = [] if null is None or null is False else [{}] if null is True else null
    conditions = conditions if isinstance(conditions, list | tuple) else [conditions]
    if not all(isinstance(condition, Mapping) for condition in conditions):
        raise InputError("use a table such as { shift = 0 }, a list of such tables, or true.")
    return list(conditions)


def find_nulls(grid: Grid, points: Sequence[Point], null: Any) -> list[int | None]:
    """For each scenario the index of its null, which is its own if it is null itself.

    An alternative's null agrees with it on the other factors. Of several, it is the first of those
    that differ from it in the fewest parameters.
    """
    found: list[int | None] = [None] * len(points)
    for condition in null_conditions(null):
        grid.check_names(condition)
        skipped = grid.factors_setting(condition) | (set(_LABELS) - grid.recipe.defaults.keys())
        others = [tuple(v for k, v in p.labels.items() if k not in skipped) for p in points]
        nulls: dict[tuple[Any, ...], list[int]] = {}
        for k, point in enumerate(points):
            if grid.matches(point, condition):
                nulls.setdefault(others[k], []).append(k)
                found[k] = k
        if not nulls:
            raise grid.no_match(condition)
        for k, partner in enumerate(found):
            if partner != k and (near := nulls.get(others[k])):
                near = near if partner is None else [partner, *near]
                found[k] = near[0] if len(near) == 1 else _nearest(points, k, near)
    return found


def _nearest(points: Sequence[Point], index: int, candidates: list[int]) -> int:
    def distance(k: int) -> int:
        a, b = points[index].values, points[k].values
        return sum(not _same(a.get(name), b.get(name)) for name in a.keys() | b.keys())

    return min(candidates, key=distance)
