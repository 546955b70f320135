"""A randomised trial with an ordered or a binary outcome."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.ordinal_trials import Sampler
from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.estimands import expected_counts
from fastsim.core.parameters import Positive, Probability, parameter
from fastsim.core.sharing import shared_across_n
from fastsim.data.subjects import Effect, SubjectDesign, arm_terms, covariate_terms, one_each
from fastsim.ordinal._kind import MOST_CATEGORIES
from fastsim.ordinal._trials.effects import Effects
from fastsim.ordinal._trials.kind import SUBJECTS
from fastsim.ordinal._trials.population import Law, covariate_law, cuts_for, shares_between

MOST_STRATA = 2000
# A logistic draw must keep its digits beside the linear predictor.
_LARGEST_PREDICTOR = 1e6


@dataclass(frozen=True, kw_only=True)
class OrdinalTrial(SubjectDesign):
    """A randomised trial with an ordered or binary outcome, covariates and strata."""

    kind = SUBJECTS

    probabilities: list[Probability] = parameter(
        "the control arm's overall share in each category, from the lowest"
    )
    effect: Effect | list[Effect] | list[list[Effect]] = parameter(  # type: ignore[assignment]
        "the log odds ratio of a higher category, given covariates and strata; a list has one for "
        "each cut, or with more than two arms a value or such a list for each other arm",
        0.0,
    )
    common_odds_ratio: Positive | list[Positive] | None = parameter(
        "exp(effect), for those who would rather give that", None
    )

    def __post_init__(self) -> None:
        if not 2 <= len(self.probabilities) <= MOST_CATEGORIES:
            raise InputError(
                f"'probabilities' needs a share for each of 2 to {MOST_CATEGORIES} categories. For "
                "an event with the chance 0.3, write [0.7, 0.3]."
            )
        if abs((total := math.fsum(self.probabilities)) - 1) > 0.01 + 1e-12:
            raise InputError(
                f"'probabilities' sum to {total:.6g}. Make them sum to 1, to within 0.01."
            )
        if np.count_nonzero(self.probabilities) < 2:
            raise InputError("'probabilities' put everyone in one category. Give another a share.")
        super().__post_init__()
        if len(self.stratum_effects) > MOST_STRATA:
            raise InputError(f"there are too many strata; the limit is {MOST_STRATA:,}.")
        sizes = [1.0] if self._table is None else np.abs(self._table).max(axis=0).tolist()
        if max(sizes) * max(map(abs, self.covariate_effects), default=0) > _LARGEST_PREDICTOR:
            raise InputError(
                f"'covariate_effects' add more than {_LARGEST_PREDICTOR:,.0f} to the log odds. "
                "Lower them, or centre the covariates."
            )
        self._check_crossing()

    def _check_effect(self) -> None:
        if self.common_odds_ratio is not None and self.effect != 0:
            raise InputError("give 'effect' or 'common_odds_ratio', not both.")
        if len(self._sizes) == 1 and self.common_odds_ratio is not None:
            raise InputError(
                "'common_odds_ratio' needs a second arm. Give 'allocation' two shares."
            )

    def _check_crossing(self) -> None:
        for term, effects in self._by_cut.items():
            if len(set(effects)) == 1:
                continue
            cuts = self._cuts - effects
            for category in np.flatnonzero(cuts[1:] < cuts[:-1]) + 1:
                raise InputError(
                    f"'effect' gives category {category} a negative share in '{term}'. From the "
                    "cut below it to the one above, the effect may rise by at most "
                    f"{self._cuts[category] - self._cuts[category - 1]:.4g}. Bring those two "
                    "effects closer together."
                )

    @cached_property
    def _by_cut(self) -> dict[str, list[float]]:
        """The effect of each arm but the control, at each cut."""
        terms, cuts = arm_terms(len(self._sizes)), len(self.probabilities) - 1
        given: Any = self.effect
        if self.common_odds_ratio is not None:
            what = "arm but the control"
            ratios = one_each("common_odds_ratio", self.common_odds_ratio, len(terms), what)
            given = elementary.log(ratios).tolist()
        elif len(terms) == 1 and isinstance(given, list) and len(given) != 1:
            given = given if given and isinstance(given[0], list) else [given]
        by_arm = one_each("effect", given, len(terms), "arm but the control")
        return {t: one_each("effect", x, cuts, "cut") for t, x in zip(terms, by_arm, strict=True)}

    @cached_property
    def _covariate_law(self) -> Law:
        return covariate_law(self.covariate_effects, self._chances, self._table)

    @property
    def _strata(self) -> tuple[Floats, Floats]:
        """Their effects, and their relative sizes."""
        effects = np.array(self.stratum_effects or [0.0])
        return effects, np.array(self.stratum_shares or [1.0] * len(effects))

    @shared_across_n
    def _cuts(self) -> Floats:
        """Of the control arm, where the covariates and the stratum's effect are 0."""
        law = Law.of_sum([self._covariate_law, Law.of(*self._strata)])
        return cuts_for(self.probabilities, law)

    @property
    def _cuts_by_arm(self) -> Floats:
        return np.array([self._cuts, *(self._cuts - x for x in self._by_cut.values())])

    @shared_across_n
    def _shares(self) -> Floats:
        """Of an arm's subjects, by stratum, arm and category."""
        (effects, sizes), cuts, law = self._strata, self._cuts_by_arm, self._covariate_law
        within = np.array([shares_between(cuts - effect, law) for effect in effects])
        return np.asarray(within * (sizes / math.fsum(sizes))[:, None, None])

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(
            sizes=self._sizes,
            cuts=self._cuts_by_arm,
            effect=self.covariate_effects,
            chance=self._chances,
            table=self._table,
            offset=self._offset,
        )

    def draw(self, key: int, first: int, count: int) -> Block:
        outcome, x = self._sampler.draw(key, first, count)
        constants = {**self._constants, "categories": len(self.probabilities)}
        return Block(SUBJECTS, first, {"outcome": outcome, "covariates": x}, constants)

    def _expected(self) -> Block:
        slopes, categories = self._slopes, len(self.probabilities)
        effects = Effects(
            self._by_cut,
            {name: [slope] * (categories - 1) for name, slope in slopes.items()},
            strata_differ=len(set(self.stratum_effects)) > 1,
            independent=self.covariate_rows is None,
        )
        constants = {"arms": len(self._sizes), "categories": categories, "_effects": effects}
        counts = expected_counts(self._shares * np.array(self._sizes)[:, None])
        return Block(SUBJECTS, 0, {"_counts": counts}, constants | {"covariate_names": (*slopes,)})

    @property
    def _slopes(self) -> dict[str, float]:
        names = covariate_terms(self.covariate_names, len(self.covariate_effects))
        return dict(zip(names, self.covariate_effects, strict=True))

    @property
    def replicate_bytes(self) -> int:
        """A quarter of it, as the kernels take a few data sets at a time."""
        arms, covariates = len(self._sizes), len(self.covariate_effects)
        cells = max(len(self.stratum_effects), 1) * arms * len(self.probabilities)
        return 2 * (sum(self._sizes) * (1 + covariates) + cells + 2 * (arms + covariates) ** 2)

    @property
    def truth(self) -> Mapping[str, float]:
        """An arm has a true effect only where its odds are proportional to the control's."""
        return {term: x[0] for term, x in self._by_cut.items() if len(set(x)) == 1} | self._slopes
