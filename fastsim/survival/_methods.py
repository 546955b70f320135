"""The survival analyses that a study can run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.survival import Samples, quadratic_forms
from fastsim.core.arrays import Array, Codes, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, interval_factor
from fastsim.core.errors import InputError
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import Level, Positive, parameter
from fastsim.core.protocols import Generator, Method
from fastsim.core.status import Status
from fastsim.core.term_tests import (
    CoefficientTest,
    Margin,
    Signed,
    TestName,
    about_margin,
    in_words,
)
from fastsim.data.subjects import (
    arm_of,
    arm_terms,
    columns_of,
    places_as_listed,
    stratum_of,
    term_places,
)
from fastsim.survival._estimands import baseline_shape, coefficients, survival_at
from fastsim.survival._kind import SURVIVAL
from fastsim.survival._model import (
    ALTERNATIVE,
    EXACT_IS_AMBIGUOUS,
    Arms,
    Baseline,
    Model,
    Slopes,
    Ties,
    chi_squares,
)

NO_VARIANCE = (
    "a Kaplan-Meier estimate of 0 or 1 has no variance, so its limits have no width and a test of "
    "it rejects too often. Choose another time, or the log-rank test"
)


@dataclass(frozen=True, kw_only=True)
class _Regression(CoefficientTest):
    kind = SURVIVAL

    test: TestName = parameter("the test of the term", "likelihood-ratio")
    term: str | list[str] | None = parameter(
        'what is tested: terms, or "all"; by default the arms, or all where there are none', None
    )
    model: str | list[str] = parameter('the terms to fit, such as "arm" for no adjustment', "all")
    alternative: Alternative = parameter(ALTERNATIVE, "two-sided")
    level: Level = parameter("the level of the Wald intervals", 0.95)
    margin: Margin = parameter(about_margin("the log hazard ratio"), 0.0)

    @property
    def _tested(self) -> str:
        terms = [self.term] if isinstance(self.term, str) else self.term or []
        what = "all terms together" if terms == ["all"] else f"the term {' + '.join(terms)}"
        default = "the arms, or of all covariates together if there are none"
        return in_words(self.test, what if terms else default, self.alternative, self.margin)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        wanted = self.term or ("arm" if "arm" in terms else "all")
        chosen = {wanted} if isinstance(wanted, str) else set(wanted)
        chosen = set(terms) - {"shape"} if "all" in chosen else chosen
        return dict.fromkeys(chosen, 1) if len(chosen) == 1 else {}

    def _fitted(self, block: Block, name: str, stratum: Array | None) -> tuple[Model, list[str]]:
        columns = columns_of(block)
        every = list(columns)
        names = [every[k] for k in term_places(every, self.model, block.constants["arms"])]
        data = block.arrays["time"], block.arrays["status"], [columns[term] for term in names]
        key = "survival model", name, tuple(names), stratum is None
        return block.memo(key, lambda: Model(name, *data, stratum, in_study=True)), names

    def _model(self, block: Block) -> tuple[Model, list[str]]:
        raise NotImplementedError

    def _places(self, block: Block, names: list[str]) -> list[int]:
        """Of the tested terms, in the order of `term`."""
        arms = block.constants["arms"]
        default = [name for name in arm_terms(arms) if name in names] or "all"
        return places_as_listed(names, default if self.term is None else self.term, arms)

    def _test(self, model: Model, places: list[int], of_several: bool = False) -> Test:
        slopes = Slopes(model, places, wald_alone=of_several and self.test == "wald")
        return slopes.test(self.test, self.alternative, self.margin)

    def analyse(self, block: Block, key: int) -> Outcome:
        model, names = self._model(block)
        outcome = self._estimates(model, names)
        outcome.test = self._test(model, sorted(self._places(block, names)))
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        model, names = self._model(block)
        outcome, places = self._estimates(model, names), self._places(block, names)
        outcome.tests = {names[k]: self._test(model, [k], len(places) > 1) for k in places}
        at = [k + model.baseline_size for k in places]
        outcome._covariance = lambda: model.fits.covariance.T[np.ix_(at, at)]
        return outcome

    def _estimates(self, model: Model, names: list[str]) -> Outcome:
        terms = {
            name: Estimate.wald(*model.estimate(k), self.level) for k, name in enumerate(names)
        }
        if model.name in ("weibull", "power-normal"):
            terms["shape"] = Estimate.wald(*model.estimate(-1), self.level)
        infinite = model.fits.status == Status.MONOTONE_LIKELIHOOD
        return Outcome(None, terms, warnings={"monotone likelihood": infinite})


@dataclass(frozen=True, kw_only=True)
class Cox(_Regression):
    """Cox regression, with a likelihood-ratio, Wald or score test."""

    revision = 2

    ties: Ties = parameter(
        "the likelihood for tied events; R's exact is discrete, and SAS's is marginal",
        "efron",
        refused={"exact": EXACT_IS_AMBIGUOUS},
    )
    stratified: bool = parameter("whether each stratum has its own baseline hazard", True)

    @property
    def _revision(self) -> int:
        return 1 if self.ties == "discrete" else 2

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        return coefficients(generator, self.model, self.stratified)

    def _model(self, block: Block) -> tuple[Model, list[str]]:
        return self._fitted(block, self.ties, stratum_of(block) if self.stratified else None)


@dataclass(frozen=True, kw_only=True)
class ParametricSurvival(_Regression):
    """Proportional hazards with a parametric baseline, ignoring strata."""

    revision = 3

    baseline: Baseline = parameter("the law of a subject at the covariate means", "weibull")

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        shape = baseline_shape(generator, self.baseline)
        return shape | coefficients(generator, self.model, stratified=False)

    @property
    def _revision(self) -> int:
        return {"exponential": 2, "weibull": 1}.get(self.baseline, 3)

    def _model(self, block: Block) -> tuple[Model, list[str]]:
        return self._fitted(block, self.baseline, None)


@dataclass(kw_only=True)
class _Gaps(Arms):
    """The first arm's survival less that of each other arm, with the first gap's variance."""

    gap: Floats
    variance: Floats

    def against(self, name: TestName, value: float) -> Signed:
        status = self.found.status
        return Signed((self.gap - value) / np.sqrt(np.where(status, np.nan, self.variance)), status)


@dataclass(frozen=True, kw_only=True)
class KaplanMeier(CoefficientTest):
    """Each arm's Kaplan-Meier survival at one time, and a Wald test that these are equal."""

    kind = SURVIVAL

    at: Positive = parameter("the time at which survival is estimated")
    alternative: Alternative = parameter(
        'the side of a test of two arms; "less" is a lower hazard, so higher survival', "two-sided"
    )
    level: Level = parameter("the level of the intervals, which are on the log scale", 0.95)
    margin: Margin = parameter(about_margin("arm 1's risk by that time less arm 0's"), 0.0)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        return {"survival[0]": 1, "survival[1]": -1}

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        return survival_at(generator, self.at)

    def analyse(self, block: Block, key: int) -> Outcome:
        arms = block.constants["arms"]
        groups = arm_of(block) if arms > 1 or self.margin else None
        samples = Samples(block.arrays["time"], block.arrays["status"], (), groups)
        curves = samples.kaplan_meier(self.at)
        found = np.full((2, block.size, arms), np.nan)
        found[:, :, : curves[0].shape[1]] = curves
        survival, greenwood = found[0], np.where(found[0] > 0, found[1], 0)
        status = (np.isnan(survival) * Status.UNIDENTIFIED).astype(np.uint8)
        relative = np.sqrt(greenwood)
        se, reach = survival * relative, elementary.exp(interval_factor(self.level) * relative)
        lower, upper = survival / reach, np.minimum(survival * reach, 1)
        terms = {
            f"survival[{k}]" if arms > 1 else "survival": Estimate(
                survival[:, k], se[:, k], lower[:, k], upper[:, k], status[:, k], self.level
            )
            for k in range(arms)
        }
        test = self._test(survival, se**2, status.max(axis=1)) if arms > 1 else None
        return Outcome(test, terms, warnings={NO_VARIANCE: (se == 0).any(axis=1)})

    def _test(self, survival: Floats, variance: Floats, status: Codes) -> Test:
        contrasts = survival.shape[1] - 1
        gaps = survival[:, :1] - survival[:, 1:]
        covariance = variance[:, :1, None] + variance[:, 1:, None] * np.eye(contrasts)
        statistic, rank = quadratic_forms(covariance, gaps)
        flat = rank < contrasts
        found = chi_squares(statistic, rank, gaps[:, 0], status, flat, Status.NO_VARIATION)
        tested = _Gaps(found, contrasts, gap=gaps[:, 0], variance=covariance[:, 0, 0])
        return tested.test("wald", self.alternative, self.margin)


@dataclass(frozen=True, kw_only=True)
class CoxEfficiency(Method):
    """The partial likelihood's information at the truth, over the exponential model's."""

    kind = SURVIVAL

    def analyse(self, block: Block, key: int) -> Outcome:
        columns = columns_of(block)
        truth: Mapping[str, float] = block.constants.get("_truth", {})
        if len(columns) != 1 or not set(columns) <= set(truth):
            raise InputError(
                "this method needs a built-in generator with one coefficient: two arms with "
                "proportional hazards, or one arm with one covariate."
            )
        ((term, x),) = columns.items()
        time, status = block.arrays["time"], block.arrays["status"]
        _, _, partial, _ = Samples(time, status, [x]).evaluate("efron", [truth[term]])
        # With the rate unknown, Fisher's information is the expected sum of squares of the events.
        events, first, second = (np.cumsum(status * v, axis=1)[:, -1] for v in (1.0, x, x * x))
        full = second - first * first / np.maximum(events, 1)
        ratio = partial[:, 0, 0] / np.where(full > 1e-12 * second, full, np.nan)
        n = block.arrays.get("_subjects", time.shape[1])
        scale_free = ratio * (n + 1) / n
        return Outcome(extras={"efficiency": ratio, "scale_free_efficiency": scale_free})
