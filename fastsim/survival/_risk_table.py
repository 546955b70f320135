"""Groups of a data set's rows, and the sums over each group's risk sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Array, Flags, Floats, Ints
from fastsim.data.frames import categories
from fastsim.survival._spans import Spans, counted_from


@dataclass(frozen=True, eq=False)
class Groups:
    codes: Ints
    labels: list[str]

    @classmethod
    def of(cls, rows: int, columns: Sequence[pd.Series]) -> "Groups":
        """By the combinations of some columns' values; everyone together if there are none."""
        codes, labels = np.zeros(rows, np.int64), ["all"]
        for k, column in enumerate(columns):
            own, levels = categories(column)
            pairs, codes = np.unique(codes * len(levels) + own, return_inverse=True)
            labels = [
                f"{labels[pair // len(levels)]}, " * (k > 0) + levels[pair % len(levels)]
                for pair in pairs
            ]
        return cls(codes, labels)

    def __len__(self) -> int:
        return len(self.labels)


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
