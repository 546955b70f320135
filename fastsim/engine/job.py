"""What a worker is told: the generator and methods of a study, and one scenario at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastsim.engine.define.recipes import Recipe


@dataclass(frozen=True)
class Analysis:
    """One method of a study.

    `term` names an estimate that a user's function leaves unnamed. `null` replaces the study's, for
    a method that tests another hypothesis.
    """

    recipe: Recipe
    options: Mapping[str, Any]
    built: Any = None
    term: str | None = None
    null: Any = None


@dataclass(frozen=True)
class Job:
    generator: Recipe
    methods: Mapping[str, Analysis]
    exact: bool = False

    @property
    def runs_own_code(self) -> bool:
        return self.generator.own or any(method.recipe.own for method in self.methods.values())


@dataclass(frozen=True)
class Case:
    """One scenario. `key` names its tallies and `stream` its random numbers."""

    key: str
    name: str
    stream: int
    parameters: Mapping[str, Any]
    truth: Mapping[str, float]
    # What an unnamed estimate is called.
    term: str
