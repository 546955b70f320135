"""Survival curves of one data set: Kaplan-Meier's, Breslow's and the life table."""

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.distributions import interval_factor
from fastsim.survival._risk_table import RiskTable, running


def hazard_ratios(eta: Floats) -> Floats:
    """Bounded, so that sums and squares stay finite where an estimate is not."""
    return np.exp(np.clip(eta, -300, 300))


def with_limits(survival: Floats, spread: Floats, level: float) -> dict[str, Floats]:
    """From the standard error of log S. They are undefined once the curve has reached 0."""
    spread = np.where(survival > 0, spread, np.nan)
    reach = np.exp(np.minimum(interval_factor(level) * spread, 700))
    limits = {"lower": survival / reach, "upper": np.minimum(survival * reach, 1)}
    return {"survival": survival, "se": survival * spread, **limits}


def kaplan_meier(table: RiskTable, level: float) -> dict[str, Floats]:
    m, n = table.events, table.at_risk.astype(float)
    greenwood = table.up_to(m / (n * np.where(n > m, n - m, 1)))
    return with_limits(running(1 - m / n, table.group, "cumprod"), np.sqrt(greenwood), level)


def median(times: Floats, curve: Floats) -> float:
    """The first time at which a curve is at most a half; midway to the next if it is a half."""
    reached, passed = times[curve <= 0.5 + 1e-10], times[curve < 0.5 - 1e-10]
    if not len(reached):
        return np.nan
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])


def life_table(table: RiskTable, ratio: Floats) -> dict[str, Floats]:
    """Yanagawa's product form, whose variance takes the coefficients as known."""
    risk = table.over_risk_set(ratio)
    pi = table.events / risk
    survival = running(np.maximum(1 - pi, 0), table.group, "cumprod")
    first = np.r_[True, np.diff(table.group) != 0]
    length = np.where(
        first, table.time - table.origins()[table.group], np.diff(table.time, prepend=0)
    )
    se = survival * np.sqrt(table.up_to(pi / risk))
    hazard = pi / np.where(length > 0, length, np.nan)
    return {"pi": pi, "hazard": hazard, "survival": survival, "se": se}


def breslow_curve(
    table: RiskTable, x: Floats, eta: Floats, covariance: Floats, level: float
) -> dict[str, Floats]:
    """For the subject at whom the covariates `x` and the linear predictors are centred.

    The errors include those of the coefficients.
    """
    ratio = hazard_ratios(eta)
    risk = table.over_risk_set(ratio)
    pi = table.events / risk
    # One column at a time, to spare copies of the whole design.
    q = np.empty((x.shape[1], len(pi)))
    for k, own in enumerate(q):
        own[:] = table.up_to(table.over_risk_set(x[:, k] * ratio) * (pi / risk))
    with np.errstate(over="ignore", invalid="ignore"):
        of_beta = sum(row @ q * own for row, own in zip(covariance, q, strict=True))
        variance = table.up_to(pi / risk) + np.maximum(of_beta, 0)
    cumulative = table.up_to(pi)
    limits = with_limits(np.exp(-cumulative), np.sqrt(variance), level)
    return {"cumulative_hazard": cumulative, **limits}
