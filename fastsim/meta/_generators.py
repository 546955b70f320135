"""Simulated meta-analyses: effects with known variances, and two-arm trials."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.parameters import LARGEST_N, Level, Positive, parameter
from fastsim.meta._effects import (
    Hedges,
    balance_of,
    small_sample_factor,
    standardised_difference,
    variance_from_size,
)
from fastsim.meta._tables import TableEffect, Tables
from fastsim.meta._true_effects import BY_STUDY, SITES, RandomEffects, Studies

Variance = Annotated[float, Meta(ge=1e-30, le=1e24)]
Arm = Annotated[int, Meta(ge=2, le=LARGEST_N)]
Allocation = Annotated[list[Positive], Meta(min_length=2, max_length=2)]
# The share of the studies whose risk may have to be cut to the range from 0 to 1.
_MOST_CUT = 0.01


@dataclass(frozen=True, kw_only=True)
class KnownVariances(RandomEffects):
    """Normal study effects with known variances, for a meta-analysis of n studies."""

    variances: Variance | Annotated[list[Variance], BY_STUDY] = parameter(
        "the variance within each study; one number, or a list, which is repeated or cut to n"
    )
    n: Studies | None = parameter("the number of studies; by default one for each variance", None)

    def __post_init__(self) -> None:
        if self.n is None and not isinstance(self.variances, list):
            raise InputError(
                "'n' is missing. Set it to the number of studies, or list 'variances'."
            )
        super().__post_init__()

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
        drawn, added = self._moderated(key, first, count)
        if added is not None:
            effect += added
        return self._block(first, {"effect": effect, "variance": variance, **drawn})

    @property
    def replicate_bytes(self) -> int:
        return 8 * self._k + 40 + self._moderator_bytes

    @property
    def total_size(self) -> float:
        return self._k


@dataclass(frozen=True, kw_only=True)
class _TwoArms(RandomEffects):
    studies: Studies | None = parameter("the number of studies; by default one for each n", None)
    n: Arm | Annotated[list[Arm], BY_STUDY] = parameter(
        "the size of one arm; one number, or a list by study, which is repeated or cut"
    )
    allocation: Allocation | Annotated[list[Allocation], BY_STUDY] = parameter(
        "the treated and the control arm's size as multiples of n, rounded; or such a pair for "
        "each study",
        [1, 1],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.studies is None and not isinstance(self.n, list):
            raise InputError("'studies' is missing. Set it to the number of studies, or list 'n'.")
        if float(np.max(self.n)) * float(np.max(self.allocation)) > LARGEST_N:
            raise InputError(f"'n' times 'allocation' is above the limit of {LARGEST_N:,}.")

    @property
    def _k(self) -> int:
        return self.studies or int(np.size(self.n))

    @cached_property
    def _arms(self) -> Floats:
        """The treated arms and the control arms, of at least two subjects each."""
        shares = np.resize(np.array(self.allocation, dtype=float), (self._k, 2))
        sizes = np.ascontiguousarray(shares.T) * self._by_study(self.n)
        return np.asarray(np.maximum(np.floor(sizes + 0.5), 2))

    @property
    def replicate_bytes(self) -> int:
        return 64 * self._k + 64 + self._moderator_bytes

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
        drawn, added = self._moderated(key, first, count)
        if added is not None:
            means[:, :k] += added
        sds = kernel.draw_sd(key, first, count, k, self._arms.ravel())
        raw = {"mean1": means[:, :k], "sd1": sds[:, :k], "mean2": means[:, k:], "sd2": sds[:, k:]}
        effect = factor * standardised_difference(**raw, n1=n1, n2=n2)
        variance = least + effect * effect / (2 * (n1 + n2))
        arrays = {"effect": effect, "variance": variance, **raw, **drawn}
        return self._block(first, arrays, n1=n1, n2=n2)


@dataclass(frozen=True, kw_only=True)
class TwoArmEvents(_TwoArms):
    """Two-arm studies of a binary outcome, each of which gives a two-by-two table."""

    control_risk: Level | Annotated[list[Level], BY_STUDY] = parameter(
        "the probability of an event in the control arm; one number, or a list by study"
    )
    effect_type: TableEffect = parameter(
        "the scale of the true effects: log odds ratio, log risk ratio or risk difference", "lor"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.effect_type != "lor":
            self._check_risks()

    def _check_risks(self) -> None:
        """Cutting many risks to their range would move the true effect."""
        centre = self._control + self._means
        room = -centre if self.effect_type == "lrr" else np.minimum(centre, 1 - centre)
        if (room < -1e-12).any():
            study = int(room.argmin())
            raise InputError(
                f"the treated arm of study {study + 1} would have the risk "
                f"{self._risks(centre)[study]:.3g}. Choose an 'effect' and a 'control_risk' that "
                "keep it from 0 to 1, or set 'effect_type' to \"lor\"."
            )
        if sd := math.sqrt(self.spread()):
            tails = [room, 1 - room] if self.effect_type == "rd" else [room]
            if (share := elementary.normal_cdf(-np.ravel(tails) / sd).sum() / self._k) > _MOST_CUT:
                raise InputError(
                    f"{share:.1%} of the treated arms would have a risk below 0 or above 1; the "
                    f"limit is {_MOST_CUT:.0%}. Lower 'tau2' or the slopes of normal moderators, "
                    "or set 'effect_type' to \"lor\"."
                )

    @cached_property
    def _control(self) -> Floats:
        return _on_scale(self._by_study(self.control_risk), self.effect_type)

    def _risks(self, values: Floats) -> Floats:
        """The inverse of `_on_scale`."""
        if self.effect_type == "lor":
            return 1 / (1 + elementary.exp(np.minimum(-values, 700)))
        return elementary.exp(values) if self.effect_type == "lrr" else values

    def common_effect(self, scale: str) -> float | None:
        """The true effect on this scale, if it is finite and the same in every study."""
        if self.spread():
            return None
        if not self._means.any():
            return 0.0
        treated = np.clip(self._risks(self._control + self._means), 0, 1)
        with np.errstate(all="ignore"):
            found = _on_scale(treated, scale) - _on_scale(self._by_study(self.control_risk), scale)
            return float(found[0]) if np.ptp(found) <= 1e-12 * abs(found).min() else None

    @cached_property
    def _laws(self) -> tuple[Floats, Floats]:
        """The mean and sd of each arm's risk on the effect's scale, the treated arms first."""
        sd = np.repeat([math.sqrt(self.tau2), 0.0], self._k)
        return np.concatenate([self._control + self._means, self._control]), sd

    def _events(
        self, key: int, first: int, count: int, added: Floats | None
    ) -> tuple[Floats, Floats]:
        k, (n1, n2), (mean, sd) = self._k, self._arms, self._laws
        if self.effect_type == "lor" and added is None:
            events = kernel.draw_events(key, first, count, 0, self._arms.ravel(), mean, sd)
            return events[:, :k], events[:, k:]
        treated = mean[:k]
        if self.tau2:
            treated = kernel.draw_normal(key, first, count, SITES, treated, sd[:k])
        risks = self._risks((treated if added is None else treated + added).T).T
        return (
            kernel.draw_at_risks(key, first, count, 0, n1, risks),
            kernel.draw_at_risks(key, first, count, k, n2, self._by_study(self.control_risk)),
        )

    def draw(self, key: int, first: int, count: int) -> Block:
        (n1, n2), (drawn, added) = self._arms, self._moderated(key, first, count)
        events1, events2 = self._events(key, first, count, added)
        effect, variance = Tables.of(events1, n1, events2, n2).effects(self.effect_type)
        arrays = {"effect": effect, "variance": variance, "events1": events1, "events2": events2}
        return self._block(first, arrays | drawn, n1=n1, n2=n2, _scale=self.effect_type)


def _on_scale(risk: Floats, scale: str) -> Floats:
    """What an effect on this scale is added to."""
    return risk if scale == "rd" else elementary.log(risk / (1 - risk) if scale == "lor" else risk)
