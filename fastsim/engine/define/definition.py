"""A study's definition, checked, and resolved for a run with given replicates and a given seed."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from fastsim.core.errors import InputError, located, unknown
from fastsim.core.parameters import build, parameters_of
from fastsim.core.protocols import Method
from fastsim.core.term_tests import NO_TERMS
from fastsim.engine.define import looks
from fastsim.engine.define.estimands import Estimands, Estimator
from fastsim.engine.define.grid import Grid, factor_levels
from fastsim.engine.define.hypotheses import read_hypotheses, take_adjust, take_term
from fastsim.engine.define.margins import check_takes_margin, match_margins
from fastsim.engine.define.nulls import find_nulls, stated_nulls
from fastsim.engine.define.own_measures import read_measures
from fastsim.engine.define.published import match_published
from fastsim.engine.define.recipes import CodeRecipe, RecipeLoader, plain
from fastsim.engine.define.routes import MERGE, checked_merge, routes_for, routes_to
from fastsim.engine.define.scenarios import Scenarios
from fastsim.engine.define.settings import Settings, check_measures
from fastsim.engine.model import keys
from fastsim.engine.model.study import Component, ResolvedStudy, Scenario
from fastsim.engine.model.tally import CUTS, WIDTH

MOST_METHODS = 1000
MOST_CELLS = 500_000
_SECTIONS = (
    "data",
    "methods",
    "vary",
    "prior",
    "scenarios",
    "null",
    "truth",
    "reference",
    "measures",
)
_LARGEST_SPACE = 10**15


class Definition:
    """Everything that can be wrong with a definition is found here, before any work.

    `stated` is the study as a file would state it, and `recipe` is its generator's.
    """

    def __init__(self, stated: Mapping[str, Any], loader: RecipeLoader) -> None:
        self.stated, self.loader = stated, loader
        scalars = parameters_of(Settings)
        for key in stated:
            if key not in scalars and key not in _SECTIONS:
                raise unknown("key", key, [*scalars, *_SECTIONS])
        _check_placement(stated)
        self.settings = build(Settings, {k: v for k, v in stated.items() if k in scalars})
        if "data" not in stated:
            raise InputError('[data] is missing. Add it, with generator = "NAME" below it.')
        with located("[data]"):
            self.recipe, fixed = loader.split("generator", stated["data"])
        self.grid = Grid(self.recipe, fixed, stated, stated_nulls(stated))
        if self.grid.prior.laws:
            self.settings.check_with_prior()
        self.measures, self.own_measures = read_measures(
            stated.get("measures"), loader, self.grid.factors
        )
        check_measures(self.measures, self.own_measures)
        self.methods: dict[str, Component] = {}
        # The null hypothesis of each method that states one of its own.
        self._method_nulls: dict[str, Any] = {}
        self._estimators: dict[str, Estimator] = {}
        self._add_methods(stated.get("methods"))
        self.settings.check_watchable([_component(self.recipe, {}), *self.methods.values()])
        if (cells := self.grid.points * len(self.methods)) > MOST_CELLS:
            raise InputError(
                f"scenarios times methods come to {cells:,}, and the limit is {MOST_CELLS:,}. "
                "Split the study."
            )
        versus = self.settings.compare_to
        if versus is not None and versus not in self.methods:
            with located("compare_to"):
                raise unknown("method", versus, self.methods)
        estimands = Estimands(self._estimators, self.recipe.defaults)
        self.scenarios = Scenarios(self.grid, stated.get("truth"), estimands)
        looks.check_scenarios(self.methods, self.recipe.kind, self.grid, self.scenarios.run)
        self._aspects = self._further_tallies()
        self._match_nulls()
        self.scenarios.pass_on_nulls()
        with located("reference"):
            self.published = match_published(
                stated.get("reference", []),
                self.grid.factors,
                self.scenarios,
                [*self.methods],
                self.measures,
            )

    def _add_methods(self, given: Any) -> None:
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                'there is no method. Add [methods.NAME], with method = "..." below it.'
            )
        for name, section in given.items():
            with located(f"[methods.{name}]"):
                recipe, options = self.loader.split("method", section)
                for suffix, values in _variants(recipe, options):
                    self._add_method(f"{name}{suffix}", recipe, values)
            if len(self.methods) > MOST_METHODS:
                raise InputError(f"there are over {MOST_METHODS:,} methods. Split the study.")

    def _add_method(self, label: str, recipe: CodeRecipe, options: dict[str, Any]) -> None:
        if label in self.methods or not label:
            raise InputError(f"each method needs a name of its own, and '{label}' is not.")
        if "null" not in recipe.defaults and (null := options.pop("null", None)) is not None:
            self._method_nulls[label] = null
        term, terms = take_term(recipe, options)
        stated, merge = (
            None if recipe.takes_any or key in recipe.defaults else options.pop(key, None)
            for key in ("truth", MERGE)
        )
        merge = None if merge is None else checked_merge(merge)
        taken, drawn = recipe.kind, self.recipe.kind
        routes = routes_for(taken, drawn, merge)
        if taken and drawn and not routes:
            raise InputError(
                f"'{recipe.name}' analyses {' or '.join(routes_to(taken))}, but "
                f"'{self.recipe.name}' draws {drawn.name}, which do not hold what it needs. "
                f"`fastsim list {recipe.name}` names the generators that it runs on."
            )
        of_looks, adjust = looks.take_keys(recipe, options), take_adjust(recipe, options)
        check_takes_margin(recipe, options)
        checked = recipe.check(options)
        built = checked if isinstance(checked, Method) else None
        method = self.methods[label] = _component(recipe, options, term)
        method.version, method.merge = recipe.version_for(checked), merge
        method.settings |= {MERGE: plain(merge)} if merge else {}
        method.settings |= {"adjust": adjust} if adjust else {}
        method.settings |= {"term": list(terms)} if terms and term is None else {}
        alphas, settings = self.settings.alphas, recipe.defaults | options
        method.hypotheses = read_hypotheses(adjust, terms, of_looks, settings, built)
        method.settings |= {"adjusted sides": 1} if method.hypotheses.sides == 1 else {}
        method.looks = looks.read_looks(of_looks, settings, built, max(alphas))
        if method.looks:
            looks.check_order(routes, self.recipe, recipe.name)
            if self.settings.size_adjusted:
                raise InputError(
                    "size_adjusted moves one critical value, and 'looks' have a bound for each. "
                    "Remove size_adjusted, and read the size from the null scenarios."
                )
            method.settings = looks.settings_of(method.looks, alphas) | method.settings
        method.set_key(label)
        route = routes[0] if drawn else None
        estimator = self._estimators[label] = Estimator(built, route, stated, method.hypotheses)
        estimator.finds_cuts = self._wants_cuts and estimator.overrides("_cut_p_values")
        if adjust and not (route or recipe.own or estimator.overrides("_separately")):
            raise InputError(NO_TERMS)
        if estimator.finds_cuts and method.looks:
            raise InputError("the measures of cuts have no meaning with 'looks'. Leave out either.")

    @property
    def _wants_cuts(self) -> bool:
        return not {keys.RIGHT_CUTS, keys.WRONG_CUT}.isdisjoint(self.measures)

    def _further_tallies(self) -> dict[str, list[str]]:
        """The methods that need one for each measure that is asked for."""
        found = {WIDTH: [*self.methods]} if "interval_width" in self.measures else {}
        if self._wants_cuts:
            found[CUTS] = [k for k in self.methods if any(k in s.steps for s in self.scenarios.run)]
            if not found[CUTS]:
                raise InputError(
                    "measures: cuts are found by a step test, on tables whose steps are known. Add "
                    "one; and with a generator of your own, state each step, as in [truth] "
                    '"cut[1,2]" = 0.8.'
                )
        return found

    def null_of(self, method: str) -> Any:
        return self._method_nulls.get(method, self.stated.get("null"))

    def _match_nulls(self) -> None:
        with located("null"):
            nulls = find_nulls(self.grid, self.scenarios, self.stated.get("null"))
        for scenario, null in zip(self.scenarios, nulls, strict=True):
            scenario.null = null
        for label, stated in self._method_nulls.items():
            with located(f"[methods.{label}] null"):
                nulls = find_nulls(self.grid, self.scenarios, stated)
            for scenario, null in zip(self.scenarios, nulls, strict=True):
                scenario.method_nulls[label] = null
        # For each method with a margin, the ids of the scenarios whose true value is beyond it.
        self.beyond_margin = match_margins(self.grid, self.scenarios, self._estimators)
        for scenario in self.scenarios if self.settings.size_adjusted else []:
            if not any(map(scenario.null_for, self.methods)):
                named = "and name it as in null = { shift = 0 }"
                cure = "whose true value is on the margin" if self.beyond_margin else named
                raise InputError(
                    f"size_adjusted: the scenario {scenario.name} has no null scenario that agrees "
                    f"with it on the other factors. Add one, {cure}."
                )

    def resolve(
        self, replicates: int | None = None, seed: int | None = None, exact: bool = False
    ) -> ResolvedStudy:
        changes = {
            k: v for k, v in {"replicates": replicates, "seed": seed}.items() if v is not None
        }
        settings = self.settings
        checked = build(
            Settings, {"replicates": settings.replicates, "seed": settings.seed} | changes
        )
        settings = replace(settings, replicates=checked.replicates, seed=checked.seed)
        scenarios = self.scenarios.keyed(settings.seed, exact)
        if exact:
            self._enumerate(scenarios)
        study = ResolvedStudy(
            title=settings.title,
            description=settings.description,
            seed=settings.seed,
            replicates=settings.replicates,
            alpha=settings.alphas,
            compare_to=settings.compare_to,
            keep_replicates=settings.keeps(self.measures) and not exact,
            size_adjusted=settings.size_adjusted,
            target_mcse=None if exact else settings.target_mcse,
            exact=exact,
            bradley=settings.bradley,
            level=settings.level,
            measures=self.measures,
            own_measures={name: own.described for name, own in self.own_measures.items()},
            accepts_failures=settings.failures == "accept",
            aspects=dict(self._aspects),
            pairs_all=True,
            generator=_component(self.recipe, self.grid.fixed),
            methods={label: structs.replace(method) for label, method in self.methods.items()},
            factors=self.grid.factors,
            scenarios=scenarios,
            averaged=[structs.replace(s) for s in self.scenarios] if self.scenarios.points else [],
            published=self.published,
            definition=plain({k: v for k, v in self.stated.items() if k != "reference"} | changes),
            errors={**np.geterr(), "call": np.geterrcall()},
            time_limit=settings.time_limit,
            counts_crashes=settings.on_crash == "count",
        )
        study.note_changes()
        return study

    def _enumerate(self, scenarios: list[Scenario]) -> None:
        if self.settings.size_adjusted:
            raise InputError("an exact run has no size-adjusted power. Remove size_adjusted.")
        if any(law.at_score for law in self.grid.prior.laws.values()):
            raise InputError(
                "an exact run cannot sum over a continuous prior. Give `values` with `weights`, or "
                "simulate instead."
            )
        for label, method in self.methods.items():
            if method.looks:
                raise InputError(
                    f"the method '{label}' has 'looks', and an exact run has no order of entry. "
                    "Simulate instead."
                )
            if method.recipe.takes_rng:
                raise InputError(
                    f"the method '{label}' takes rng, so its rates cannot be exact. Simulate "
                    "instead."
                )
        for scenario in scenarios:
            space = self.grid.check(scenario.values).sample_space
            if space is None:
                raise InputError(
                    f"the data sets of '{self.recipe.name}' cannot be enumerated for "
                    f"{scenario.name}, so there is no exact run. Simulate instead."
                )
            if space.size > _LARGEST_SPACE:
                why = f"over the limit of {_LARGEST_SPACE:.0e}"
                raise too_many(space.size, scenario.name, why)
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
    tables["[prior]"] = definition.get("prior")
    if isinstance(methods, Mapping):
        tables |= {f"[methods.{label}]": table for label, table in methods.items()}
    for key in ("replicates", "seed"):
        for place, table in tables.items():
            if key not in definition and isinstance(table, Mapping) and key in table:
                raise InputError(f"'{key}' stands under {place}. Move it above the first [table].")


def _component(recipe: CodeRecipe, values: dict[str, Any], term: str | None = None) -> Component:
    settings = recipe.essential(values)
    identity = recipe.name, recipe.version, recipe.own
    return Component(*identity, settings, "", recipe, values, term, merge=None)


def _variants(recipe: CodeRecipe, options: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    vary = options.pop("vary", {})
    if not isinstance(vary, Mapping):
        raise InputError("'vary' must be a table of options, each with a list of levels.")
    axes = [factor_levels(name, levels, recipe) for name, levels in vary.items()]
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
