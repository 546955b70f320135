"""A study's factors and their levels, and conditions on them."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim.core.errors import InputError, located, unknown
from fastsim.core.parameters import REQUIRED, canonical
from fastsim.core.protocols import Generator
from fastsim.engine.define.prior import Prior
from fastsim.engine.define.recipes import CodeRecipe, plain
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.summary import SUMMARY_COLUMNS

MOST_SCENARIOS = 100_000
# Columns of a list of scenarios that only label it, unless the generator has such a parameter.
LABEL_COLUMNS = ("name", "label")
# The level of a parameter that is averaged over, beside its null values.
AVERAGED = "prior"


@dataclass(frozen=True)
class Level:
    """A level of one factor or of several: what is shown, and the parameters that it sets."""

    labels: dict[str, Any]
    values: dict[str, Any]


def label_of(value: Any) -> Any:
    shown = plain(value)
    return json.dumps(shown, ensure_ascii=False) if isinstance(shown, list | dict) else shown


def _labelled(name: str, given: Any) -> list[tuple[Any, Any]]:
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


def factor_levels(name: str, given: Any, recipe: CodeRecipe) -> list[Level]:
    """A level that is a table sets several parameters, unless it is one parameter's own value."""
    levels = []
    for label, value in _labelled(name, given):
        several = isinstance(value, Mapping) and (
            name not in recipe.defaults or (value and all(key in recipe.defaults for key in value))
        )
        levels.append(Level({name: label}, dict(value) if several else {name: value}))
    return levels


def _listed(rows: Any, recipe: CodeRecipe) -> list[Level]:
    if hasattr(rows, "columns"):
        from fastsim.data.frames import as_frame

        frame = as_frame(rows)
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    if not (isinstance(rows, Sequence) and rows and all(isinstance(r, Mapping) for r in rows)):
        raise InputError("use a list of tables, such as [{ n = 20 }], or the name of a CSV file.")
    names = list(dict.fromkeys(name for row in rows for name in row))
    only_labels = [name for name in LABEL_COLUMNS if name not in recipe.defaults]
    return [
        Level(
            {name: label_of(row.get(name)) for name in names},
            {k: v for k, v in row.items() if v is not None and k not in only_labels},
        )
        for row in rows
    ]


def _of_prior(prior: Prior, nulls: Iterable[Mapping[str, Any]]) -> list[Level]:
    """A null hypothesis about a parameter with a prior adds a level, at which that is fixed."""
    held = {label_of(values): values for null in nulls for values in prior.held_at(null)}.values()
    factors = [name for name in prior.laws if any(name in values for values in held)]
    return [
        Level(
            {name: label_of(values.get(name, AVERAGED)) for name in factors},
            {name: values.get(name, law.text) for name, law in prior.laws.items()},
        )
        for values in (*held, {})
    ]


class Grid:
    """`axes` holds the levels of each factor, by its place in the study file.

    A parameter that a scenario averages over has the text of its distribution as its value.
    """

    def __init__(
        self,
        recipe: CodeRecipe,
        fixed: Mapping[str, Any],
        stated: Mapping[str, Any],
        nulls: Iterable[Mapping[str, Any]],
    ) -> None:
        vary, listed = stated.get("vary", {}), stated.get("scenarios")
        if not isinstance(vary, Mapping):
            raise InputError("'vary' must be a table of factors, such as [vary] n = [20, 40].")
        self.recipe, self.fixed = recipe, dict(fixed)
        self.axes: dict[str, list[Level]] = {}
        if listed is not None:
            with located("scenarios"):
                self.axes["scenarios"] = _listed(listed, recipe)
        for name, given in vary.items():
            with located("[vary]"):
                self.axes[f"[vary] {name}"] = factor_levels(str(name), given, recipe)
        with located("[prior]"):
            self.prior = Prior(stated.get("prior"))
        if self.prior.laws:
            self.axes["[prior]"] = _of_prior(self.prior, nulls)
        self.factors = [name for levels in self.axes.values() for name in levels[0].labels]
        self._check()

    def _check(self) -> None:
        count = self.__len__()
        if count <= MOST_SCENARIOS < self.points:
            raise InputError(
                f"[prior]: its points make {self.points:,} scenarios of these {count:,}, and the "
                f"limit is {MOST_SCENARIOS:,}. Use fewer levels, or split the study."
            )
        if count > MOST_SCENARIOS:
            endless = any(len(levels) > MOST_SCENARIOS for levels in self.axes.values())
            raise InputError(
                f"[vary]: the grid has {'at least ' * endless}{count:,} scenarios, and the limit "
                f"is {MOST_SCENARIOS:,}. Use fewer levels, or split the study."
            )
        for name in self.prior.laws:
            for place, levels in {"[data]": [Level({}, self.fixed)], **self.axes}.items():
                if place != "[prior]" and any(name in level.values for level in levels):
                    raise InputError(
                        f"'{name}' has a prior, and is also set in {place.partition(' ')[0]}. Keep "
                        "one of the two. A `null` that names it adds its own scenario."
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
        for place, levels in {"[data]": [Level({}, self.fixed)], **self.axes}.items():
            for name in dict.fromkeys(name for level in levels for name in level.values):
                if name in places:
                    raise InputError(
                        f"'{name}' is set twice: in {places[name]} and in {place}. Keep one."
                    )
                if name not in self.recipe.defaults and not self.recipe.takes_any:
                    with located(place.partition(" ")[0]):
                        raise unknown("parameter", name, self.recipe.defaults)
                places[name] = place

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def points(self) -> int:
        """The scenarios that are run, where each point of a prior is one."""
        levels = self.axes.get("[prior]", [Level({}, {})])
        each = sum(len(self.prior.points(level.values)) or 1 for level in levels)
        return self.__len__() // len(levels) * each

    def settings(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter of the generator: these, the fixed ones, and the defaults of the rest."""
        return {**self.recipe.defaults, **self.fixed, **values}

    def check(self, values: Mapping[str, Any]) -> Generator:
        """The generator with these parameters beside the fixed ones. Raises InputError."""
        return self.recipe.check({**self.fixed, **self.prior.central(values)})

    def factors_setting(self, names: Iterable[str]) -> set[str]:
        """The factors that bear these names, or that set parameters of these names."""
        wanted = set(names)
        found = wanted & set(self.factors)
        for place, levels in self.axes.items():
            if place != "scenarios" and any(wanted & level.values.keys() for level in levels):
                found |= levels[0].labels.keys()
        return found

    def matches(self, scenario: Scenario, condition: Mapping[str, Any]) -> bool:
        """Each entry names a factor or a parameter, and gives its level or a list of levels."""
        settings = self.settings(scenario.values)
        for name, wanted in condition.items():
            held = [table[name] for table in (scenario.labels, settings) if name in table]
            wanted = canonical(wanted)
            choices = [wanted, *(wanted if isinstance(wanted, list) else [])]
            if not any(is_same(value, choice) for value in held for choice in choices):
                return False
        return True

    def check_names(self, condition: Mapping[str, Any]) -> None:
        set_here = (name for levels in self.axes.values() for p in levels for name in p.values)
        known = dict.fromkeys([*self.factors, *self.fixed, *self.recipe.defaults, *set_here])
        for name in condition:
            if name not in known:
                raise unknown("factor", name, known)

    def no_match(self, condition: Mapping[str, Any]) -> InputError:
        wanted = ", ".join(f"{name} = {label_of(value)}" for name, value in condition.items())
        listed = [
            f"{name}: {', '.join(list(dict.fromkeys(str(p.labels[name]) for p in levels))[:20])}"
            for levels in self.axes.values()
            for name in condition
            if name in levels[0].labels
        ]
        choices = f" Use one of the levels ({'; '.join(listed)})." if listed else " Add one."
        return InputError(f"no scenario has {wanted}.{choices}")


def is_same(value: Any, wanted: Any) -> bool:
    if isinstance(value, str) and isinstance(wanted, int | float):
        return value == str(wanted)
    return value is not REQUIRED and bool(plain(value) == plain(wanted))
