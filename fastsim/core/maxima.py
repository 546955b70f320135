"""The reference distribution of the most extreme of several correlated z statistics."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fastsim._kernels import elementary, maxima
from fastsim.core.arrays import Flags, Floats
from fastsim.core.distributions import Alternative, Reference, normal

MOST_STATISTICS = maxima.MOST
# By the sphere's dimensions, the size and the multiplier of a fine and of a coarse Korobov lattice.
# Each multiplier is the best of a search by the criterion P2. Two dimensions need no lattice.
_LATTICES = {2: [(1, 1), (1, 1)], 4: [(16381, 958), (4093, 158)], 6: [(65521, 5080), (16381, 2126)]}
# From this bound on the tail is small, and so is the error of the coarse lattice.
_COARSE_FROM = 1.6


@cache
def _sphere(dimensions: int, size: int, multiplier: int) -> Floats:
    """Points that lie evenly on a sphere, as pairs of coordinates. Each pair has a uniform angle,
    and their squared lengths are uniform on a simplex."""
    steps = [pow(multiplier, k, size) for k in range(dimensions - 1)]
    cube = (np.outer(steps, np.arange(size)) % size + 0.25) / size
    pairs, left, columns = dimensions // 2, np.ones(size), []
    for k, turns in enumerate(cube[:pairs]):
        kept, later = np.zeros(size), pairs - 1 - k
        if later:
            kept = left * elementary.exp(elementary.log(abs(2 * cube[pairs + k] - 1)) / later)
        radius, left = np.sqrt(left - kept), kept
        columns += [radius * elementary.cos_turns(turns), radius * elementary.sin_turns(turns)]
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class MostExtreme(Reference):
    """Of z statistics whose numerators have this covariance, [replicate, k, k].

    No correlation may be -1. A statistic with no variance is left out.
    """

    covariance: Floats
    alternative: Alternative = "two-sided"

    def statistic(self, numerators: Floats) -> Floats:
        """The z that speaks most for the alternative, with its sign."""
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        z = numerators / np.sqrt(np.where(variance > 0, variance, np.nan))
        strength = np.where(variance > 0, normal(self.alternative).evidence(z), -np.inf)
        return np.take_along_axis(z, strength.argmax(axis=1)[:, None], axis=1)[:, 0]

    def _tail(self, covariance: Floats, statistic: Floats) -> Floats:
        bound, tail = normal(self.alternative).evidence(statistic), np.empty(len(statistic))
        dimensions, two_sided = covariance.shape[1] // 2 * 2, self.alternative == "two-sided"
        far = bound >= _COARSE_FROM
        for own, lattice in zip((~far, far), _LATTICES[dimensions], strict=True):
            sphere = _sphere(dimensions, *lattice)
            tail[own] = maxima.upper_tail(covariance[own], bound[own], two_sided, sphere)
        return tail

    def p_value(self, statistic: Floats) -> Floats:
        return self._tail(self.covariance, statistic)

    def rejects(self, statistic: Floats, alpha: float) -> Flags:
        """The p-value lies between that of a single z and Bonferroni's, which mostly decide."""
        single = normal(self.alternative)
        found = single.rejects(statistic, alpha / self.covariance.shape[1])
        unsure = np.flatnonzero(single.rejects(statistic, alpha) & ~found)
        found[unsure] = self._tail(self.covariance[unsure], statistic[unsure]) <= alpha
        return found
