"""Survival curves of one data set: Kaplan-Meier's, Breslow's and the life table."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Array, Flags, Floats
from fastsim.core.distributions import interval_factor
from fastsim.survival._input import Groups, Observed
from fastsim.survival._spans import Spans, counted_from


def running(values: Array, groups: Array, how: str = "cumsum") -> Any:
    """Running sums or products down the rows, which start afresh in each group."""
    grouped = pd.DataFrame(values).groupby(groups, sort=False)
    return getattr(grouped, how)(skipna=False).to_numpy().reshape(values.shape)


def pairs(group: Array, value: Floats) -> Array:
    """Complex numbers sort by their real part first, so one search serves all the groups."""
    found = np.empty(value.shape, complex)
    found.real, found.imag = group, value
    return found


class RiskTable:
    """One row for each event time of each group, by group and rising time.

    Its sums take the rows by their weights, and so do `events` and `at_risk`. `tied` counts the
    rows that are events.
    """

    def __init__(
        self,
        time: Floats,
        status: Flags,
        groups: Groups | None = None,
        weights: Floats | None = None,
        starts: Floats | None = None,
    ) -> None:
        self.groups = groups or Groups(np.zeros(len(time), np.int64), ["all"])
        self._stops, self._weights, self._starts = time, None, starts
        self._order = np.lexsort((status, -time, -self.groups.codes))
        self._codes, time = self.groups.codes[self._order], time[self._order]
        self._status = status[self._order]
        last = np.r_[(np.diff(time) != 0) | (np.diff(self._codes) != 0), True]
        self._ends = np.flatnonzero(last & self._status)[::-1]
        self._ties = np.cumsum(np.r_[0, last[:-1]])
        self.group, self.time = self._codes[self._ends], time[self._ends]
        ones = np.ones(len(time), np.int64)
        self.tied = self.events = self.over_events(ones).astype(np.int64)
        self.at_risk: Array = self.over_risk_set(ones).astype(np.int64)
        self._has_survivors = self.tied < self.at_risk
        if weights is not None:
            self._weights = weights
            self.events = self.over_events(ones)
            self.at_risk = self.events + self.over_survivors(ones)
            if not (weights % 1).any():
                self.events, self.at_risk = (
                    n.astype(np.int64) for n in (self.events, self.at_risk)
                )

    @classmethod
    def of(cls, data: Observed, groups: Groups | None = None) -> "RiskTable":
        """By the strata, unless there are other groups."""
        return cls(data.time, data.status, groups or data.strata, data.weights, data.starts)

    @cached_property
    def spans(self) -> Spans:
        """The rows of this table at which each row of the data is at risk."""
        known, codes = pairs(self.group, self.time), self.groups.codes
        end = np.searchsorted(known, pairs(codes, self._stops), "right")
        if self._starts is None:
            return Spans(np.searchsorted(self.group, codes), end, len(known))
        return Spans(np.searchsorted(known, pairs(codes, self._starts), "right"), end, len(known))

    def _weighted(self, values: Array) -> Array:
        return values if self._weights is None else values * self._weights

    def over_risk_set(self, values: Array) -> Any:
        if self._starts is not None:
            return self.spans.over_rows(self._weighted(values))
        return running(self._weighted(values)[self._order], self._codes)[self._ends]

    def over_events(self, values: Array) -> Any:
        own = self._weighted(values)[self._order] * self._status
        return np.bincount(self._ties, own)[self._ties[self._ends]]

    def over_survivors(self, values: Array) -> Floats:
        before = self.over_risk_set(values) - self.over_events(values)
        return np.where(self._has_survivors, np.maximum(before, 0), 0)

    def origins(self) -> Floats:
        """When each group is first at risk."""
        if self._starts is None:
            return np.zeros(len(self.groups))
        return np.asarray(pd.Series(self._starts).groupby(self.groups.codes).min())

    def up_to(self, values: Array) -> Any:
        return running(values, self.group)

    def frame(self, heading: str | None, **columns: Array) -> pd.DataFrame:
        """`heading` names the column of group labels, if there is to be one."""
        labels = {heading: np.array(self.groups.labels, object)[self.group]} if heading else {}
        counts = {"time": self.time, "at_risk": self.at_risk, "events": self.events}
        return pd.DataFrame({**labels, **counts, **columns})

    def hazard_steps(self, ratio: Floats) -> Floats:
        """Efron's steps of the cumulative hazard at a ratio of 1, which allow for ties."""
        row = np.repeat(np.arange(len(self.time)), self.tied)
        gone = counted_from(np.zeros_like(self.tied), self.tied)
        left = self.over_risk_set(ratio)[row] - gone * (self.over_events(ratio) / self.tied)[row]
        return np.asarray(np.bincount(row, 1 / left, len(self.time)) * (self.events / self.tied))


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
