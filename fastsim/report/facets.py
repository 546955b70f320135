"""Which scenarios and methods each panel of a figure holds, and where it stands."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from fastsim.core.errors import InputError, unknown
from fastsim.engine.model.study import Scenario
from fastsim.report.pivot import METHOD
from fastsim.report.selection import describe, listed
from fastsim.report.views import View

MOST_PANELS = 64


class Panel(NamedTuple):
    scenarios: list[Scenario]
    methods: list[str]


class Facets(NamedTuple):
    """Panels row by row. With `columns`, titles stand over those and `row_titles` beside the rows.

    Without, each panel has a title, and they flow into as many columns as fit.
    """

    panels: list[Panel]
    titles: list[str]
    columns: int | None = None
    row_titles: Sequence[str] = ()


def checked_factors(view: View, **given: Any) -> list[list[str]]:
    """The factors that each of x, row and column names."""
    found = {role: listed(names) for role, names in given.items()}
    for role, names in found.items():
        known = list(view.levels) if role == "x" else [*view.digest.factors, METHOD]
        for name in names:
            if name not in known:
                raise unknown(f"factor for {role}", name, known)
    names = [name for names in found.values() for name in names]
    if len({*names}) < len(names) or len(found["x"]) > 1:
        raise InputError("x takes one factor, and x, row and column need different ones.")
    return list(found.values())


def facets(view: View, x: str | None, row: list[str], column: list[str], across: int) -> Facets:
    """Factors that were given no place go to the side that has none, or else into the rows.

    If neither side was chosen, the columns go to a factor with at most `across` levels.
    """
    others = [name for name in view.levels if name not in (x, *row, *column)]
    is_chosen = bool(row or column)
    if not is_chosen and len(others) > 1:
        fitting = [name for name in others if len(view.levels[name]) <= across]
        column = sorted(fitting, key=lambda name: len(view.levels[name]))[-1:]
        others = [name for name in others if name not in column]
    row, column = (row, others) if row and not column else (row + others, column)
    rows, columns = _sides(view, row), _sides(view, column)
    cells = itertools.product(rows.values(), columns.values())
    panels = [_shared(*cell) for cell in cells] if len(rows) * len(columns) <= 4096 else []
    count = sum(bool(panel.scenarios) for panel in panels)
    if not is_chosen and (min(len(rows), len(columns)) == 1 or count < 0.75 * len(panels)):
        rows, columns = _sides(view, []), _sides(view, [*view.levels.keys() - {x}])
        panels = list(columns.values())
    if not 0 < len(panels) <= MOST_PANELS:
        raise InputError(
            f"that would make {len(rows) * len(columns):,} panels. Select levels of the other "
            "factors, or use plot('nested-loop')."
        )
    if len(columns) == 1 and is_chosen and not column:
        return Facets(panels, [title for title, _ in rows], 1)
    titles = [title for title, _ in columns]
    if len(rows) == 1 and not row:
        is_one_row = is_chosen and len(panels) <= across + 1
        return Facets(panels, titles, len(panels) if is_one_row else None)
    return Facets(panels, titles, len(columns), [title for title, _ in rows])


def columns_for(count: int, most: int) -> int:
    """As few rows as can be, evenly filled."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


def _sides(view: View, names: list[str]) -> dict[tuple[str, Any], Panel]:
    """Each combination of levels, under its title. Numbers rise."""
    has_methods = METHOD in names
    factors = [name for name in view.digest.factors if name in names]
    found: dict[tuple[int, ...], list[Scenario]] = {}
    for s in view.scenarios:
        places = tuple(view.levels[f].index(s.labels[f]) for f in factors if f in view.levels)
        found.setdefault(places, []).append(s)
    sides = {}
    for places, scenarios in sorted(found.items()):
        for methods in [[method] for method in view.methods] if has_methods else [view.methods]:
            words = [describe(scenarios[0], factors), view.name(methods[0]) * has_methods]
            sides["; ".join(filter(None, words)), (places, *methods)] = Panel(scenarios, methods)
    return sides


def _shared(row: Panel, column: Panel) -> Panel:
    ids = {scenario.id for scenario in column.scenarios}
    methods = [method for method in row.methods if method in column.methods]
    return Panel([scenario for scenario in row.scenarios if scenario.id in ids], methods)
