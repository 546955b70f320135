"""The forest plot, the funnel plot, and the effects against a moderator."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastsim.core.distributions import interval_factor
from fastsim.data.fit import Fit
from fastsim.data.frames import categories
from fastsim.data.plan import evenly_sampled
from fastsim.display.plotting import COLOURS
from fastsim.display.tables import printable
from fastsim.meta._effects import NAMES

if TYPE_CHECKING:
    from fastsim.meta._fit_regression import MetaRegressionFit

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


def _relative_weights(studies: pd.DataFrame) -> pd.Series:
    """A study with no weight still has a dot."""
    return (studies["weight"] / studies["weight"].max()).where(studies["weight"] > 0, 0.05)


def _draw_pooled(
    axes: Axes, at: float, reach: float, centre: float, lower: float, upper: float
) -> None:
    if math.isfinite(lower):
        heights = at + reach * np.array([0, 1, 0, -1])
        axes.fill([lower, centre, upper, centre], heights, color=COLOURS[1], linewidth=0)
    else:
        axes.plot(centre, at, "D", color=COLOURS[1])
    axes.axvline(centre, color=COLOURS[1], linewidth=0.8, linestyle=":")


def forest(fit: Fit, figure: Figure) -> None:
    """The studies in their input order, each marker's area in proportion to its weight."""
    studies = fit.tables["studies"].iloc[: fit.values["k"]]
    k, labelled = len(studies), len(studies) <= _MOST_LABELLED
    rows, unit = np.arange(k), 1 if labelled else k / 40
    figure.set_size_inches(7.5, 2.1 + 0.24 * k if labelled else 10)
    axes = figure.subplots()
    axes.axvline(0, color="0.4", linewidth=0.8)
    axes.hlines(rows, studies["lower"], studies["upper"], "0.15", linewidth=1 if labelled else 0.3)
    area = (90 if labelled else 9) * _relative_weights(studies)
    axes.scatter(studies["effect"], rows, area, COLOURS[0], marker="s", linewidths=0, zorder=3)

    widths = (studies["upper"] - studies["lower"]).dropna()
    typical = float(np.median(widths)) if len(widths) else 0
    digits = min(8, max(2, 1 - math.floor(math.log10(typical)))) if typical > 0 else 2

    def interval(lower: float, upper: float) -> str:
        return f"[{lower:.{digits}f}, {upper:.{digits}f}]" if math.isfinite(lower) else ""

    def figures(centre: float, lower: float, upper: float) -> str:
        shown = f"{centre:.{digits}f} {interval(lower, upper)}"
        return shown if math.isfinite(centre) else "not estimable"

    limits = f"{100 * fit.values['level']:g}% limits"
    lines = [(-1.2 * unit, "Study", f"Effect [{limits}]", "Weight")] if labelled else []
    for place, row in enumerate(studies.itertuples() if labelled else ()):
        weight = f"{row.weight:.1f}%" if math.isfinite(row.weight) else ""
        lines.append(
            (place, _shortened(row.study), figures(row.effect, row.lower, row.upper), weight)
        )
    at = k - 1 + 1.5 * unit
    if "fitted" in studies:
        size = 5 if labelled else 1
        axes.plot(
            studies["fitted"],
            rows,
            "D",
            c=COLOURS[1],
            mfc="none",
            ms=size,
            zorder=4,
            label="Fitted effect",
        )
        figure.legend(loc="outside lower center")
        at, lines = k - 1, lines or [(0, "", "", "")]
    else:
        centre, *ends = fit.coefficients[["estimate", "lower", "upper"]].iloc[0]
        _draw_pooled(axes, at, 0.4 * unit, centre, *ends)
        lines.append((at, "Pooled", figures(centre, *ends), ""))
    if math.isfinite(fit.values.get("prediction_lower", math.nan)):
        at, ends = at + unit, [fit.values["prediction_lower"], fit.values["prediction_upper"]]
        axes.hlines(at, ends[0], ends[1], COLOURS[1], linewidth=2.5)
        lines.append((at, "Prediction", interval(*ends), ""))
    axes.set_ylim(at + 0.8 * unit, -1.8 * unit)
    _write_columns(axes, lines)
    axes.set_xlabel(_axis_label(fit))
    figure.suptitle(fit.title, fontsize="medium")


def funnel(fit: Fit, figure: Figure) -> None:
    """Effects against their standard errors, the most precise at the top.

    A regression shows each effect less its fitted value.
    """
    studies, level = fit.tables["studies"].iloc[: fit.values["k"]], fit.values["level"]
    x, label = studies["effect"], _axis_label(fit)
    centre, name = fit.coefficients["estimate"].iloc[0], "pooled"
    if "fitted" in studies:
        x, label = x - studies["fitted"], f"{label}, less the fitted effect"
        centre, name = 0, "fitted"
    bottom = 1.08 * studies["se"].max() if studies["se"].notna().any() else 1
    reach = interval_factor(level) * bottom
    axes = figure.subplots()
    axes.fill(
        [centre - reach, centre, centre + reach],
        [bottom, 0, bottom],
        facecolor="0.94",
        edgecolor="0.6",
        linewidth=0.8,
        label=f"{100 * level:g}% of studies, if all had the {name} effect",
    )
    axes.axvline(
        centre, color=COLOURS[1], linewidth=1, linestyle="--", label=f"{name.title()} effect"
    )
    axes.plot(x, studies["se"], "o", color=COLOURS[0], alpha=0.85)
    axes.set(xlabel=label, ylabel="Standard error", ylim=(bottom, 0), title=fit.title)
    figure.legend(loc="outside lower center", ncols=2)


def bubbles(fit: "MetaRegressionFit", column: str, figure: Figure) -> None:
    """The effects against one column, with the fitted effect averaged over the other moderators."""
    studies, frame, axes = fit.tables["studies"], fit._frame, figure.subplots()
    values, variables = frame[column], fit._model.variables
    levels = [v for v in variables if v.levels and column in v.columns]
    is_factor = any(v.is_column for v in levels)
    if is_factor:
        x, labels = categories(values)
        places, grid = np.arange(len(labels)), values.iloc[np.unique(x, return_index=True)[1]]
        axes.set_xticks(
            places, [_shortened(label) for label in labels], rotation=30 * (len(labels) > 6)
        )
        axes.set_xlim(-0.5, len(labels) - 0.5)
    elif levels or values.dtype.kind not in "iuf":
        # The model may have no value between those of the data.
        x, grid = values, values.drop_duplicates().sort_values()
        grid = places = grid.iloc[np.unique(np.linspace(0, len(grid) - 1, 200).astype(int))]
    else:
        x, grid = values, pd.Series(np.linspace(values.min(), values.max(), 60))
        places = grid
    others = frame.iloc[evenly_sampled(len(frame))][list({c for v in variables for c in v.columns})]
    crossed = others.iloc[np.tile(np.arange(len(others)), len(grid))].reset_index(drop=True)
    crossed[column] = grid.repeat(len(others)).reset_index(drop=True)
    line = fit._at(fit._design_rows(crossed).reshape(len(grid), len(others), -1).mean(axis=1))

    label = f"Fitted effect with {100 * fit.values['level']:g}% limits"
    label += ", averaged over the other moderators" * (others.shape[1] > 1)
    axes.axhline(0, color="0.4", linewidth=0.8)
    area = 10 + 250 * _relative_weights(studies) * min(1, 30 / len(studies))
    axes.scatter(x, studies["effect"], area, COLOURS[0], alpha=0.45, linewidths=0)
    if is_factor:
        reach = line["upper"] - line["estimate"]
        axes.errorbar(
            places, line["estimate"], reach, fmt="D", color=COLOURS[1], capsize=4, label=label
        )
    else:
        axes.fill_between(
            places, line["lower"], line["upper"], color=COLOURS[1], alpha=0.15, linewidth=0
        )
        axes.plot(places, line["estimate"], color=COLOURS[1], label=label)
    axes.set(xlabel=printable(column), ylabel=_axis_label(fit), title=fit.title)
    figure.legend(loc="outside lower center")
