"""The power-normal law of lifetimes (Matsubara and Goto 1979)."""

from typing import NamedTuple

import numpy as np

from fastsim._kernels.elementary import exp, log
from fastsim._kernels.survival import power_normal_times
from fastsim.core.arrays import Floats

_STEPS = 4000


class PowerNormal(NamedTuple):
    """((t / scale)^shape - 1) / shape is normal, truncated to the range that it can take."""

    shape: float
    mu: float
    sigma: float
    scale: float

    def time_at(self, level: Floats) -> Floats:
        """When the cumulative hazard reaches a level."""
        return power_normal_times(self, level)

    def cumulative(self, times: Floats) -> Floats:
        """By bisection, so that it is the inverse of the very function that draws the times."""
        log_level, step = np.zeros(np.shape(times)), 350.0
        for _ in range(60):
            log_level += np.where(self.time_at(exp(log_level)) < times, step, -step)
            step /= 2
        return np.where(times > 0, exp(log_level), 0.0)

    def area(self, end: float, ratios: Floats) -> Floats:
        """Under the survival curve up to a time, by hazard ratio.

        It is the mean of the lesser of `end` and a lifetime: Simpson's rule in the logarithm of
        the cumulative hazard, from a share of e^-30 of the events to all but e^-40 of them.
        """
        reached = self.cumulative(np.array([end]))
        top = min(float(log(reached)[0]), float(log(40 / ratios.min())))
        step = (30 + max(top + float(log(ratios.max())), 0)) / _STEPS
        levels = exp(top - step * np.arange(_STEPS + 1))
        rule = np.r_[1, np.resize([4, 2], _STEPS - 1), 1] * step / 3
        hazard = np.minimum(np.outer(ratios, levels), 1e3)
        events = hazard * exp(-hazard) * (rule * np.minimum(self.time_at(levels), end))
        survivors = exp(-ratios * np.minimum(reached, 1e3 / ratios))
        return np.asarray(np.cumsum(events, axis=1)[:, -1] + end * survivors)
