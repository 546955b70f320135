"""Restricted mean survival times, and the test that the arms' are equal."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fastsim._kernels.survival import Samples, quadratic_forms
from fastsim.core.arrays import Array, Codes, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.dunnett import with_control
from fastsim.core.outcome import Estimate, Outcome
from fastsim.core.parameters import Level, Positive, parameter
from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.core.term_tests import Coefficient, CoefficientTest, Margin, about_margin, in_words
from fastsim.data.subjects import arm_of, arm_terms, stratum_of
from fastsim.survival._estimands import restricted_means_of
from fastsim.survival._kind import SURVIVAL
from fastsim.survival._model import Arms, ChiSquares, chi_squares, suits_lanes

NO_EVENTS_YET = (
    "an arm with no events before 'at' has a restricted mean with no variance, so its limits have "
    "no width. Choose a later time"
)


@dataclass
class RestrictedMeans:
    """By data set and arm. Both are NaN where follow-up ends too early, with survivors."""

    area: Floats
    variance: Floats

    def status(self, *arms: int) -> Codes:
        unknown = np.isnan(self.area[:, arms]).any(axis=1)
        return np.asarray(unknown * np.uint8(Status.UNIDENTIFIED))

    def difference(self, arm: int) -> Coefficient:
        """From the first arm."""
        variance = self.variance[:, arm] + self.variance[:, 0]
        status = self.status(0, arm) + (variance == 0) * np.uint8(Status.NO_VARIATION)
        se = np.sqrt(np.where(status, np.nan, variance))
        return Coefficient(self.area[:, arm] - self.area[:, 0], se, status)

    def all_equal(self) -> ChiSquares:
        arms = self.area.shape[1]
        area, variance = np.nan_to_num(self.area), np.nan_to_num(self.variance)
        gaps = area[:, 1:] - area[:, :1]
        covariance = variance[:, :1, None] + variance[:, 1:, None] * np.eye(arms - 1)
        statistic, rank = quadratic_forms(covariance, gaps)
        status, flat = self.status(*range(arms)), rank < arms - 1
        return chi_squares(statistic, rank, gaps[:, 0], status, flat, Status.NO_VARIATION)


def restricted_means(
    time: Array,
    status: Array,
    arm: Array,
    arms: int,
    at: float,
    stratum: Array | None = None,
    entered: Array | None = None,
) -> RestrictedMeans:
    """Each stratum counts by its share of all the subjects who have entered."""
    count, subjects = time.shape
    cell, strata = np.asarray(arm, np.int64), 1
    if stratum is not None:
        if stratum.ndim == 1:
            stratum = np.unique(stratum, return_inverse=True)[1]
        cell, strata = stratum * arms + cell, int(stratum.max()) + 1
    lanes = count > 1 and suits_lanes("logrank", subjects, 0)
    own = Samples(time, status, (), cell).restricted_means(at, lanes)
    found = np.full((2, count, strata * arms), np.nan)
    found[:, :, : own[0].shape[1]] = own
    if stratum is None:
        return RestrictedMeans(*found)
    sizes = _sizes(stratum, strata, entered)[:, :, None]
    shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1)
    area, variance = np.where(sizes > 0, found.reshape(2, count, strata, arms), 0)
    return RestrictedMeans(
        np.cumsum(shares * area, axis=1)[:, -1], np.cumsum(shares**2 * variance, axis=1)[:, -1]
    )


def _sizes(stratum: Array, strata: int, entered: Array | None) -> Array:
    """By data set, or once for all, the subjects in each stratum."""
    rows = np.atleast_2d(stratum)
    if entered is not None and stratum.ndim == 1:
        order = np.argsort(stratum, kind="stable")
        starts = np.searchsorted(stratum[order], np.arange(strata))
        return np.add.reduceat(entered[:, order], starts, axis=1, dtype=np.int64)
    places = rows + strata * np.arange(len(rows))[:, None]
    counted = places.ravel() if entered is None else places[entered]
    return np.bincount(counted, minlength=len(rows) * strata).reshape(-1, strata)


def _terms(arms: int) -> tuple[list[str], list[str]]:
    """The names of the arms' means, and of their differences from the first."""
    means = [f"rmst[{k}]" for k in range(arms)] if arms > 1 else ["rmst"]
    return means, [term.replace("arm", "difference") for term in arm_terms(arms)]


@dataclass(frozen=True, kw_only=True)
class RestrictedMean(CoefficientTest):
    """Each arm's restricted mean survival time, and a Wald test of their difference."""

    kind = SURVIVAL

    at: Positive = parameter("the time up to which the Kaplan-Meier curves are integrated")
    stratified: bool = parameter("whether the means are averaged over the strata's own", True)
    alternative: Alternative = parameter(
        'the side of a test of two arms; "greater" is longer survival', "two-sided"
    )
    margin: Margin = parameter(about_margin("the difference, in units of time"), 0.0)
    level: Level = parameter("the level of the intervals", 0.95)

    @property
    def _tested(self) -> str:
        what = f"the mean survival up to time {self.at:g}"
        return in_words("wald", what, self.alternative, self.margin)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        return {"difference": 1}

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        found = restricted_means_of(generator, self.at, self.stratified)
        if not found:
            return {}
        first, (means, differences) = found[0], _terms(len(found))
        gaps = [first if isinstance(first, str) else float(own) - first for own in found[1:]]
        return dict(zip([*means, *differences], [*found, *gaps], strict=True))

    def _means(self, block: Block) -> RestrictedMeans:
        arms, arrays = block.constants["arms"], block.arrays
        stratum = stratum_of(block) if self.stratified else None

        def compute() -> RestrictedMeans:
            time, status = arrays["time"], arrays["status"]
            arm = arm_of(block) if arms > 1 else np.zeros(time.shape[1])
            return restricted_means(
                time, status, arm, arms, self.at, stratum, arrays.get("_entered")
            )

        return block.memo(("rmst", self.at, stratum is None), compute)

    def analyse(self, block: Block, key: int) -> Outcome:
        found, arms = self._means(block), block.constants["arms"]
        outcome = self._estimates(found, arms)
        if arms > 1 or self.margin:
            arm_of(block)
            term = found.difference(1) if arms == 2 else Arms(found.all_equal(), arms - 1)
            outcome.test = term.test("wald", self.alternative, self.margin)
        return outcome

    def _separately(self, block: Block, key: int) -> Outcome:
        found, arms = self._means(block), block.constants["arms"]
        outcome = self._estimates(found, arms)
        outcome.tests = {
            name: found.difference(k).test("wald", self.alternative, self.margin)
            for k, name in enumerate(_terms(arms)[1], 1)
        }
        outcome._covariance = lambda: with_control(found.variance.T)
        return outcome

    def _estimates(self, found: RestrictedMeans, arms: int) -> Outcome:
        (means, differences), se = _terms(arms), np.sqrt(found.variance)
        terms = {
            name: Estimate.wald(found.area[:, k], se[:, k], found.status(k), self.level)
            for k, name in enumerate(means)
        }
        gaps = [found.difference(k) for k in range(1, arms)]
        terms |= {n: gap.with_limits(self.level) for n, gap in zip(differences, gaps, strict=True)}
        return Outcome(None, terms, warnings={NO_EVENTS_YET: (se == 0).any(axis=1)})
