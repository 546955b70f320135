"""Survival and log-log plots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.survival._curves import RiskTable, kaplan_meier
from fastsim.survival._input import Groups, Observed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 8
_MOST_POINTS = 2000
_MOST_BANDS = 3


@dataclass
class Curve:
    """Steps from (0, 1) on to `end`, with limits; and a model's smooth curve, if there is one."""

    label: str
    time: Floats
    survival: Floats
    lower: Floats
    upper: Floats
    end: float
    censored: Floats
    fitted: tuple[Floats, Floats] | None = None


def curves_of(data: Observed, table: RiskTable, columns: dict[str, Floats]) -> list[Curve]:
    """One for each of the table's first groups."""
    found = []
    for k, label in enumerate(table.groups.labels[:MOST_CURVES]):
        own, members = table.group == k, table.groups.codes == k
        survival, lower, upper = (columns[name][own] for name in ("survival", "lower", "upper"))
        end, censored = data.time[members].max(), np.unique(data.time[members & ~data.status])
        found.append(Curve(label, table.time[own], survival, lower, upper, end, censored))
    return found


def observed_curves(data: Observed, groups: Groups, level: float) -> list[Curve]:
    table = RiskTable(data.time, data.status, groups)
    return curves_of(data, table, kaplan_meier(table, level))


def _thinned(values: Floats) -> Floats:
    """More points than a page can show only make the file large."""
    keep = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).round().astype(int)
    return values.take(keep)


def _style(index: int) -> dict[str, Any]:
    from fastsim.display.plotting import series

    return {**series(index), "marker": ""}


@dataclass
class Panel:
    """`heading` titles the legend, and `total` counts the curves before any were left out."""

    title: str
    time_name: str
    heading: str
    curves: Sequence[Curve]
    total: int
    level: float

    def survival(self, figure: "Figure") -> None:
        axes: Any = figure.subplots()
        lines = []
        bands = len(self.curves) <= _MOST_BANDS and not self.curves[0].fitted
        for k, curve in enumerate(self.curves):
            style, time = _style(k), np.r_[0, _thinned(curve.time), curve.end]
            survival, lower, upper = (
                np.pad(np.r_[1, _thinned(values)], (0, 1), "edge")
                for values in (curve.survival, curve.lower, curve.upper)
            )
            if bands:
                axes.fill_between(
                    time, lower, upper, step="post", color=style["color"], alpha=0.13, linewidth=0
                )
            faint = {"linewidth": 0.9, "alpha": 0.6, "linestyle": "-"} if curve.fitted else {}
            (line,) = axes.step(time, survival, where="post", **(style | faint))
            lines.append(axes.plot(*curve.fitted, **style)[0] if curve.fitted else line)
            if len(curve.censored) <= 200:
                height = np.r_[1, curve.survival][
                    np.searchsorted(curve.time, curve.censored, "right")
                ]
                axes.plot(curve.censored, height, "|", color=style["color"], markersize=6)
        axes.set(ylabel="Survival", ylim=(0, 1.02))
        axes.set_xlim(left=0)
        self._finish(axes, lines, f", with {100 * self.level:g}% limits" * bands)

    def log_log(self, figure: "Figure") -> None:
        """Proportional hazards make these curves parallel, and Weibull hazards straight."""
        from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

        axes: Any = figure.subplots()
        lines = []
        for k, curve in enumerate(self.curves):
            steps = _log_log(curve.time, curve.survival)
            if curve.fitted:
                axes.plot(*steps, ".", color=_style(k)["color"], alpha=0.6)
                shown = curve.fitted[0] >= steps[0].min(initial=np.inf)
                lines += axes.plot(*_log_log(*(part[shown] for part in curve.fitted)), **_style(k))
            else:
                dots = {"marker": "."} if len(steps[0]) <= 40 else {}
                lines += axes.step(*steps, where="post", **(_style(k) | dots))
        if not any(len(line.get_xdata()) for line in axes.lines):
            axes.set_xlim(1, 10)
        axes.set(xscale="log", ylabel="log(−log survival)")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        self._finish(axes, lines, "")

    def _finish(self, axes: Any, lines: list[Any], suffix: str) -> None:
        axes.set(xlabel=self.time_name, title=self.title + suffix)
        if self.total > 1 or self.heading:
            part = f" (first {len(lines)} of {self.total:,})" * (self.total > len(lines))
            labels = [curve.label for curve in self.curves]
            axes.legend(lines, labels, title=self.heading + part or None)


def _log_log(time: Floats, survival: Floats) -> tuple[Floats, Floats]:
    shown = (time > 0) & (survival > 0) & (survival < 1)
    return _thinned(time[shown]), _thinned(np.log(-np.log(survival[shown])))
