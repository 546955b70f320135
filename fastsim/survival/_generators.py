"""Generators of survival times."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim.core.errors import InputError
from fastsim.core.parameters import NonNegative, Positive, parameter
from fastsim.data.subjects import Effect, arm_terms, one_each
from fastsim.survival._censoring import Lifetimes
from fastsim.survival._design import MOST_PIECES, TrialDesign
from fastsim.survival._power_normal import PowerNormal

_Chance = Annotated[float, Meta(ge=0, lt=1)]
_ONE_PIECE = np.array([math.inf])
_MOST_TRUNCATED = 1_000_000


@dataclass(frozen=True, kw_only=True)
class _Continuous(TrialDesign):
    hazard_ratio: Positive | list[Positive] | None = parameter(
        "exp(effect), for those who would rather give that", None
    )
    horizon: Positive | None = parameter("the longest that any subject is followed", None)
    width: Positive | None = parameter("times are rounded up to a multiple of this", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hazard_ratio is None:
            return
        if self.effect != 0:
            raise InputError("give 'effect' or 'hazard_ratio', not both.")
        if len(self._sizes) == 1:
            raise InputError("'hazard_ratio' needs a second arm. Give 'allocation' two shares.")
        one_each("hazard_ratio", self.hazard_ratio, len(self._sizes) - 1, "arm but the control")

    @property
    def _effects(self) -> list[float]:
        if self.hazard_ratio is None:
            return super()._effects
        ratios = one_each("hazard_ratio", self.hazard_ratio, len(self._sizes) - 1, "other arm")
        return [0.0, *elementary.log(ratios).tolist()]

    @property
    def _horizon_and_width(self) -> tuple[float, float]:
        return self.horizon or math.inf, self.width or 0.0


@dataclass(frozen=True, kw_only=True)
class ExponentialSurvival(_Continuous):
    """Survival times with a constant hazard."""

    hazard: Positive = parameter("the control arm's events per unit of time", 1.0)

    def _lifetimes(self) -> Lifetimes:
        return Lifetimes(self._times_effects([self.hazard]), _ONE_PIECE)

    @property
    def truth(self) -> Mapping[str, float]:
        return {**super().truth, "shape": 1.0}


@dataclass(frozen=True, kw_only=True)
class WeibullSurvival(_Continuous):
    """Survival times with the cumulative hazard: hazard * t^shape."""

    shape: Annotated[float, Meta(ge=0.02, le=1000)] = parameter(
        "the power of time: above 1 the hazard rises, and below 1 it falls"
    )
    hazard: Positive = parameter("the control arm's cumulative hazard at time 1", 1.0)

    def _lifetimes(self) -> Lifetimes:
        return Lifetimes(self._times_effects([self.hazard]), _ONE_PIECE, self.shape)

    @property
    def truth(self) -> Mapping[str, float]:
        return {**super().truth, "shape": self.shape}


@dataclass(frozen=True, kw_only=True)
class PowerNormalSurvival(_Continuous):
    """Survival times t for which (t^shape - 1) / shape is a truncated normal variable."""

    shape: Annotated[float, Meta(ge=-1000, le=1000)] = parameter(
        "the power λ of time: 0 gives the lognormal law, and 1 a normal law cut off at 0"
    )
    mu: Annotated[float, Meta(ge=-(10**12), le=10**12)] = parameter(
        "the mean of the normal law, before it is truncated", 0.0
    )
    sigma: Annotated[float, Meta(ge=1e-12, le=10**12)] = parameter(
        "its standard deviation, before it is truncated", 1.0
    )
    scale: Positive = parameter("the time that counts as t = 1, best a typical one", 1.0)
    hazard: Positive = parameter("the control arm's hazard, as a multiple of this law's", 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if -(1 + self.shape * self.mu) > _MOST_TRUNCATED * abs(self.shape) * self.sigma:
            raise InputError(
                f"'mu' lies more than {_MOST_TRUNCATED:,} times 'sigma' outside the range of "
                "(t^shape - 1) / shape, which ends at -1 / shape. Move 'mu' nearer, or raise "
                "'sigma'."
            )

    def _lifetimes(self) -> Lifetimes:
        law = PowerNormal(self.shape, self.mu, self.sigma, self.scale)
        return Lifetimes(self._times_effects([self.hazard]), _ONE_PIECE, baseline=law)

    @property
    def truth(self) -> Mapping[str, float]:
        return {**super().truth, "shape": self.shape}


@dataclass(frozen=True, kw_only=True)
class PiecewiseSurvival(_Continuous):
    """Survival times whose hazard is constant between breaks; hazards need not be proportional."""

    breaks: list[Positive] = parameter("the rising times at which the hazard changes")
    hazard: Positive | list[NonNegative] | list[list[NonNegative]] = parameter(
        "the control arm's hazard, or one for each piece, or such a list for each arm", 1.0
    )
    effect_profile: list[Effect] | None = parameter(
        "the multiple of the effect in each piece, such as [0, 1] for a delayed one", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.breaks) >= MOST_PIECES:
            raise InputError(f"'breaks' makes too many pieces; the limit is {MOST_PIECES:,}.")
        if any(a >= b for a, b in itertools.pairwise(self.breaks)):
            raise InputError("'breaks' must rise. Sort them, and leave out repeats.")
        if not np.any(self._hazards):
            raise InputError("'hazard' is 0 throughout, so there are no events. Raise it.")
        one_each("effect_profile", self.effect_profile, len(self.breaks) + 1, "piece")

    @property
    def _hazards(self) -> list[list[float]]:
        """By arm and piece, before the effect."""
        arms, pieces = len(self._sizes), len(self.breaks) + 1
        by_arm = isinstance(self.hazard, list) and any(isinstance(h, list) for h in self.hazard)
        rows = one_each("hazard", self.hazard, arms, "arm") if by_arm else [self.hazard] * arms
        return [one_each("hazard", row, pieces, "piece") for row in rows]

    def _lifetimes(self) -> Lifetimes:
        rate = np.array(self._hazards) * self._times_effects([1], self.effect_profile or [1])
        return Lifetimes(rate, np.diff([0, *self.breaks, math.inf]))

    @property
    def truth(self) -> Mapping[str, float]:
        """An arm has a true effect only where its hazard is proportional to the control's."""
        truth, hazards = dict(super().truth), np.array(self._hazards, float)
        profile = np.array(self.effect_profile or [1.0] * hazards.shape[1])
        for term, own in zip(arm_terms(len(hazards)), hazards[1:], strict=True):
            live = (own > 0) | (hazards[0] > 0)
            with np.errstate(all="ignore"):
                ratios = (elementary.log(own / hazards[0]) + truth.pop(term) * profile)[live]
            if live.any() and np.isfinite(ratios).all() and np.ptp(ratios) < 1e-12:
                truth[term] = float(ratios[0])
        return truth


@dataclass(frozen=True, kw_only=True)
class DiscreteSurvival(TrialDesign):
    """Times in whole periods, under the logistic model that the discrete likelihood fits."""

    _is_discrete = True

    effect: Effect | list[Effect] = parameter(
        "the log odds ratio of an event in a period, or a list with one for each other arm", 0.0
    )
    hazard: _Chance | list[_Chance] = parameter(
        "the control arm's chance of an event in a period, or a list with one for each period"
    )
    periods: Annotated[int, Meta(ge=1, le=MOST_PIECES)] | None = parameter(
        "how many periods subjects are followed, if 'hazard' is one number", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.periods is None and not isinstance(self.hazard, list):
            raise InputError("set 'periods', or give 'hazard' as a list with a value for each.")
        if len(self._chance_by_period) > MOST_PIECES:
            raise InputError(f"'hazard' has too many periods; the limit is {MOST_PIECES:,}.")
        if not any(self._chance_by_period):
            raise InputError("'hazard' is 0 throughout, so there are no events. Raise it.")

    @property
    def _chance_by_period(self) -> list[float]:
        return one_each("hazard", self.hazard, self.periods or np.size(self.hazard), "period")

    def _lifetimes(self) -> Lifetimes:
        odds = [chance / (1 - chance) for chance in self._chance_by_period]
        return Lifetimes(self._times_effects(odds), np.ones(len(odds)), discrete=True)

    @property
    def _horizon_and_width(self) -> tuple[float, float]:
        return len(self._chance_by_period), 0.0
