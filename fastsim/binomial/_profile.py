"""Limits from the profile likelihood."""

import math
from functools import cache

import numpy as np
from scipy import optimize

from fastsim.core.arrays import Floats
from fastsim.core.distributions import interval_factor
from fastsim.multinomial._analysis import Analysis

# About how many fits the two limits of one coefficient take.
FITS_PER_COEFFICIENT = 12
_MOST_DOUBLINGS = 14


class _RefitError(Exception):
    """The model cannot be fitted with a coefficient held at that value."""


def profile_limits(analysis: Analysis, level: float) -> Floats:
    """Where the deviance rises by the χ² quantile, or by the scale times the F quantile, for each
    coefficient; infinite if nowhere."""
    if not analysis.has_likelihood:
        return np.full((analysis.model.size, 2), np.nan)
    quantile, coefficients = interval_factor(level, analysis.df), range(analysis.model.size)
    return np.array(
        [[_limit(analysis, i, side * quantile) for side in (-1, 1)] for i in coefficients]
    )


def _limit(analysis: Analysis, index: int, quantile: float) -> float:
    """Solves in the root of the deviance's rise, which is nearly straight in the coefficient."""
    model, start = analysis.model, float(analysis.theta[index])
    contrast = model.selecting([index])
    unit = math.sqrt(analysis.covariance[index, index])
    if analysis.infinite[index] and start * quantile > 0:
        return math.copysign(math.inf, quantile)
    if math.isnan(unit):
        unit = float(np.linalg.norm(model.to_user[index]))

    @cache
    def excess(steps: float) -> float:
        if steps == 0:
            return -abs(quantile)
        value = np.array([start + steps * quantile * unit])
        fits = model.restricted(contrast, value).fit(analysis.counts)
        if fits.likelihood_status[0]:
            raise _RefitError
        rise = 2 * (analysis.fits.log_likelihood[0] - fits.log_likelihood[0])
        return math.sqrt(max(rise, 0) / analysis.scale) - abs(quantile)

    near, far = 0.0, 1.0
    try:
        while excess(far) < 0:
            if far >= 2**_MOST_DOUBLINGS:
                return math.copysign(math.inf, quantile)
            near, far = far, 2 * far
        return start + float(optimize.brentq(excess, near, far, xtol=1e-10)) * quantile * unit
    except _RefitError:
        return math.nan
