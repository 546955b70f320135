"""The resolved study: every scenario and method spelt out, with the keys of their tallies.

Its stored form is a run folder's manifest. That is plain data and all that a summary needs, so a
folder opens without the code that filled it.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

from msgspec import UNSET, Struct
from msgspec.structs import replace

from fastsim.core.streams import digest
from fastsim.engine.model.hypotheses import Hypotheses
from fastsim.engine.model.looks import Looks
from fastsim.engine.model.points import Point
from fastsim.engine.model.recipe import Recipe
from fastsim.engine.model.tally import CUTS, FAMILY, KEPT, TRUTH, Need
from fastsim.engine.model.terms import UNNAMED

# The default of a field that only a run needs. A study that was read from a folder lacks it.
_NOT_STORED: Any = UNSET


# In place of a method's label, which is never empty.
EVERY_METHOD = ""
# With "prior", each point of a prior has a value of its own.
Source = Literal["stated", "generator", "large-sample", "prior", "none"]


class Estimand(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a method's estimate of a term is judged against. Without a value, `why` may say why."""

    value: float | None
    source: Source
    why: str = ""


class Scenario(Struct, omit_defaults=True, gc=False):
    """One setting of the generator's parameters.

    `id` hashes the generator's name and its non-default parameters. `key` hashes all that the
    tallies depend on: the id, the seed, the generator's version, the truth, and whether data sets
    are enumerated. Records under other keys are never mixed in.

    `truth` is what each method's first tally judges terms of these names against. What a term is
    really judged against is its `estimand`, which is in no scenario's key.
    """

    id: str
    key: str
    labels: dict[str, Any]
    # Those that the factors set, as JSON values. The fixed ones stand with the generator.
    parameters: dict[str, Any]
    truth: dict[str, float] = {}
    # By method and term, where `truth` does not stand or was stated.
    estimands: dict[str, dict[str, Estimand]] = {}
    # For each step test whose cuts are tallied, those at which there is a step.
    steps: dict[str, list[str]] = {}
    # The id of its null scenario, which is its own if it is null; and the same for each method
    # that states a null of its own.
    null: str | None = None
    method_nulls: dict[str, str | None] = {}
    # In an exact run: how many data sets there are, and a bound on the probability left out.
    space: int | None = None
    neglected: float = 0.0
    # If it is one of those that stand for a scenario with a prior.
    point: Point | None = None
    # The parameters as they were given, the name of an estimate that a method leaves unnamed, and
    # the key of the random stream.
    values: dict[str, Any] = _NOT_STORED
    term: str = _NOT_STORED
    stream: int = _NOT_STORED

    @property
    def levels(self) -> dict[str, Any]:
        """Of the factors, and at a point of a prior, of its parameters."""
        return self.labels | (self.point.values if self.point else {})

    @property
    def name(self) -> str:
        return describe_labels(self.levels)

    def size(self, replicates: int) -> int:
        """The most data sets that it gets in a study of so many replicates."""
        if self.space is not None:
            return self.space
        return self.point.share(replicates) if self.point else replicates

    def null_for(self, method: str) -> str | None:
        return self.method_nulls.get(method, self.null)

    def estimand(self, method: str, term: str) -> Estimand:
        """A method's own truth may leave out the prefix of a term, or the name of its only one."""
        if own := self.estimands.get(method):
            if term in own:
                return own[term]
            for name in (term.partition(":")[2], UNNAMED):
                if name in own and own[name].source == "stated":
                    return own[name]
        if found := self.estimands.get(EVERY_METHOD, {}).get(term):
            return found
        value = self.truth.get(term)
        return Estimand(value, "none" if value is None else "generator")

    def contrast(self, method: str, weights: Mapping[str, float]) -> float | None:
        """The true value of a weighted sum of terms, if it has some and each of them has one."""
        parts = [(weight, self.estimand(method, term).value) for term, weight in weights.items()]
        known = [weight * value for weight, value in parts if value is not None]
        return math.fsum(known) if known and len(known) == len(parts) else None

    def changed_truth(self, method: str, term: str) -> float | None:
        """The estimand, if there is one and the method's first tally was not judged against it."""
        value = self.estimand(method, term).value
        return None if value == self.truth.get(term) else value

    def changes(self, method: str) -> dict[str, float]:
        """All that `changed_truth` goes by, for terms that are not known yet."""
        shared = self.estimands.get(EVERY_METHOD, {}).items()
        entries = {t: e for t, e in shared if e.value != self.truth.get(t)}
        entries |= self.estimands.get(method, {})
        return {term: e.value for term, e in entries.items() if e.value is not None}

    def nulls(
        self, method: str, hypotheses: Hypotheses, terms: Iterable[str]
    ) -> dict[str, bool | None]:
        """Whether each term's hypothesis is true, or None where its true value is not known."""
        values = {term: self.estimand(method, term).value for term in terms}
        return {t: None if x is None else hypotheses.is_null(x) for t, x in values.items()}

    def stated_values(self, method: str) -> dict[str, float | None]:
        """All that stands in place of `truth` for a method."""
        entries = self.estimands.get(EVERY_METHOD, {}) | self.estimands.get(method, {})
        return {term: entry.value for term, entry in entries.items()}

    def unit(self, need: Need, key: str) -> tuple[str, str]:
        """What a tally is stored under. One that goes by true values has their hash in its key."""
        if need.aspect not in (TRUTH, CUTS, FAMILY):
            return self.key, key
        facts: Any = {TRUTH: self.changes, CUTS: self.steps.get, FAMILY: self.stated_values}
        known = [facts[need.aspect](method) for method in need[:2] if method is not None]
        return self.key, f"{key} {digest(known).hex()[:12]}" if any(known) else key


class Component(Struct):
    """A generator or a method. `version` is a revision, a declared version or a fingerprint."""

    name: str
    version: str
    # Whether the user wrote it. This words messages and reports, and decides nothing.
    own: bool
    # The parameters that differ from their defaults, as JSON values.
    settings: dict[str, Any]
    # For a method, a hash of the above and of its label.
    key: str = ""
    # Its code, its parameters as they were given, and a method's own name for an unnamed estimate.
    recipe: Recipe = _NOT_STORED
    values: dict[str, Any] = _NOT_STORED
    term: str | None = _NOT_STORED
    # A method's `merge_categories`, which are among its settings too.
    merge: tuple[tuple[int, ...], ...] | None = _NOT_STORED
    # A method's interim looks, which are among its settings too.
    looks: Looks | None = None
    # What a method tests of single terms, all of which follows from its settings.
    hypotheses: Hypotheses = Hypotheses()

    def set_key(self, label: str) -> None:
        self.key = digest(self.name, self.version, self.settings, label, self.term).hex()[:12]


class OwnMeasure(Struct):
    """A user's own measure: the fingerprint of its function, and the start of its docstring."""

    version: str
    about: str = ""
    needs_truth: bool = False


class ResolvedStudy(Struct, kw_only=True):
    title: str
    description: str
    seed: int
    replicates: int
    alpha: list[float]
    compare_to: str | None
    keep_replicates: bool
    size_adjusted: bool
    target_mcse: float | None
    exact: bool
    bradley: str
    level: float
    measures: list[str]
    own_measures: dict[str, OwnMeasure] = {}
    # Whether a failed test counts as one that does not reject.
    accepts_failures: bool = False
    # The methods that have a tally of each aspect.
    aspects: dict[str, list[str]] = {}
    # Whether terms of different names, and size-adjusted powers, are paired. Not in older folders.
    pairs_all: bool = False
    generator: Component
    methods: dict[str, Component]
    factors: list[str]
    # Those that are run. With a prior they are its points, and `averaged` has those that are shown.
    scenarios: list[Scenario]
    averaged: list[Scenario] = []
    published: list[dict[str, Any]]
    # The study as a file would state it.
    definition: dict[str, Any]
    # The caller's `np.errstate`, under which users' functions run wherever they do.
    errors: dict[str, Any] = _NOT_STORED
    # The seconds that a user's function may take for a replicate, and whether a crash is counted.
    time_limit: float | None = _NOT_STORED
    counts_crashes: bool = _NOT_STORED

    @property
    def recipes(self) -> list[Recipe]:
        return [self.generator.recipe, *(method.recipe for method in self.methods.values())]

    @property
    def needs_process(self) -> bool:
        return any(recipe.needs_process for recipe in self.recipes)

    @property
    def shown(self) -> list[Scenario]:
        """The scenarios as the user stated them."""
        return self.averaged or self.scenarios

    def points(self) -> dict[str, list[Scenario]]:
        """By the id of each scenario that is shown, those that are run for it."""
        found: dict[str, list[Scenario]] = {}
        for scenario in self.scenarios:
            found.setdefault(scenario.point.of if scenario.point else scenario.id, []).append(
                scenario
            )
        return found

    def size(self, scenario: Scenario) -> int:
        return scenario.size(self.replicates)

    def needs(self) -> dict[Need, str]:
        """Each tally of a scenario, and the key that it is stored under."""
        levels: list[float | str | None] = [None, *self.alpha]
        needs = [Need(method, None, level) for method in self.methods for level in levels]
        if self.compare_to is not None:
            others = [method for method in self.methods if method != self.compare_to]
            needs += [self.paired(method, level) for method in others for level in levels]
        for aspect, methods in self.aspects.items():
            at = self.alpha if aspect in (CUTS, FAMILY) else [None]
            needs += [Need(m, None, level, aspect=aspect) for m in methods for level in at]
            if (versus := self.compare_to) is not None and (aspect == TRUTH or versus in methods):
                others = [m for m in (self.methods if aspect == TRUTH else methods) if m != versus]
                accepts = self.accepts_failures and aspect == FAMILY
                needs += [Need(m, versus, level, accepts, aspect) for m in others for level in at]
        of_estimates = [need for need in needs if need.level is None]
        needs += [n._replace(stop=a) for n in of_estimates for a in self.further_stops(*n[:2])]
        if self.keep_replicates:
            needs += [Need(method, None, KEPT) for method in self.methods]
        return {need: self.key(need) for need in needs}

    def further_stops(self, method: str, versus: str | None = None) -> list[float]:
        """The α's after the first, if these methods' estimates depend on α."""
        has_looks = self.methods[method].looks or self.methods[versus or method].looks
        return self.alpha[1:] if has_looks else []

    def note_changes(self) -> None:
        """List the methods whose true values call for a tally of their own."""
        changing = [s for s in self.scenarios if s.estimands]
        self.aspects[TRUTH] = [m for m in self.methods if any(s.changes(m) for s in changing)]
        # A user's own method may turn out to test several terms.
        has_truths = any(s.truth or s.estimands for s in self.scenarios)
        self.aspects[FAMILY] = [
            label
            for label, m in self.methods.items()
            if m.hypotheses.adjust or (m.own and has_truths and not m.looks)
        ]

    def paired(self, method: str, level: float | str | None) -> Need:
        return Need(method, self.compare_to, level, self.accepts_failures and level is not None)

    def key(self, need: Need) -> str:
        versus = "" if need.versus is None else self.methods[need.versus].key
        level = f"{need.level or ''}{' accept' * need.accepts_failures}{need.aspect}"
        level += f"@{need.stop}" if need.stop else ""
        return f"{self.methods[need.method].key}/{versus}/{level}"

    def stored(self) -> "ResolvedStudy":
        """Without the fields that only a run needs."""

        def stored(part: Component) -> Component:
            return replace(part, recipe=UNSET, values=UNSET, term=UNSET, merge=UNSET)

        def bare(scenarios: list[Scenario]) -> list[Scenario]:
            return [replace(s, values=UNSET, term=UNSET, stream=UNSET) for s in scenarios]

        return replace(
            self,
            errors=UNSET,
            time_limit=UNSET,
            counts_crashes=UNSET,
            generator=stored(self.generator),
            methods={label: stored(method) for label, method in self.methods.items()},
            scenarios=bare(self.scenarios),
            averaged=bare(self.averaged),
        )

    def for_workers(self) -> "ResolvedStudy":
        """Without what grows with the grid: a worker is sent its scenarios chunk by chunk."""
        return replace(self, scenarios=[], averaged=[], published=[], definition={})


def describe_labels(labels: dict[str, Any]) -> str:
    named = [f"{factor}={label}" for factor, label in labels.items() if label is not None]
    return ", ".join(named) or "the only scenario"


def renamed(labels: dict[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """A factor that is named like one of a table's own columns becomes NAME_level there."""
    return {f"{name}_level" if name in taken else name: label for name, label in labels.items()}


def leading_columns(scenario: Scenario, taken: Collection[str] = ()) -> dict[str, Any]:
    return {"scenario": scenario.id, **renamed(scenario.labels, taken)}
