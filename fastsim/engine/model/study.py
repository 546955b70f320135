"""A study resolved to plain data: what a run folder's manifest holds.

It is all that planning and summaries need, so a folder opens without the code that filled it.
"""

from collections.abc import Collection
from typing import Any

from msgspec import Struct

from fastsim.engine.model.tally import KEPT, Need


class Scenario(Struct, omit_defaults=True):
    """`id` hashes the generator's name and its non-default parameters.

    `key` hashes all that the tallies depend on: that, the seed, the generator's version, the truth
    and whether data sets are enumerated. Records under other keys are never mixed in.
    """

    id: str
    key: str
    labels: dict[str, Any]
    # Those that the factors set; the fixed ones stand with the generator.
    parameters: dict[str, Any]
    truth: dict[str, float] = {}
    # The id of its null scenario, which is its own if it is null; and the same for each method
    # that states a null of its own.
    null: str | None = None
    method_nulls: dict[str, str | None] = {}
    # In an exact run: how many data sets there are, and a bound on the probability left out.
    space: int | None = None
    neglected: float = 0.0

    @property
    def name(self) -> str:
        return describe_labels(self.labels)

    def null_for(self, method: str) -> str | None:
        return self.method_nulls.get(method, self.null)


class Component(Struct):
    """A generator or a method. `version` is a revision, a declared version or a fingerprint."""

    name: str
    version: str
    own: bool
    settings: dict[str, Any]
    # For a method, a hash of the above and of its label.
    key: str = ""


class Design(Struct, kw_only=True):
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
    generator: Component
    methods: dict[str, Component]
    factors: list[str]
    scenarios: list[Scenario]
    published: list[dict[str, Any]]
    # The study as a file would state it.
    definition: dict[str, Any]

    def size(self, scenario: Scenario) -> int:
        """The most data sets that a scenario can get."""
        return self.replicates if scenario.space is None else scenario.space

    def needs(self) -> dict[Need, str]:
        """Each tally of a scenario, and the key that it is stored under."""
        levels: list[float | str | None] = [None, *self.alpha]
        needs = [Need(method, None, level) for method in self.methods for level in levels]
        if self.compare_to is not None:
            others = [method for method in self.methods if method != self.compare_to]
            needs += [Need(method, self.compare_to, level) for method in others for level in levels]
        if self.keep_replicates:
            needs += [Need(method, None, KEPT) for method in self.methods]
        return {need: self.key(need) for need in needs}

    def key(self, need: Need) -> str:
        versus = "" if need.versus is None else self.methods[need.versus].key
        return f"{self.methods[need.method].key}/{versus}/{need.level or ''}"


def describe_labels(labels: dict[str, Any]) -> str:
    named = [f"{factor}={label}" for factor, label in labels.items() if label is not None]
    return ", ".join(named) or "the only scenario"


def renamed(labels: dict[str, Any], taken: Collection[str]) -> dict[str, Any]:
    """A factor that is named like one of a table's own columns becomes NAME_level there."""
    return {f"{name}_level" if name in taken else name: label for name, label in labels.items()}


def leading_columns(scenario: Scenario, taken: Collection[str] = ()) -> dict[str, Any]:
    return {"scenario": scenario.id, **renamed(scenario.labels, taken)}
