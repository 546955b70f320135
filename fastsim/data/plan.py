"""What every plan says of its pilot: its hypothesis, the noise in its effect, and its warnings.

A family drafts a study with a null and a fitted level of one factor. The rest is added here.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.data.subjects import is_taken
from fastsim.display.cautions import with_cautions

_WITHOUT_NOISE = "without-noise"
# A share above this is stated, but is too near the fitted effect to need a scenario of its own.
_LARGEST_SHARE = 0.95
_MOST_ROWS = 1000


@dataclass(frozen=True)
class Evidence:
    """The pilot's own test of what the plan tests, as a chi-square statistic."""

    statistic: float
    df: int
    p_value: float

    @classmethod
    def of(cls, test: Mapping[Any, Any]) -> "Evidence":
        """From a record of `Fit.tests`."""
        return cls(float(test["statistic"]), int(test["df"]), float(test["p_value"]))

    @classmethod
    def named(cls, tests: pd.DataFrame, name: str) -> "Evidence":
        return cls.of(tests.astype({"df": float}).fillna({"df": 0}).set_index("name").loc[name])

    @property
    def share(self) -> float:
        """Of the fitted effect, without the noise: X - df estimates the noncentrality."""
        return math.sqrt(1 - self.df / self.statistic) if self.statistic > self.df > 0 else 0.0

    def __str__(self) -> str:
        if math.isnan(self.statistic):
            return "its test has no value"
        return f"a statistic of {self.statistic:.4g} on {self.df} df, p = {self.p_value:.2g}"


class Plan(NamedTuple):
    """The study's description has the `statements`, then `own_warnings` and those of the fit."""

    study: dict[str, Any]
    statements: list[str]
    own_warnings: list[str]


@dataclass(kw_only=True)
class Draft:
    """`study` lacks its title and description. Its `null` names the factor that holds the effect.

    `tested` says in words what is tested, and `design` has whole sentences about the rest.
    `level_at` gives that factor's level for a share of the fitted effect.
    """

    study: dict[str, Any]
    tested: str
    design: list[str]
    evidence: Evidence
    level_at: Callable[[float], Any] = float
    warnings: list[str] = field(default_factory=list)

    def finished(self, carried: Sequence[str]) -> Plan:
        """`carried` are the warnings of the fit."""
        study, title, cautions = self.study, f"Power to detect {self.tested}", list(self.warnings)
        share = round(self.evidence.share, 2)
        noise = (
            f"Without the pilot's noise, a share of {share:g} of the fitted effect remains "
            f"({self.evidence})."
        )
        if 0 < share < _LARGEST_SHARE:
            noise += f" The level {self._add_level(share)} has that share."
        if not self.evidence.p_value <= study.get("alpha", 0.05):
            title += " (the pilot cannot tell its effect from noise)"
            cautions.append(
                f"The pilot cannot tell its effect from noise ({self.evidence}). There may be "
                "none, and then all the power of this plan comes from noise. Plan for the smallest "
                "effect that would matter, or get a larger pilot."
            )
        lines = [f"The test is of {self.tested}.", *self.design, noise]
        description = with_cautions(
            lines, cautions + [f"From the pilot's fit: {t}" for t in carried]
        )
        return Plan({"title": title, "description": description, **study}, lines, cautions)

    def _add_level(self, share: float) -> str:
        """After the null and the fitted one. Returns how the study names it."""
        (factor,), vary, level = self.study["null"], self.study["vary"], self.level_at(share)
        if isinstance(vary[factor], dict):
            vary[factor][_WITHOUT_NOISE] = level
            return f"{factor} = {_WITHOUT_NOISE}"
        vary[factor].append(level)
        return f"{factor} = {level:g}"


def tidy(values: Any) -> Any:
    """Plain numbers with six digits, which people can read and edit."""
    return [tidy(item) for item in values] if np.ndim(values) else float(f"{values:.6g}") + 0.0


def evenly_sampled(subjects: int) -> Ints:
    """The subjects whose covariates a plan lists.

    Multiples of the golden ratio sample a long file evenly, whatever pattern its rows have.
    """
    return np.sort(np.argsort(np.arange(subjects) * 0.6180339887498949 % 1)[:_MOST_ROWS])


def covariate_name(column: str) -> str:
    """A name that a generator of subjects does not use for another term."""
    return f"pilot {column}" if is_taken(column) else column


def two_levels(factor: str, null: Any, fitted: Any, n: int) -> dict[str, Any]:
    """A study's `null` and `vary`. Levels that are lists get names."""
    if isinstance(fitted, list):
        levels = {"null": null, "fitted": fitted}
        return {"null": {factor: "null"}, "vary": {"n": [n], factor: levels}}
    return {"null": {factor: null}, "vary": {"n": [n], factor: list({null: 0, fitted: 0})}}


def toward(control: Floats | float, fitted: Floats, share: float) -> Floats:
    """Rates with a share of the fitted log ratio, or of the difference where a rate is 0."""
    positive = (control > 0) & (fitted > 0)
    ratio = np.where(positive, fitted, 1) / np.where(positive, control, 1)
    return np.where(positive, control * ratio**share, control + share * (fitted - control))
