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
from fastsim.core.errors import InputError
from fastsim.data.subjects import is_taken
from fastsim.display.cautions import with_cautions

_WITHOUT_NOISE = "without-noise"
# A share above this is stated, but is too near the fitted effect to need a scenario of its own.
_LARGEST_SHARE = 0.95
_MOST_ROWS = 1000
# The points of a normal prior lie within so many standard deviations.
_REACH = 3.7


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
    `level_at` gives that factor's level for a share of the fitted effect, from the least to the
    greatest of the `shares`.
    """

    study: dict[str, Any]
    tested: str
    design: list[str]
    evidence: Evidence
    level_at: Callable[[float], Any] = float
    shares: tuple[float, float] = (-math.inf, math.inf)
    warnings: list[str] = field(default_factory=list)

    def finished(self, carried: Sequence[str], prior: bool = False) -> Plan:
        """`carried` are the warnings of the fit. With `prior`, the effect is left in doubt."""
        study, title, cautions = self.study, f"Power to detect {self.tested}", list(self.warnings)
        share = round(self.evidence.share, 2)
        noise = (
            f"Without the pilot's noise, a share of {share:g} of the fitted effect remains "
            f"({self.evidence})."
        )
        if prior:
            title, noise = f"Assurance of detecting {self.tested}", self._add_prior()
        elif 0 < share < _LARGEST_SHARE:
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

    def _add_prior(self) -> str:
        """In place of the factor's levels. Returns what it is, in words.

        The root of the statistic is about normal with variance 1, about the root of what it would
        be with no noise but for the other degrees of freedom.
        """
        statistic, df = float(self.evidence.statistic), self.evidence.df
        if not (statistic > 0 and df):
            raise InputError(
                f"the pilot tells nothing of the size of its effect ({self.evidence}), so it gives "
                "no prior. Write the plan without one, and add a [prior] of your own."
            )
        mean, sd = math.sqrt(max(1 - (df - 1) / statistic, 0)), statistic**-0.5
        ((factor, null),), vary = self.study["null"].items(), self.study["vary"]
        levels = vary.pop(factor)
        self.study["null"] = {factor: levels[null] if isinstance(levels, dict) else null}
        self.study |= {"prior": {factor: self._law(mean, sd)}}
        if not vary:
            del self.study["vary"]
        low, high = self.shares
        ends = [f"below {low:.3g}"] * (mean - _REACH * sd < low)
        ends += [f"above {high:.3g}"] * (mean + _REACH * sd > high)
        held = f" The model has no share {' or '.join(ends)}, so such ones are moved to that end."
        return (
            f"The prior is the pilot's uncertainty: the true effect is a share of the fitted one "
            f"that is normal, with mean {mean:.3g} and standard deviation {sd:.3g} "
            f"({self.evidence}).{held * bool(ends)}"
        )

    def _law(self, mean: float, sd: float) -> dict[str, Any]:
        """Normal for a level that is one number, and else a list of the levels at many shares."""
        (low, high), level = self.shares, self.level_at(mean)
        if np.ndim(level) == 0 and low <= mean - _REACH * sd and mean + _REACH * sd <= high:
            return {"normal": tidy([level, abs(self.level_at(mean + sd) - level)])}
        scores, weights = np.arange(-12, 13) / 4, dict[float, float]()
        for share, weight in zip(
            np.clip(mean + sd * scores, low, high), np.exp(-(scores**2) / 2), strict=True
        ):
            weights[share] = weights.get(share, 0) + weight
        shares = np.array([*weights.values()]) / sum(weights.values())
        return {
            "values": [tidy(self.level_at(share)) for share in weights],
            "weights": tidy(shares),
        }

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


def shares_toward(control: Floats | float, fitted: Floats) -> tuple[float, float]:
    """The range in which `toward` gives no rate below 0."""
    rises, falls = (np.any((a == 0) & (b > 0)) for a, b in ((control, fitted), (fitted, control)))
    return 0 if rises else -math.inf, 1 if falls else math.inf


def toward(control: Floats | float, fitted: Floats, share: float) -> Floats:
    """Rates with a share of the fitted log ratio, or of the difference where a rate is 0."""
    positive = (control > 0) & (fitted > 0)
    ratio = np.where(positive, fitted, 1) / np.where(positive, control, 1)
    return np.where(positive, control * ratio**share, control + share * (fitted - control))
