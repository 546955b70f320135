"""A fitted baseline as a law of lifetimes. csrc/survival/survival.h describes its parameters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from fastsim._kernels.survival import Fits
from fastsim.core.arrays import Floats
from fastsim.core.status import Status
from fastsim.survival._curves import hazard_ratios
from fastsim.survival._power_normal import PowerNormal

# Truncated this many standard deviations out, a power-normal law is within 1e-8 of its boundary.
_AT_BOUNDARY = 1e4


class Law(Protocol):
    def cumulative(self, times: Floats) -> Floats:
        """The cumulative hazard of a subject at the covariate means."""

    def time_at(self, level: Floats) -> Floats:
        """Its inverse."""


@dataclass(frozen=True)
class _LogLinear:
    """The Weibull or lognormal law, in z = a + b log t."""

    a: float
    b: float
    is_normal: bool

    def cumulative(self, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            z = self.a + self.b * np.log(times)
        return np.asarray(-special.log_ndtr(-z) if self.is_normal else hazard_ratios(z))

    def time_at(self, level: Floats) -> Floats:
        z = -special.ndtri_exp(-level) if self.is_normal else np.log(level)
        return np.exp(np.clip((z - self.a) / self.b, -690, 690))


@dataclass(frozen=True)
class _PowerLimit:
    """The cumulative hazard e^(a - c) (exp(c (t / scale)^shape) - 1), where c = b / shape."""

    a: float
    c: float
    shape: float
    scale: float

    def cumulative(self, times: Floats) -> Floats:
        rise = self.c * (times / self.scale) ** self.shape
        return -hazard_ratios(self.a - self.c + rise) * np.expm1(-rise)

    def time_at(self, level: Floats) -> Floats:
        rise = np.logaddexp(0, np.log(level) - self.a + self.c)
        return np.asarray(self.scale * (rise / self.c) ** (1 / self.shape))


def is_at_limit(fits: Fits) -> bool:
    """Whether a monotone likelihood has driven the baseline out of its family."""
    return bool(fits.term_status[0, 0] == Status.BOUNDARY)


def central_time(time: Floats) -> float:
    """The unit of time of a power-normal fit."""
    return float(np.exp(np.log(time).mean()))


def power_normal(baseline: str, fits: Fits, time: Floats) -> PowerNormal:
    """A lognormal or power-normal baseline that is not at its limit."""
    a, b = fits.estimate[0, :2].tolist()
    if baseline == "lognormal":
        return PowerNormal(0.0, 0.0, 1 / b, float(np.exp(-a / b)))
    b = b or abs(a) / _AT_BOUNDARY
    return PowerNormal(float(fits.estimate[0, 2]), -a / b / b, 1 / b, central_time(time))


def fitted_law(baseline: str, fits: Fits, time: Floats) -> Law:
    """Of the one data set in `fits`, which has these times."""
    a, b = fits.estimate[0, :2].tolist()
    if baseline != "power-normal":
        return _LogLinear(a, b, baseline == "lognormal" and not is_at_limit(fits))
    if not is_at_limit(fits):
        return power_normal(baseline, fits, time)
    shape, scale = float(fits.estimate[0, 2]), central_time(time)
    if shape == 0:
        return _LogLinear(a - b * np.log(scale), b, False)
    return _PowerLimit(a, b / shape, shape, scale)
