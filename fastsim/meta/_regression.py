"""Meta-regression, for many meta-analyses at once: arrays are (replicates, studies)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsim._kernels import meta as kernel
from fastsim.core.arrays import Array, Codes, Floats
from fastsim.core.distributions import ChiSquare, FisherF
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.core.term_tests import Squared

# Paule and Mandel's estimate is the root at which Q equals its degrees of freedom.
KERNEL_NAMES: dict[str, Any] = {"dl": "moments", "pm": "root"}
KERNEL_NAMES |= {name: name for name in ("fixed", "reml", "given", "root")}
MOST_COEFFICIENTS = 100
# The time of a fit goes by the studies times the square of the coefficients.
MOST_WORK = 50_000_000


def check_size(studies: int, coefficients: int, cure: str = "Use fewer moderators.") -> None:
    if coefficients > MOST_COEFFICIENTS or studies * coefficients**2 > MOST_WORK:
        raise InputError(
            f"there are {coefficients:,} coefficients for {studies:,} studies; the limits are "
            f"{MOST_COEFFICIENTS} coefficients, and {MOST_WORK:,} for the studies times the square "
            f"of the coefficients. {cure}"
        )


@dataclass(frozen=True)
class Regressed:
    """The replicate is the last axis of each array.

    `q` is the residual Q with the weights 1 / (variance + tau2), and `fixed_q` and `c` use
    1 / variance. `wald` is the chi-square of `tested` coefficients. `df` is that of a coefficient's
    t test, and infinite for a z test.
    """

    residual_df: int
    tested: int
    tau2: Floats
    q: Floats
    wald: Floats
    fixed_q: Floats
    c: Floats
    coefficients: Floats
    covariance: Floats
    status: Codes
    df: float = math.inf

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt(self.covariance.diagonal().T))

    def knapp_hartung(self, floor: bool) -> "Regressed":
        """With the covariance rescaled, which has no value where the fit is exact."""
        df = max(self.residual_df, 1)
        factor = np.maximum(self.q / df, 1) if floor else self.q / df
        status = np.where(factor == 0, np.uint8(Status.NO_VARIATION), self.status)
        factor[factor == 0] = np.nan
        wald, covariance = self.wald / factor, self.covariance * factor
        return replace(self, wald=wald, covariance=covariance, status=status, df=df)

    def test(self) -> Squared:
        """That the tested coefficients are all 0."""
        if self.df == math.inf:
            return Squared(self.wald, ChiSquare(self.tested), self.status)
        return Squared(self.wald / self.tested, FisherF(self.tested, self.df), self.status)


def regress(
    effect: Floats,
    variance: Floats,
    columns: Sequence[Array],
    estimator: str,
    tested: Sequence[int] = (),
    value: float | Floats = 0.0,
) -> Regressed:
    """A column may be given once for all replicates. `tested` are places among the columns.

    Besides those of pooling, `estimator` may be "given", for tau2 = `value`, or "root", for the
    tau2 at which the residual Q is `value`.
    """
    df = effect.shape[1] - len(columns)
    how, value = KERNEL_NAMES[estimator], df if estimator == "pm" else value
    order = [*(j for j in range(len(columns)) if j not in tested), *sorted(tested)]
    design = [np.broadcast_to(np.asarray(columns[j], float), effect.shape) for j in order]
    rows, coefficients, covariance, status = kernel.regress(
        effect, variance, design, len(tested), how, value
    )
    if order != sorted(order):
        back = np.argsort(order)
        coefficients, covariance = coefficients[back], covariance[np.ix_(back, back)]
    tau2, q, wald, fixed_q, c = rows
    return Regressed(df, len(tested), tau2, q, wald, fixed_q, c, coefficients, covariance, status)
