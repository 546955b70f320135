"""One regression model on a block of data sets, with its tests. Studies and real fits share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fastsim._kernels.survival import TIES_IN_LANES, Fits, Samples, baseline_size, quadratic_forms
from fastsim.core.arrays import Array, Codes, Flags, Floats, Ints
from fastsim.core.distributions import ChiSquareByReplicate
from fastsim.core.status import Status
from fastsim.core.term_tests import Squared, Term, first_failure, likelihood_ratio
from fastsim.core.term_tests import TestName as TestName

Ties = Literal["breslow", "efron", "discrete", "marginal"]
Baseline = Literal["exponential", "weibull", "lognormal", "power-normal"]
TESTS: tuple[TestName, ...] = ("likelihood-ratio", "wald", "score")
ALTERNATIVE = 'the side of a test of one coefficient; "less" is a lower hazard'
EXACT_IS_AMBIGUOUS = (
    "ties 'exact' has two meanings. Use 'discrete' for Cox's conditional logistic likelihood (R's "
    "\"exact\", SAS's DISCRETE), whose coefficients are log odds ratios; or 'marginal' for the sum "
    "over all orders of tied times that were rounded (SAS's EXACT), whose coefficients are log "
    "hazard ratios."
)
# A study puts one replicate in each lane within these. Beyond them, data with few distinct times
# are quicker one at a time. The two ways differ in their last digits, so only the shape may decide.
MOST_SUBJECTS_IN_LANES = {"cox": 1024, "logrank": 2048}
MOST_COLUMNS_IN_LANES = {"cox": 16, "logrank": 8}
_MONOTONE = np.uint8(Status.MONOTONE_LIKELIHOOD)


@dataclass
class ChiSquares(Squared):
    """The degrees of freedom are a rank, which may differ between the data sets."""

    reference: ChiSquareByReplicate

    @property
    def df(self) -> Ints:
        return self.reference.df


def _fatal(status: Codes) -> Codes:
    """A monotone likelihood still has its supremum."""
    return np.where(status == _MONOTONE, np.uint8(Status.OK), status)


def chi_squares(
    statistic: Floats, df: Ints, direction: Floats, status: Codes, untestable: Flags, cause: Status
) -> ChiSquares:
    """With this cause where nothing else has failed, and NaN wherever anything has."""
    status = first_failure(status, untestable * np.uint8(cause))
    statistic = np.where(status, np.nan, statistic)
    return ChiSquares(statistic, ChiSquareByReplicate(df), status, direction)


def suits_lanes(method: str, subjects: int, columns: int) -> bool:
    return subjects <= MOST_SUBJECTS_IN_LANES[method] and columns <= MOST_COLUMNS_IN_LANES[method]


class Model:
    """`name` is a way of handling ties, or a baseline. Coefficients are counted by their column."""

    def __init__(
        self,
        name: str,
        time: Array,
        status: Array,
        columns: Sequence[Array],
        stratum: Array | None = None,
        *,
        in_study: bool = False,
        weights: Floats | None = None,
        offsets: Floats | None = None,
        starts: Floats | None = None,
    ) -> None:
        self.name, self.size = name, len(columns)
        self.samples = Samples(time, status, columns, stratum, weights, offsets, starts)
        self._in_lanes = (
            in_study and name in TIES_IN_LANES and suits_lanes("cox", time.shape[1], self.size)
        )
        # A baseline's parameters come before the coefficients.
        self.baseline_size = baseline_size(name)
        self._reduced: dict[tuple[float, ...], Fits] = {}

    @cached_property
    def fits(self) -> Fits:
        return self.samples.fit(self.name, None, self._in_lanes)

    def without(self, columns: Sequence[int], at: float = 0.0) -> Fits:
        """The fits with these coefficients held at zero, or at another value."""
        key = at, *columns
        if key not in self._reduced:
            held = np.zeros(self.size, bool)
            held[list(columns)] = True
            self._reduced[key] = self.samples.fit(self.name, held, self._in_lanes, at)
        return self._reduced[key]

    def estimate(self, column: int) -> tuple[Floats, Floats, Codes]:
        """A coefficient with its standard error, which are NaN unless its status is good."""
        fits, k = self.fits, column + self.baseline_size
        status = fits.term_status[:, k]
        variance = np.where(status, np.nan, fits.covariance[:, k, k])
        return np.where(status, np.nan, fits.estimate[:, k]), np.sqrt(variance), status

    def test(self, name: TestName, columns: Sequence[int]) -> ChiSquares:
        """Of the hypothesis that these coefficients are zero."""
        return Slopes(self, columns).statistic(name)


class Slopes(Term[ChiSquares]):
    """Some of a model's coefficients. Every test of them takes its df from a fit without them.

    The hypothesis is that they are `at` a value. With `wald_alone` that fit counts only where some
    column is collinear, as the df are otherwise known.
    """

    def __init__(
        self, model: Model, columns: Sequence[int], at: float = 0.0, wald_alone: bool = False
    ) -> None:
        self.coefficients, self._model, self._fits = len(columns), model, model.fits
        self._columns, self._at, self._wald_alone = columns, at, wald_alone
        self._places = [column + model.baseline_size for column in columns]
        self._df, self._status = model.fits.rank, _fatal(model.fits.status)
        # A partial likelihood with no coefficient left is that at the start of the full fit.
        is_all = len(columns) == model.size and not model.baseline_size and not at
        counts = np.ones(len(self._df), bool)
        if wald_alone and not is_all:
            slopes = model.fits.term_status[:, model.baseline_size :]
            counts = (slopes == Status.COLLINEAR).any(axis=1)
            self._df = np.where(counts, self._df, len(columns))
        self._reduced = model.without(columns, at) if counts.any() and not is_all else None
        if self._reduced is not None:
            self._df = self._df - self._reduced.rank * counts
            self._status = first_failure(self._status, _fatal(self._reduced.status) * counts)

    def _tested(self, statistic: Floats, direction: Floats, status: Codes) -> ChiSquares:
        return chi_squares(statistic, self._df, direction, status, self._df <= 0, Status.COLLINEAR)

    def likelihood_ratio(self) -> ChiSquares:
        fits = self._fits
        null = fits.start_value if self._reduced is None else self._reduced.value
        direction = fits.estimate[:, self._places[0]] - self._at
        return self._tested(likelihood_ratio(fits.value, null), direction, self._status)

    def score(self) -> ChiSquares:
        fits, reduced, status = self._fits, self._reduced, self._status
        if reduced is None:
            statistic, direction = fits.start_statistic, fits.estimate[:, self._places[0]]
        else:
            name = self._model.name
            free = [k for k in range(reduced.score.shape[1]) if (name, k) != ("exponential", 1)]
            information = reduced.information[:, free][:, :, free]
            statistic, rank = quadratic_forms(information, reduced.score[:, free])
            indefinite = (reduced.status == 0) & (rank < fits.rank)
            status = first_failure(status, indefinite * np.uint8(Status.SINGULAR))
            direction = reduced.score[:, self._places[0]]
        return self._tested(np.maximum(statistic, 0), direction, status)

    def wald(self) -> ChiSquares:
        fits, places = self._fits, self._places
        estimate = np.nan_to_num(fits.estimate[:, places] - self._at)
        statistic, rank = quadratic_forms(fits.covariance[:, places][:, :, places], estimate)
        infinite = (fits.term_status[:, places] == _MONOTONE).any(axis=1)
        # If the rank is above df, other columns stand in for some of the tested ones.
        cause = np.where(infinite, _MONOTONE, (rank != self._df) * np.uint8(Status.COLLINEAR))
        status = first_failure(self._status, cause)
        return self._tested(np.maximum(statistic, 0), estimate[:, 0], status)

    def against(self, name: TestName, value: float) -> ChiSquares:
        return Slopes(self._model, self._columns, value, self._wald_alone).statistic(name)


@dataclass
class Arms(Term[ChiSquares]):
    """The contrasts of the arms with the first, in a method that has just one statistic."""

    found: ChiSquares
    coefficients: int
    cure = "Compare two arms, or leave out '{option}'."

    def statistic(self, name: TestName) -> ChiSquares:
        return self.found
