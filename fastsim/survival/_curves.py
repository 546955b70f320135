"""Survival curves of one data set: Kaplan-Meier's, Breslow's and the life table."""

from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.distributions import interval_factor
from fastsim.survival._input import Groups


def running(values: Array, groups: Array, how: str = "cumsum") -> Any:
    """Running sums or products down the rows, which start afresh in each group."""
    grouped = pd.DataFrame(values).groupby(groups, sort=False)
    return getattr(grouped, how)(skipna=False).to_numpy().reshape(values.shape)


class RiskTable:
    """One row for each event time of each group, by group and rising time."""

    def __init__(self, time: Floats, status: Flags, groups: Groups | None = None) -> None:
        self.groups = groups or Groups(np.zeros(len(time), np.int64), ["all"])
        self._order = np.lexsort((status, -time, -self.groups.codes))
        self._codes, time = self.groups.codes[self._order], time[self._order]
        self._status = status[self._order]
        last = np.r_[(np.diff(time) != 0) | (np.diff(self._codes) != 0), True]
        self._ends = np.flatnonzero(last & self._status)[::-1]
        self._ties = np.cumsum(np.r_[0, last[:-1]])
        self.group, self.time = self._codes[self._ends], time[self._ends]
        self.events = self.over_events(np.ones(len(time))).astype(np.int64)
        self.at_risk: Array = self.over_risk_set(np.ones(len(time), np.int64))

    def over_risk_set(self, values: Array) -> Any:
        return running(values[self._order], self._codes)[self._ends]

    def over_events(self, values: Floats) -> Any:
        return np.bincount(self._ties, values[self._order] * self._status)[self._ties[self._ends]]

    def over_survivors(self, values: Floats) -> Floats:
        before = self.over_risk_set(values) - self.over_events(values)
        return np.where(self.events < self.at_risk, np.maximum(before, 0), 0)

    def up_to(self, values: Array) -> Any:
        return running(values, self.group)

    def frame(self, heading: str | None, **columns: Array) -> pd.DataFrame:
        """`heading` names the column of group labels, if there is to be one."""
        labels = {heading: np.array(self.groups.labels, object)[self.group]} if heading else {}
        counts = {"time": self.time, "at_risk": self.at_risk, "events": self.events}
        return pd.DataFrame({**labels, **counts, **columns})

    def hazard_steps(self, ratio: Floats) -> Floats:
        """Efron's steps of the cumulative hazard at a ratio of 1, which allow for ties."""
        row = np.repeat(np.arange(len(self.time)), self.events)
        gone = np.arange(len(row)) - (np.cumsum(self.events) - self.events)[row]
        left = self.over_risk_set(ratio)[row] - gone * (self.over_events(ratio) / self.events)[row]
        return np.asarray(np.bincount(row, 1 / left, len(self.time)), float)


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
    greenwood = table.up_to(m / (n * np.maximum(n - m, 1)))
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
    length = np.where(first, table.time, np.diff(table.time, prepend=0))
    se = survival * np.sqrt(table.up_to(pi / risk))
    hazard = pi / np.where(length > 0, length, np.nan)
    return {"pi": pi, "hazard": hazard, "survival": survival, "se": se}


def breslow_curve(
    table: RiskTable, x: Floats, beta: Floats, covariance: Floats, level: float
) -> dict[str, Floats]:
    """For the subject at whom the covariates `x` are centred. The errors include those of beta."""
    ratio = hazard_ratios(x @ beta)
    risk = table.over_risk_set(ratio)
    pi = table.events / risk
    # One column at a time, to spare copies of the whole design.
    q = np.empty((len(beta), len(pi)))
    for k, own in enumerate(q):
        own[:] = table.up_to(table.over_risk_set(x[:, k] * ratio) * (pi / risk))
    with np.errstate(over="ignore", invalid="ignore"):
        of_beta = sum(row @ q * own for row, own in zip(covariance, q, strict=True))
        variance = table.up_to(pi / risk) + np.maximum(of_beta, 0)
    cumulative = table.up_to(pi)
    limits = with_limits(np.exp(-cumulative), np.sqrt(variance), level)
    return {"cumulative_hazard": cumulative, **limits}
