"""What a method estimates, where that need not be the generator's value of the same name."""

from typing import NamedTuple

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.outcome import Outcome

# Expected counts are scaled to this total and rounded, so the kernels that fit counts fit them too.
EXPECTED_TOTAL = 1e10
NOT_FINITE = "its fit to the population's expected counts has no finite value"


def expected_counts(means: Floats) -> Ints:
    """One data set, with the replicate as a new first axis, in proportion to these means."""
    total = means.cumsum()[-1]
    return np.floor(means[None] * (EXPECTED_TOTAL / (total or 1)) + 0.5).astype(np.int64)


class Limit(NamedTuple):
    """The large-sample value of a term in each population of a block.

    It is NaN where there is none, for the reason `why`, and ABSENT where the generator's value
    stands. Values that differ by less than `tolerance` are the same.
    """

    value: Floats
    tolerance: Floats
    why: str = NOT_FINITE


def limits_of(fitted: Outcome, most_se: float = np.inf) -> dict[str, Limit]:
    """From a fit to expected counts, whose rounding moves a term by far less than its error."""
    found = {}
    for term, fit in fitted.terms.items():
        assert fit.estimate is not None and fit.se is not None
        good = (fit.se <= most_se) & (True if fit.status is None else fit.status == 0)
        found[term] = Limit(np.where(good, fit.estimate, np.nan), 0.01 * fit.se)
    return found
