"""Plots of a logistic-normal fit."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fastsim.data.expressions import holds_dates, numbers_or_days
from fastsim.data.frames import categories
from fastsim.display.plotting import COLOURS, series
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._plots import add_legend, on_grid, point_style

# The central 80% of the units' effects lie within so many sds.
_CENTRAL = 1.2816


def of_fit(analysis: MixedAnalysis) -> dict[str, Callable[[Figure], None]]:
    """With two categories, only the second is shown."""
    k = analysis.model.layout.categories
    shown, has_curve = list(range(k == 2, k)), len(analysis.sample.variables) == 1
    curve = {"curve": partial(_curve, analysis, shown)} if has_curve else {}
    return {**curve, "fitted": partial(_fitted, analysis, shown)}


def _what(analysis: MixedAnalysis, shown: list[int]) -> str:
    return f"share of {analysis.sample.labels[shown[0]]}" if len(shown) == 1 else "share"


def _curve(analysis: MixedAnalysis, shown: list[int], figure: Figure) -> None:
    """Each unit's shares, their fitted means, and a band for the probabilities of most units."""
    sample, axes, handles = analysis.sample, figure.add_subplot(), []
    (name,), effects = sample.variables, [None, *np.linspace(-_CENTRAL, _CENTRAL, 9).tolist()]
    grids = [on_grid(sample, partial(analysis.p_at, effect=z), 101) for z in effects]
    if grids[0]:
        at, (along,) = numbers_or_days(sample.frame, name), grids[0][0]
        curves = [grid[1] for grid in grids if grid]
        if holds_dates(sample.frame[name]):
            axes.xaxis_date()
    else:
        codes, levels = categories(sample.frame[name])
        at = codes.astype(float)
        along, first = np.unique(at, return_index=True)
        curves = [analysis.fitted(z)[first] for z in effects]
        axes.set_xticks(along[:: len(along) // 20 + 1], levels[:: len(along) // 20 + 1])
    mean, band = curves[0], np.array(curves[1:])
    for style, k in enumerate(shown):
        colour, own = series(style)["color"], band[..., k]
        axes.fill_between(along, own.min(axis=0), own.max(axis=0), color=colour, alpha=0.12, lw=0)
        (line,) = axes.plot(along, mean[:, k], **{**series(style), "marker": ""})
        aside = 0.015 * np.ptp(along) * (style - (len(shown) - 1) / 2)
        shares = sample.counts[:, k] / sample.sizes
        handles.append((line, *axes.plot(at + aside, shares, **point_style(style, len(at)))))
    axes.set(xlabel=name, ylabel=f"Each unit's {_what(analysis, shown)}")
    axes.set(title="Fitted means, with bands for the central 80% of effects", ylim=(-0.03, 1.03))
    add_legend(figure, handles, [sample.labels[k] for k in shown])


def _fitted(analysis: MixedAnalysis, shown: list[int], figure: Figure) -> None:
    sample, axes, mean = analysis.sample, figure.add_subplot(), analysis.fitted()
    shares, what = sample.counts / sample.sizes[:, None], _what(analysis, shown)
    axes.axline((0, 0), slope=1, color=COLOURS[-1], linewidth=0.8)
    dots = [
        axes.plot(mean[:, k], shares[:, k], **point_style(style, len(mean)))[0]
        for style, k in enumerate(shown)
    ]
    axes.set(xlabel=f"Fitted mean {what}", ylabel=f"Each unit's {what}")
    add_legend(figure, dots, [sample.labels[k] for k in shown])
