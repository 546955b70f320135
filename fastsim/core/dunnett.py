"""Dunnett's adjustment: the chance that the most extreme of correlated z's passes a given one.

A covariance is [hypothesis, hypothesis, replicate]. A hypothesis whose test has failed is taken to
be independent of the others, so it counts as one more.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import special

from fastsim._kernels import maxima
from fastsim.core.arrays import Flags, Floats
from fastsim.core.errors import InputError
from fastsim.core.maxima import MOST_STATISTICS, MostExtreme

MOST_HYPOTHESES = maxima.MOST_WITH_CONTROL
# Critical values are tabled for equal correlations of 0, 1 / _STEPS, 2 / _STEPS and so on.
_STEPS = 128
# More than the error of any of the integrals, as a share of the chance.
_SLACK = 1e-3


def with_control(variances: Floats) -> Floats:
    """The covariance of each group's estimate less the first's, from [group, replicate]."""
    own = np.eye(len(variances) - 1, dtype=bool)[:, :, None]
    return np.asarray(variances[0] + np.where(own, variances[1:], 0))


def correlation(covariance: Floats, valid: Flags) -> Floats:
    scale = 1 / np.sqrt(np.where(valid, np.einsum("iir->ir", covariance), np.nan))
    found = np.nan_to_num(covariance * scale * scale[:, None], posinf=0.0, neginf=0.0)
    np.einsum("iir->ir", found)[:] = 1
    if (largest := abs(found).max(initial=0)) > 1 + _SLACK:
        raise InputError(
            f"the covariance has a correlation of {largest:.3g} in size, which cannot be. Give "
            "that of the estimates, with their variances on its diagonal."
        )
    return np.asarray(np.clip(found, -1 + 1e-9, 1))


def tail(correlations: Floats, bound: Floats, sides: int) -> Floats:
    """With one bound for each replicate."""
    stack, m = np.ascontiguousarray(correlations.transpose(2, 0, 1)), len(correlations)
    if m > MOST_HYPOTHESES:
        raise InputError(
            f'"dunnett" takes at most {MOST_HYPOTHESES} hypotheses, and there are {m:,}. Name '
            "fewer in 'term', or use \"holm\"."
        )
    # Up to three variables, the general integral is exact too, and quicker.
    found = maxima.common_control(stack, bound, sides == 2) if m > 3 else bound * np.nan
    if (general := np.isnan(found)).any():
        if m > MOST_STATISTICS:
            raise InputError(
                f'"dunnett" takes more than {MOST_STATISTICS} hypotheses only if they compare '
                f"independent groups with one control, and the correlations of these {m} have "
                "another form. Name fewer in 'term', or use \"holm\"."
            )
        reference = MostExtreme(stack[general], "two-sided" if sides == 2 else "greater")
        found[general] = reference.p_value(bound[general])
    return found


def z_of(p_values: Floats, sides: int) -> Floats:
    return np.asarray(np.clip(-special.ndtri(p_values / sides), -40, 40))


def adjusted(p_values: Floats, covariance: Floats, sides: int) -> Floats:
    """Like `multiplicity.adjusted`, where every hypothesis was tested."""
    valid, found = ~np.isnan(p_values), p_values.copy()
    correlations = correlation(covariance, valid)
    for row, where in zip(found, valid, strict=True):
        p = row[where]
        row[where] = np.clip(
            tail(correlations[:, :, where], z_of(p, sides), sides), p, len(found) * p
        )
    return found


@lru_cache(maxsize=256)
def _critical_values(m: int, alpha: float, sides: int) -> tuple[Floats, Floats]:
    """By step of the correlation, after one entry for all that are negative: the z that surely
    rejects if no correlation is lower, and that which surely does not if none is higher.

    The one-sided chance falls as any correlation rises (Slepian's lemma). The two-sided one is
    twice that, less the chance of passing both bounds, which positive correlations keep below that
    of independent pairs.
    """
    equal = np.ones((_STEPS, m, m)) * (np.arange(_STEPS) / _STEPS)[:, None, None]
    np.einsum("rii->ri", equal)[:] = 1
    single, bonferroni = z_of(np.array([alpha * (1 + _SLACK), alpha * (1 - _SLACK) / m]), sides)

    def bracket(chance: float, pairs: int) -> Floats:
        low, high = np.full(_STEPS, single), np.full(_STEPS, bonferroni)
        for _ in range(12):
            z = (low + high) / 2
            beyond = sides * maxima.common_control(equal, z, False) - pairs * special.ndtr(-z) ** 2
            low, high = np.where(beyond > chance, (z, high), (low, z))
        return np.array([low, high])

    above = bracket(alpha * (1 - _SLACK), 0)[1]
    below = bracket(alpha * (1 + _SLACK), m * (m - 1) * (sides - 1))[0]
    return np.r_[bonferroni, above, above[-1]], np.r_[single, below[1:], single, single]


def bounds(covariance: Floats, valid: Flags, alpha: float, sides: int) -> tuple[Floats, Floats]:
    """For each replicate, a z from which on a test rejects, and one below which it does not.

    They lie so close that few tests need the integral.
    """
    m, scale = len(covariance), 1 / np.sqrt(np.einsum("iir->ir", covariance))
    least, most = np.full(valid.shape[1], 1.0), np.zeros(valid.shape[1])
    for i, j in combinations(range(m), 2):
        r = covariance[i, j] * scale[i] * scale[j]
        least, most = np.minimum(least, r, out=least), np.maximum(most, r, out=most)
    usual = valid.all(axis=0) & (least >= 0) & (most <= 1)
    above, below = _critical_values(m, alpha, sides)
    low, high = ((x * _STEPS + 1).astype(np.intp) * usual for x in (least, most))
    return above.take(low), below.take(high)
