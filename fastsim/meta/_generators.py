"""Simulated meta-analyses. Study i has the true effect: effect + its subgroup's shift + u_i."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Floats, Ints
from fastsim.core.block import Block, Kind
from fastsim.core.errors import InputError
from fastsim.core.parameters import LARGEST_N, Level, Positive, parameter
from fastsim.core.protocols import Generator
from fastsim.meta._effects import (
    Hedges,
    balance_of,
    small_sample_factor,
    standardised_difference,
    variance_from_size,
)
from fastsim.meta._kind import MOST_STUDIES, STUDY_EFFECTS, check_subgroups

Studies = Annotated[int, Meta(ge=1, le=MOST_STUDIES)]
Effect = Annotated[float, Meta(ge=-1e12, le=1e12)]
Variance = Annotated[float, Meta(ge=1e-30, le=1e24)]
Arm = Annotated[int, Meta(ge=2, le=LARGEST_N)]
_LIST = Meta(min_length=1, max_length=MOST_STUDIES)


@dataclass(frozen=True, kw_only=True)
class _RandomEffects(Generator):
    kind: ClassVar[Kind] = STUDY_EFFECTS

    effect: Effect = parameter("the mean true effect", 0.0)
    tau2: Annotated[float, Meta(ge=0, le=1e24)] = parameter("the variance of true effects", 0.0)
    subgroups: Annotated[list[Studies], _LIST] | None = parameter(
        "each study's subgroup, numbered from 1; a shorter list is repeated", None
    )
    shift: Effect | list[Effect] = parameter(
        "added to the effect from each subgroup to the next, or a list of what each one adds", 0.0
    )

    def __post_init__(self) -> None:
        check_subgroups(self.subgroups or [])
        if self.shift != 0 and self.subgroups is None:
            raise InputError("'shift' needs 'subgroups'. Set it, for example to [1, 2].")
        if isinstance(self.shift, list) and len(self.shift) != max(self.subgroups or [0]):
            raise InputError(
                f"'shift' has {len(self.shift)} values for {max(self.subgroups or [0])} subgroups. "
                "Give one for each, or a single number."
            )

    @property
    def _k(self) -> int:
        raise NotImplementedError

    def _by_study(self, values: Any) -> Floats:
        return np.resize(np.array(values, dtype=float), self._k)

    @cached_property
    def _subgroup(self) -> Ints:
        return self._by_study(self.subgroups or 1).astype(np.int64)

    @cached_property
    def _means(self) -> Floats:
        if isinstance(self.shift, list):
            return np.add(self.effect, self.shift, dtype=float).take(self._subgroup - 1)
        return np.asarray(self.effect + self.shift * (self._subgroup - 1.0))

    @property
    def truth(self) -> Mapping[str, float]:
        """Where the subgroups differ there is no one effect, and tau2 would take in the shift."""
        if self._means.min() != self._means.max():
            return {}
        return {"effect": float(self._means[0]), "tau2": self.tau2}

    def _block(self, first: int, arrays: Mapping[str, Array], **constants: Array) -> Block:
        if self.subgroups:
            constants["subgroup"] = self._subgroup
        return Block(self.kind, first, arrays, constants)


@dataclass(frozen=True, kw_only=True)
class KnownVariances(_RandomEffects):
    """Normal study effects with known variances, for a meta-analysis of n studies."""

    variances: Variance | Annotated[list[Variance], _LIST] = parameter(
        "the variance within each study; one number, or a list, which is repeated or cut to n"
    )
    n: Studies | None = parameter("the number of studies; by default one for each variance", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n is None and not isinstance(self.variances, list):
            raise InputError(
                "'n' is missing. Set it to the number of studies, or list 'variances'."
            )

    @property
    def _k(self) -> int:
        return self.n or int(np.size(self.variances))

    @cached_property
    def _variances(self) -> Floats:
        return self._by_study(self.variances)

    @cached_property
    def _sd(self) -> Floats:
        return np.sqrt(self._variances + self.tau2)

    def draw(self, key: int, first: int, count: int) -> Block:
        effect = kernel.draw_normal(key, first, count, 0, self._means, self._sd)
        variance: Floats = np.ndarray(effect.shape, float, self._variances, strides=(0, 8))
        return self._block(first, {"effect": effect, "variance": variance})

    @property
    def replicate_bytes(self) -> int:
        return 8 * self._k + 40

    @property
    def total_size(self) -> float:
        return self._k


@dataclass(frozen=True, kw_only=True)
class _TwoArms(_RandomEffects):
    studies: Studies | None = parameter("the number of studies; by default one for each n", None)
    n: Arm | Annotated[list[Arm], _LIST] = parameter(
        "the size of one arm; one number, or a list by study, which is repeated or cut"
    )
    allocation: Annotated[list[Positive], Meta(min_length=2, max_length=2)] = parameter(
        "the treated and the control arm's size as multiples of n, rounded", [1, 1]
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.studies is None and not isinstance(self.n, list):
            raise InputError("'studies' is missing. Set it to the number of studies, or list 'n'.")
        if float(np.max(self.n)) * max(self.allocation) > LARGEST_N:
            raise InputError(f"'n' times 'allocation' is above the limit of {LARGEST_N:,}.")

    @property
    def _k(self) -> int:
        return self.studies or int(np.size(self.n))

    @cached_property
    def _arms(self) -> Floats:
        """The treated arms and the control arms, of at least two subjects each."""
        sizes = np.outer(self.allocation, self._by_study(self.n))
        return np.asarray(np.maximum(np.floor(sizes + 0.5), 2))

    @property
    def replicate_bytes(self) -> int:
        return 64 * self._k + 64

    @property
    def total_size(self) -> float:
        return math.fsum(self._arms.flat)


@dataclass(frozen=True, kw_only=True)
class TwoArmMeans(_TwoArms):
    """Two-arm studies of a normal outcome, whose d or g and its variance are estimated."""

    effect_type: Literal["d", "g"] = parameter("the effect size that is pooled", "g")
    hedges: Hedges = parameter('the correction in g; "exact" is that of metafor', "approximate")

    @cached_property
    def _laws(self) -> tuple[Floats, Floats]:
        """The mean and sd of each arm's sample mean, the treated arms first."""
        variances = 1 / self._arms + [[self.tau2], [0]]
        return np.concatenate([self._means, np.zeros(self._k)]), np.sqrt(variances).ravel()

    @cached_property
    def _correction(self) -> tuple[Floats, Floats]:
        """What multiplies d, and the variance of the effect size where that is 0."""
        n1, n2 = self._arms
        factor = small_sample_factor(n1 + n2, self.hedges)
        if self.effect_type == "d":
            factor = np.ones(self._k)
        least = variance_from_size(
            self.effect_type, np.zeros(self._k), n1 + n2, balance_of(n1, n2), self.hedges
        )
        return factor, least

    def draw(self, key: int, first: int, count: int) -> Block:
        k, (n1, n2), (factor, least) = self._k, self._arms, self._correction
        means = kernel.draw_normal(key, first, count, 0, *self._laws)
        sds = kernel.draw_sd(key, first, count, k, self._arms.ravel())
        raw = {"mean1": means[:, :k], "sd1": sds[:, :k], "mean2": means[:, k:], "sd2": sds[:, k:]}
        effect = factor * standardised_difference(**raw, n1=n1, n2=n2)
        variance = least + effect * effect / (2 * (n1 + n2))
        return self._block(first, {"effect": effect, "variance": variance, **raw}, n1=n1, n2=n2)


@dataclass(frozen=True, kw_only=True)
class TwoArmEvents(_TwoArms):
    """Two-arm studies of a binary outcome, whose log odds ratio and its variance are estimated."""

    control_risk: Level | Annotated[list[Level], _LIST] = parameter(
        "the probability of an event in the control arm; one number, or a list by study"
    )

    @cached_property
    def _laws(self) -> tuple[Floats, Floats]:
        """The mean and sd of each arm's log odds, the treated arms first."""
        risk = self._by_study(self.control_risk)
        control = elementary.log(risk / (1 - risk))
        sd = np.repeat([math.sqrt(self.tau2), 0.0], self._k)
        return np.concatenate([control + self._means, control]), sd

    def draw(self, key: int, first: int, count: int) -> Block:
        k, (n1, n2) = self._k, self._arms
        events = kernel.draw_events(key, first, count, 0, self._arms.ravel(), *self._laws)
        effect, variance = kernel.log_odds_ratios(events[:, :k], n1, events[:, k:], n2)
        raw = {"events1": events[:, :k], "events2": events[:, k:]}
        return self._block(first, {"effect": effect, "variance": variance, **raw}, n1=n1, n2=n2)
