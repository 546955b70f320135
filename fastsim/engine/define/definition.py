"""A study's definition, checked and resolved into a design and the job that workers run."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec

from fastsim.core.errors import InputError, located, unknown
from fastsim.core.parameters import build, parameters_of
from fastsim.core.streams import digest, stream_key
from fastsim.engine.define.grid import Grid, Point, factor_points, find_nulls
from fastsim.engine.define.published import match_published
from fastsim.engine.define.recipes import BuiltIn, Own, Recipe, Workshop, plain
from fastsim.engine.define.settings import Settings
from fastsim.engine.define.truth import resolve_truth, unnamed_term
from fastsim.engine.job import Analysis, Case, Job
from fastsim.engine.model.study import Component, Design, Scenario, describe_labels

MOST_METHODS = 1000
MOST_CELLS = 500_000
_SECTIONS = ("data", "methods", "vary", "scenarios", "null", "truth", "reference")
_LARGEST_SPACE = 10**15


class Plan:
    """Everything that can be wrong with a definition is found here, before any work."""

    def __init__(self, definition: Mapping[str, Any], workshop: Workshop) -> None:
        self.definition = definition
        scalars = parameters_of(Settings)
        for key in definition:
            if key not in scalars and key not in _SECTIONS:
                raise unknown("key", key, [*scalars, *_SECTIONS])
        _check_placement(definition)
        self.settings = build(Settings, {k: v for k, v in definition.items() if k in scalars})
        if "data" not in definition:
            raise InputError('[data] is missing. Add it, with generator = "NAME" below it.')
        with located("[data]"):
            self.recipe, fixed = workshop.split("generator", definition["data"])
            _take_version(self.recipe, fixed)
        self.grid = Grid(
            self.recipe, fixed, definition.get("vary", {}), definition.get("scenarios")
        )
        self.points = list(self.grid)
        self.methods = _methods(definition.get("methods"), workshop, self.recipe)
        if (cells := len(self.points) * len(self.methods)) > MOST_CELLS:
            raise InputError(
                f"scenarios times methods come to {cells:,}, and the limit is {MOST_CELLS:,}. "
                "Split the study."
            )
        versus = self.settings.compare_to
        if versus is not None and versus not in self.methods:
            with located("compare_to"):
                raise unknown("method", versus, self.methods)
        self.scenarios, self._terms = self._scenarios()
        self._match_nulls()
        with located("reference"):
            self.published = match_published(
                definition.get("reference", []), self.grid.factors, self.scenarios, [*self.methods]
            )

    def _scenarios(self) -> tuple[list[Scenario], list[str]]:
        scenarios: dict[str, Scenario] = {}
        terms = []
        for point in self.points:
            name = describe_labels(point.labels)
            with located(f"scenario {name}" if point.labels else "[data]"):
                truth, term = self._truth(point)
            id_ = digest(self.recipe.name, self._essential(point)).hex()[:12]
            if id_ in scenarios:
                raise InputError(
                    f"the scenarios ({scenarios[id_].name}) and ({name}) have the same "
                    "parameters. Remove one of them."
                )
            scenarios[id_] = Scenario(id_, "", point.labels, plain(point.values), truth)
            terms.append(term)
        return list(scenarios.values()), terms

    def null_of(self, method: str) -> Any:
        own = self.methods[method].null
        return self.definition.get("null") if own is None else own

    def _match_nulls(self) -> None:
        def ids(null: Any) -> list[str | None]:
            found = find_nulls(self.grid, self.points, null)
            return [None if k is None else self.scenarios[k].id for k in found]

        with located("null"):
            for scenario, null in zip(
                self.scenarios, ids(self.definition.get("null")), strict=True
            ):
                scenario.null = null
        for label, method in self.methods.items():
            if method.null is not None:
                with located(f"[methods.{label}] null"):
                    for scenario, null in zip(self.scenarios, ids(method.null), strict=True):
                        scenario.method_nulls[label] = null
        for scenario in self.scenarios if self.settings.size_adjusted else []:
            if not any(map(scenario.null_for, self.methods)):
                raise InputError(
                    f"size_adjusted: the scenario {scenario.name} has no null scenario that agrees "
                    "with it on the other factors. Add one, and name it as in null = { shift = 0 }."
                )

    def _essential(self, point: Point) -> dict[str, Any]:
        return self.recipe.essential(self.grid.fixed | point.values)

    def _truth(self, point: Point) -> tuple[dict[str, float], str]:
        """Also checks the parameters. Returns the name of an unnamed estimate too."""
        values = self.grid.fixed | point.values
        built = self.recipe.build(values)
        if isinstance(self.recipe, Own):
            stated = resolve_truth(self.recipe.declared_truth, self.recipe.defaults, values)
        else:
            stated = {k: float(v) for k, v in built.truth.items() if math.isfinite(v)}
        with located("[truth]"):
            own = resolve_truth(self.definition.get("truth"), self.recipe.defaults, values)
        return stated | own, unnamed_term(own, stated)

    def job(self, exact: bool = False) -> Job:
        return Job(self.recipe, self.methods, exact)

    def case(self, index: int, seed: int, exact: bool = False) -> Case:
        scenario, point, term = self.scenarios[index], self.points[index], self._terms[index]
        source = "exact" if exact else seed
        key = digest(source, scenario.id, self.recipe.version, scenario.truth, term).hex()[:16]
        stream = stream_key(seed, self.recipe.name, self._essential(point))
        return Case(
            key, scenario.name, stream, self.grid.fixed | point.values, scenario.truth, term
        )

    def probe(self, point: Point, *stream: Any) -> Case:
        """A scenario outside the grid, on streams set apart by `stream`."""
        self.recipe.build(values := self.grid.fixed | point.values)
        key = stream_key(*stream, self.recipe.name, self._essential(point))
        return Case(f"{key:x}", describe_labels(point.labels), key, values, {}, unnamed_term())

    def design(
        self, replicates: int | None = None, seed: int | None = None, exact: bool = False
    ) -> tuple[Design, list[Case]]:
        changes = {
            k: v for k, v in {"replicates": replicates, "seed": seed}.items() if v is not None
        }
        settings = self.settings
        checked = build(
            Settings, {"replicates": settings.replicates, "seed": settings.seed} | changes
        )
        settings = replace(settings, replicates=checked.replicates, seed=checked.seed)
        cases = [self.case(k, settings.seed, exact) for k in range(len(self.scenarios))]
        scenarios = [
            msgspec.structs.replace(scenario, key=case.key)
            for scenario, case in zip(self.scenarios, cases, strict=True)
        ]
        if exact:
            self._enumerate(scenarios, cases)
        design = Design(
            title=settings.title,
            description=settings.description,
            seed=settings.seed,
            replicates=settings.replicates,
            alpha=settings.alphas,
            compare_to=settings.compare_to,
            keep_replicates=settings.keeps and not exact,
            size_adjusted=settings.size_adjusted,
            target_mcse=None if exact else settings.target_mcse,
            exact=exact,
            bradley=settings.bradley,
            level=settings.level,
            measures=settings.shown_measures,
            generator=_component(self.recipe, self.grid.fixed),
            methods={
                k: _component(m.recipe, m.options, k, m.term) for k, m in self.methods.items()
            },
            factors=self.grid.factors,
            scenarios=scenarios,
            published=self.published,
            definition=plain(
                {k: v for k, v in self.definition.items() if k != "reference"} | changes
            ),
        )
        return design, cases

    def _enumerate(self, scenarios: list[Scenario], cases: list[Case]) -> None:
        if self.settings.size_adjusted:
            raise InputError("an exact run has no size-adjusted power. Remove size_adjusted.")
        for label, method in self.methods.items():
            if isinstance(method.recipe, Own) and method.recipe.takes_rng:
                raise InputError(
                    f"the method '{label}' takes rng, so its rates cannot be exact. Simulate "
                    "instead."
                )
        for scenario, case in zip(scenarios, cases, strict=True):
            space = None if self.recipe.own else self.recipe.build(case.parameters).sample_space
            if space is None:
                raise InputError(
                    f"the data sets of '{self.recipe.name}' cannot be enumerated for {case.name}, "
                    "so there is no exact run. Simulate instead."
                )
            if space.size > _LARGEST_SPACE:
                raise too_many(space.size, case.name, f"over the limit of {_LARGEST_SPACE:.0e}")
            scenario.space, scenario.neglected = space.size, float(space.neglected)


def too_many(count: int, where: str, why: str) -> InputError:
    shown = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
    return InputError(
        f"an exact run of {where} sums over {shown} data sets, {why}. Use smaller samples, or "
        "simulate instead."
    )


def _check_placement(definition: Mapping[str, Any]) -> None:
    """In TOML a key below a [header] belongs to that table, which is easily overlooked."""
    methods = definition.get("methods")
    tables = {"[data]": definition.get("data"), "[vary]": definition.get("vary")}
    if isinstance(methods, Mapping):
        tables |= {f"[methods.{label}]": table for label, table in methods.items()}
    for key in ("replicates", "seed"):
        for place, table in tables.items():
            if key not in definition and isinstance(table, Mapping) and key in table:
                raise InputError(f"'{key}' stands under {place}. Move it above the first [table].")


def _take_version(recipe: Recipe, values: dict[str, Any]) -> None:
    if isinstance(recipe, Own) and "version" in values and "version" not in recipe.defaults:
        recipe.version = f"version {values.pop('version')}{recipe.blocks}"


def _component(recipe: Recipe, values: Mapping[str, Any], *more: Any) -> Component:
    settings = recipe.essential(values)
    key = digest(recipe.name, recipe.version, settings, *more).hex()[:12] if more else ""
    return Component(recipe.name, recipe.version, recipe.own, settings, key)


def _methods(given: Any, workshop: Workshop, generator: Recipe) -> dict[str, Analysis]:
    if not isinstance(given, Mapping) or not given:
        raise InputError('there is no method. Add [methods.NAME], with method = "..." below it.')
    methods: dict[str, Analysis] = {}
    for name, section in given.items():
        with located(f"[methods.{name}]"):
            recipe, options = workshop.split("method", section)
            _take_version(recipe, options)
            for suffix, values in _variants(recipe, options):
                label = f"{name}{suffix}"
                if label in methods or not label:
                    raise InputError(f"each method needs a name of its own, and '{label}' is not.")
                methods[label] = _analysis(recipe, values, generator)
        if len(methods) > MOST_METHODS:
            raise InputError(f"there are over {MOST_METHODS:,} methods. Split the study.")
    return methods


def _variants(recipe: Recipe, options: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    vary = options.pop("vary", {})
    if not isinstance(vary, Mapping):
        raise InputError("'vary' must be a table of options, each with a list of levels.")
    axes = [factor_points(name, levels, recipe) for name, levels in vary.items()]
    if math.prod(map(len, axes)) > MOST_METHODS:
        raise InputError(f"'vary' makes over {MOST_METHODS:,} methods. Use fewer levels.")
    variants = []
    for levels in itertools.product(*axes):
        values = dict(options)
        for level in levels:
            for name in level.values.keys() & values.keys():
                raise InputError(f"'{name}' is set twice: in the method and in its vary. Keep one.")
            values |= level.values
        shown = [(name, label) for level in levels for name, label in level.labels.items()]
        named = ",".join(f"{k}={str(v).lower() if isinstance(v, bool) else v}" for k, v in shown)
        variants.append((f"[{named}]" if named else "", values))
    return variants


def _analysis(recipe: Recipe, options: dict[str, Any], generator: Recipe) -> Analysis:
    term, null = None, None if "null" in recipe.defaults else options.pop("null", None)
    if recipe.own and "term" in options:
        term = str(options["term"] if "term" in recipe.defaults else options.pop("term"))
    if isinstance(recipe, BuiltIn) and isinstance(generator, BuiltIn):
        taken, drawn = recipe.cls.kind.name, generator.cls.kind.name
        if taken != drawn:
            raise InputError(
                f"'{recipe.name}' analyses {taken}, but '{generator.name}' draws {drawn}. Choose "
                "a method of the generator's family: see `fastsim list`."
            )
    return Analysis(recipe, options, recipe.build(options), term, null)
