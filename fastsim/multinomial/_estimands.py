"""What a regression estimates: its multinomial fit to the population's expected counts."""

import math

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.core.estimands import EXPECTED_TOTAL, Limit
from fastsim.core.outcome import ABSENT, Outcome
from fastsim.multinomial._kind import MOST_COLUMNS, group_name

_REACH, _MOST_POINTS, _MOST_VALUES = 8.5, 20_000, 20_000_000
_MISFIT = "the model for the means is wrong, so that its misfit passes for dispersion"


def averaged(link: str, predictors: Floats, sd: float) -> Floats | None:
    """The probabilities' means over a normal effect on all predictors; None if that is too dear.

    The trapezoid rule is exact to rounding once its step is small beside the curves' own scale.
    """
    groups, categories = len(predictors), predictors.shape[1] + 1
    half = math.ceil(_REACH * max(2, sd * (categories + 1 if link == "adjacent" else 3)))
    if half > _MOST_POINTS or 2 * half * groups * categories > _MOST_VALUES:
        return None
    z = np.arange(-half, half + 1) * (_REACH / half)
    shifted = (predictors + sd * z[:, None, None]).reshape(-1, categories - 1)
    p = kernel.probabilities(link, shifted).reshape(len(z), groups, categories)
    weights = elementary.exp(-z * z / 2)
    return np.asarray((weights[:, None, None] * p).cumsum(axis=0)[-1] / math.fsum(weights))


def of_dispersion(block: Block, fitted: Outcome, by_group: bool) -> dict[str, Limit]:
    """The generator's phi stands where the means fit. `fitted` has Pearson's test of them."""
    assert fitted.test and fitted.test.statistic is not None
    value = np.where(fitted.test.statistic > 1e-9 * EXPECTED_TOTAL, np.nan, ABSENT)
    names = map(group_name, block.constants["x"][:MOST_COLUMNS]) if by_group else ["phi"]
    return dict.fromkeys(names, Limit(value, np.zeros(block.size), _MISFIT))
