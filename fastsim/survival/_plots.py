"""Survival and log-log plots, and those of scaled Schoenfeld residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.survival._curves import kaplan_meier
from fastsim.survival._input import Observed
from fastsim.survival._risk_table import Groups, RiskTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 8
_MOST_POINTS = 2000
_MOST_BANDS = 3
_MOST_PANELS = 12
_SPLINE_DF = 4


@dataclass
class Curve:
    """Steps from (`origin`, 1) on to `end`, with limits; and any smooth curve of a model."""

    label: str
    time: Floats
    survival: Floats
    lower: Floats
    upper: Floats
    end: float
    censored: Floats
    fitted: tuple[Floats, Floats] | None = None
    origin: float = 0.0


def curves_of(data: Observed, table: RiskTable, columns: dict[str, Floats]) -> list[Curve]:
    """One for each of the table's first groups."""
    found, origins = [], table.origins()
    for k, label in enumerate(table.groups.labels[:MOST_CURVES]):
        own, members = table.group == k, table.groups.codes == k
        survival, lower, upper = (columns[name][own] for name in ("survival", "lower", "upper"))
        end, censored = data.time[members].max(), np.unique(data.time[members & ~data.status])
        steps = table.time[own], survival, lower, upper
        found.append(Curve(label, *steps, end, censored, origin=origins[k]))
    return found


def observed_curves(data: Observed, groups: Groups, level: float) -> list[Curve]:
    table = data.risk_table_by(groups)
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
            style, time = _style(k), np.r_[curve.origin, _thinned(curve.time), curve.end]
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
        axes.set_xlim(left=min(curve.origin for curve in self.curves))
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


@dataclass
class Drift:
    """One coefficient's scaled residuals, against a transform of time."""

    name: str
    estimate: float
    g: Floats
    residuals: Floats
    weights: Floats

    def smooth(self) -> tuple[Floats, Floats, Floats]:
        """A natural spline by weighted least squares on a grid, with its standard errors.

        The errors come from the residuals themselves, as their spread changes with time.
        """
        from scipy.interpolate import CubicSpline

        knots = np.unique(np.quantile(self.g, np.linspace(0, 1, _SPLINE_DF), method="nearest"))
        if len(knots) < 2 or len(self.g) <= len(knots):
            return np.empty(0), np.empty(0), np.empty(0)
        spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        grid, basis, root = np.linspace(knots[0], knots[-1], 60), spline(self.g), self.weights**0.5
        solver = np.linalg.pinv(basis * root[:, None]) * root
        heights = solver @ self.residuals
        parts = solver * (self.residuals - basis @ heights)
        inflation = len(self.g) / (len(self.g) - len(knots))
        variance = (spline(grid) @ (parts @ parts.T) * spline(grid)).sum(axis=1) * inflation
        return grid, spline(grid) @ heights, np.sqrt(np.maximum(variance, 0))


def drift_panels(
    figure: "Figure", drifts: Sequence[Drift], label: str, scale: tuple[Floats, Floats] | None
) -> None:
    """`scale` has times and their transforms, where the axis is not time itself."""
    shown = drifts[:_MOST_PANELS]
    across = 1 if len(shown) == 1 else 2 if len(shown) <= 4 else 3
    down = -(-len(shown) // across)
    figure.set_size_inches(max(6.4, 3.2 * across), max(4.2, 2.5 * down + 0.6))
    for k, drift in enumerate(shown):
        axes: Any = figure.add_subplot(down, across, k + 1)
        color, (grid, curve, se) = _style(0)["color"], drift.smooth()
        axes.plot(_thinned(drift.g), _thinned(drift.residuals), ".", color="0.6", markersize=3)
        axes.fill_between(grid, curve - 2 * se, curve + 2 * se, color=color, alpha=0.2, linewidth=0)
        axes.plot(grid, curve, color=color)
        axes.axhline(drift.estimate, color="0.2", linestyle="--", linewidth=0.9)
        axes.set(title=drift.name, xlabel=label, ylabel="β(t)" if k % across == 0 else "")
        if scale is not None:
            _label_with_times(axes, *scale)
    part = f" (first {len(shown)} of {len(drifts):,})" * (len(drifts) > len(shown))
    figure.suptitle(f"Scaled Schoenfeld residuals{part}: level if hazards are proportional")


def _label_with_times(axes: Any, time: Floats, g: Floats) -> None:
    time, first = np.unique(time, return_index=True)
    g, (low, high) = g[first], axes.get_xlim()
    even = np.interp(np.linspace(max(low, g[0]), min(high, g[-1]), 11)[1::2], g, time)
    for digits in range(2, 16):
        ticks = np.array([float(f"{t:.{digits}g}") for t in even])
        if len(set(ticks)) == len(set(even)):
            break
    ticks = np.unique(ticks[(ticks >= time[0]) & (ticks <= time[-1])])
    axes.set_xticks(np.interp(ticks, time, g), [f"{t:.{max(digits, 6)}g}" for t in ticks])
