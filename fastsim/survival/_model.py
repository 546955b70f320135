"""One regression model on a block of data sets, with its tests. Studies and real fits share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from fastsim._kernels.survival import BASELINES, Fits, Samples, quadratic_forms
from fastsim.core.arrays import Array, Codes, Floats, Ints
from fastsim.core.status import Status

Ties = Literal["breslow", "efron", "discrete", "marginal"]
Baseline = Literal["exponential", "weibull", "lognormal"]
TestName = Literal["likelihood-ratio", "wald", "score"]
TESTS: tuple[TestName, ...] = ("likelihood-ratio", "wald", "score")
EXACT_IS_AMBIGUOUS = (
    "ties 'exact' has two meanings. Use 'discrete' for Cox's conditional logistic likelihood (R's "
    "\"exact\", SAS's DISCRETE), whose coefficients are log odds ratios; or 'marginal' for the sum "
    "over all orders of tied times that were rounded (SAS's EXACT), whose coefficients are log "
    "hazard ratios."
)


@dataclass(frozen=True)
class ChiSquares:
    """A test in each data set. Where it is of one coefficient, `direction` has that one's sign."""

    statistic: Floats
    df: Ints
    direction: Floats
    status: Codes


def _fatal(status: Codes) -> Codes:
    """A monotone likelihood still has its supremum."""
    return np.where(status == Status.MONOTONE_LIKELIHOOD, np.uint8(Status.OK), status)


def _tested(
    statistic: Floats, df: Ints, direction: Floats, status: Codes, untestable: Status
) -> ChiSquares:
    status = np.where((status == Status.OK) & (df <= 0), np.uint8(untestable), status)
    statistic = np.where(status == Status.OK, np.maximum(statistic, 0), np.nan)
    return ChiSquares(statistic, df, direction, status)


class Model:
    """`name` is a way of handling ties, or a baseline. Coefficients are counted by their column."""

    def __init__(
        self,
        name: str,
        time: Array,
        status: Array,
        columns: Sequence[Array],
        stratum: Array | None = None,
    ) -> None:
        self.name, self.size = name, len(columns)
        self.samples = Samples(time, status, columns, stratum)
        # A baseline's two parameters come before the coefficients.
        self.offset = 2 if name in BASELINES else 0
        self._reduced: dict[tuple[int, ...], Fits] = {}

    @cached_property
    def fits(self) -> Fits:
        return self.samples.fit(self.name)

    def without(self, columns: Sequence[int]) -> Fits:
        """The fits with these coefficients held at zero."""
        key = tuple(columns)
        if key not in self._reduced:
            held = np.zeros(self.size, bool)
            held[list(columns)] = True
            self._reduced[key] = self.samples.fit(self.name, held)
        return self._reduced[key]

    def estimate(self, column: int) -> tuple[Floats, Floats, Codes]:
        """A coefficient with its standard error, which are NaN unless its status is good."""
        fits, k = self.fits, column + self.offset
        status = fits.term_status[:, k]
        variance = np.where(status == Status.OK, fits.covariance[:, k, k], np.nan)
        return np.where(status == Status.OK, fits.estimate[:, k], np.nan), np.sqrt(variance), status

    def test(self, name: TestName, columns: Sequence[int]) -> ChiSquares:
        """Of the hypothesis that these coefficients are zero."""
        fits, places = self.fits, [column + self.offset for column in columns]
        direction, status = fits.estimate[:, places[0]], _fatal(fits.status)
        if len(columns) == self.size and not self.offset:
            null, df, score = fits.start_value, fits.rank, fits.start_statistic
        else:
            reduced = self.without(columns)
            null, df = reduced.value, fits.rank - reduced.rank
            status = np.where(status == Status.OK, _fatal(reduced.status), status)
            if name == "score":
                free = [
                    k for k in range(len(fits.score[0])) if (self.name, k) != ("exponential", 1)
                ]
                information = reduced.information[:, free][:, :, free]
                score, rank = quadratic_forms(information, reduced.score[:, free])
                indefinite = (status == Status.OK) & (reduced.status == 0) & (rank < fits.rank)
                status = np.where(indefinite, np.uint8(Status.SINGULAR), status)
                direction = reduced.score[:, places[0]]
        if name == "wald":
            return self._wald(places, df, status)
        statistic = score if name == "score" else 2 * (fits.value - null)
        return _tested(statistic, df, direction, status, Status.COLLINEAR)

    def _wald(self, places: list[int], df: Ints, status: Codes) -> ChiSquares:
        fits = self.fits
        estimate = np.nan_to_num(fits.estimate[:, places])
        statistic, rank = quadratic_forms(fits.covariance[:, places][:, :, places], estimate)
        infinite = (fits.term_status[:, places] == Status.MONOTONE_LIKELIHOOD).any(axis=1)
        # If the rank is above df, other columns stand in for some of the tested ones.
        cause = np.where(infinite, Status.MONOTONE_LIKELIHOOD, (rank != df) * Status.COLLINEAR)
        status = np.where(status == Status.OK, cause.astype(np.uint8), status)
        return _tested(statistic, df, estimate[:, 0], status, Status.COLLINEAR)


def logrank(samples: Samples, contrasts: int) -> tuple[ChiSquares, Floats, Floats]:
    """The test, with observed less expected events and their covariance, where the columns
    indicate every group but one. It is the score test of the discrete likelihood."""
    _, excess, covariance, status = samples.evaluate("discrete", np.zeros(contrasts))
    statistic, rank = quadratic_forms(covariance, excess)
    test = _tested(statistic, rank, excess[:, 0], status, Status.NO_VARIATION)
    return test, excess, covariance
