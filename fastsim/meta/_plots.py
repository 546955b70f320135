"""The forest plot and the funnel plot."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastsim.core.distributions import interval_factor
from fastsim.data.fit import Fit
from fastsim.display.plotting import COLOURS
from fastsim.display.tables import printable
from fastsim.meta._effects import NAMES

# With more studies than this, rows are too thin for text.
_MOST_LABELLED = 120


def _axis_label(fit: Fit) -> str:
    name = NAMES.get(fit.values["effect_type"], "effect")
    return name[0].upper() + name[1:]


def _shortened(label: str) -> str:
    return printable(label if len(label) <= 32 else label[:31] + "…")


def _write_columns(axes: Axes, lines: list[tuple[float, str, str, str]]) -> None:
    """At each height a name on the left, and two columns of figures, set flush, on the right."""
    places, names, *columns = zip(*lines, strict=True)
    axes.set_yticks(places, names)
    axes.tick_params(axis="y", length=0, labelsize=9)
    axes.spines["left"].set_visible(False)
    edge = 0.0
    for column in columns:
        edge += 5.2 * max(map(len, column)) + 12
        for place, text in zip(places, column, strict=True):
            axes.annotate(
                text.replace("-", "−"),
                (1, place),
                (edge, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                ha="right",
                va="center",
                fontsize=9,
            )


def forest(fit: Fit, figure: Figure) -> None:
    """The studies in their input order, each marker's area in proportion to its weight."""
    table = fit.tables["studies"]
    studies, pooled = table.iloc[:-1], table.iloc[-1]
    k, labelled = len(studies), len(studies) <= _MOST_LABELLED
    rows, unit = np.arange(k), 1 if labelled else k / 40
    figure.set_size_inches(7.5, 2.1 + 0.24 * k if labelled else 10)
    axes = figure.subplots()
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.hlines(rows, studies["lower"], studies["upper"], "0.15", linewidth=1 if labelled else 0.3)
    area = (90 if labelled else 9) * studies["weight"] / studies["weight"].max()
    axes.scatter(studies["effect"], rows, area, COLOURS[0], marker="s", linewidths=0, zorder=3)

    at, centre = k - 1 + 1.5 * unit, pooled["effect"]
    ends = pooled["lower"], pooled["upper"]
    if math.isfinite(ends[0]):
        heights = at + 0.4 * unit * np.array([0, 1, 0, -1])
        axes.fill([ends[0], centre, ends[1], centre], heights, color=COLOURS[1], linewidth=0)
    else:
        axes.plot(centre, at, "D", color=COLOURS[1])
    axes.axvline(centre, color=COLOURS[1], linewidth=0.8, linestyle=":")

    typical = float(np.median(studies["upper"] - studies["lower"]))
    digits = min(8, max(2, 1 - math.floor(math.log10(typical)))) if typical > 0 else 2

    def interval(lower: float, upper: float) -> str:
        return f"[{lower:.{digits}f}, {upper:.{digits}f}]" if math.isfinite(lower) else ""

    limits = f"{100 * fit.values['level']:g}% limits"
    lines = [(-1.2 * unit, "Study", f"Effect [{limits}]", "Weight")] if labelled else []
    for place, row in enumerate(studies.itertuples() if labelled else ()):
        figures = f"{row.effect:.{digits}f} {interval(row.lower, row.upper)}"
        lines.append((place, _shortened(row.study), figures, f"{row.weight:.1f}%"))
    lines.append((at, "Pooled", f"{centre:.{digits}f} {interval(*ends)}", ""))
    if math.isfinite(fit.values.get("prediction_lower", math.nan)):
        at, ends = at + unit, (fit.values["prediction_lower"], fit.values["prediction_upper"])
        axes.hlines(at, *ends, COLOURS[1], linewidth=2.5)
        lines.append((at, "Prediction", interval(*ends), ""))
    axes.set_ylim(at + 0.8 * unit, -1.8 * unit)
    _write_columns(axes, lines)
    axes.set_xlabel(_axis_label(fit))
    figure.suptitle(fit.title, fontsize="medium")


def funnel(fit: Fit, figure: Figure) -> None:
    """Effects against their standard errors, the most precise at the top."""
    table = fit.tables["studies"]
    studies, centre, level = table.iloc[:-1], table["effect"].iloc[-1], fit.values["level"]
    bottom = 1.08 * studies["se"].max()
    reach = interval_factor(level) * bottom
    axes = figure.subplots()
    axes.fill(
        [centre - reach, centre, centre + reach],
        [bottom, 0, bottom],
        facecolor="0.94",
        edgecolor="0.6",
        linewidth=0.8,
        label=f"{100 * level:g}% of studies, if all had the pooled effect",
    )
    axes.axvline(centre, color=COLOURS[1], linewidth=1, linestyle="--", label="Pooled effect")
    axes.plot(studies["effect"], studies["se"], "o", color=COLOURS[0], alpha=0.85)
    axes.set(xlabel=_axis_label(fit), ylabel="Standard error", ylim=(bottom, 0), title=fit.title)
    figure.legend(loc="outside lower center", ncols=2)
