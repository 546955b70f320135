"""Ways to lay out a measure: as curves in panels, as rows, and as a nested loop.

Each draws on an empty figure of a given width, sets its height, and returns how to read it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, NullLocator

from fastsim.core.arrays import Floats
from fastsim.display.tables import text_width
from fastsim.engine.model.study import Scenario
from fastsim.report import frame
from fastsim.report.frame import BAND, GREY, LETTERS_PER_INCH, Entry, style_of, wrapped
from fastsim.report.views import View, describe, level_text

_MOST_MARKS = 48
_PUBLISHED: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 5.5, "mew": 1}
_OPENING = Path([(0.1, 1), (-0.3, 0), (0.1, -1)], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
_CLOSING = Path(-np.asarray(_OPENING.vertices), _OPENING.codes)
_RATES = ("rejection_rate", "size_adjusted_power", "attained_size")


def curves(figure: Figure, view: View, x: str) -> str:
    """The measure against a factor, in one panel for each combination of the other factors."""
    panels, width = view.panels(x), figure.get_figwidth()
    columns = frame.columns_for(len(panels), round(width / (1.7 if len(panels) > 9 else 2.1)))
    if len(panels) == 4 and len(view.methods) > 3:
        columns = min(columns, 2)
    height = min(2.8 if len(panels) <= columns else 1.9, max(1.35, 0.85 * width / columns))
    grid = frame.panel_grid(figure, list(panels), columns, height)
    place = _x_axis(grid[0], view, x, (width - 0.7) / columns)
    # Sizes lie too close together for bands, which would hide each other.
    bars = view.is_size or not view.is_numeric(x)
    shade = min(0.2, 0.7 / len(view.methods))
    for axes, scenarios in zip(grid, panels.values(), strict=True):
        _guides(axes, view, horizontal=True)
        at = np.array([place[scenario.labels[x]] for scenario in scenarios], dtype=float)
        for k, method in enumerate(view.methods):
            style = style_of(view.digest, method)
            value, lower, upper = view.figures(scenarios, method)
            aside = _dodged(axes, at, k, len(view.methods), list(place.values())) if bars else at
            if bars or len(at) == 1:
                axes.plot(*frame.segments(aside, lower, upper), color=style["color"], linewidth=1)
            else:
                axes.fill_between(at, lower, upper, color=style["color"], alpha=shade, linewidth=0)
            if not view.is_numeric(x):
                style["linestyle"] = ""
            every = -(-len(at) // 15)
            axes.plot(aside, value, **style, linewidth=1.2, markersize=4, markevery=every)
            if view.has_published:
                cited = view.published(scenarios, method)
                axes.plot(aside, cited, color=style["color"], **_PUBLISHED)
    grid[0].set_ylim(_limits(view, grid[0].get_ylim()))
    frame.label_axes(figure, x, view.quantity)
    frame.add_legend(figure, frame.method_entries(view, view.methods) + _keys(view))
    return _intervals(view, "Bars" if bars else "Shaded bands")


def scenario_rows(figure: Figure, view: View) -> str:
    """One row for each scenario. Methods share the rows while they can, and else get panels."""
    together = len(view.scenarios) * len(view.methods) <= _MOST_MARKS
    groups = [view.methods] if together else [[method] for method in view.methods]
    marks = len(groups[0])
    names = [describe(scenario, view.levels) for scenario in view.scenarios]
    titles = [""] if together else list(map(view.name, view.methods))
    at = np.arange(len(names), dtype=float)
    grid = _row_grid(figure, view, names, titles, 0.11 * marks + 0.1)
    for axes, methods in zip(grid, groups, strict=True):
        for k, method in enumerate(methods):
            _row_marks(
                axes, view, view.scenarios, method, at + (k - (marks - 1) / 2) * 0.75 / marks
            )
        if marks > 1:
            axes.hlines(at[1:] - 0.5, 0, 1, "#CCCCCC", lw=0.5, transform=axes.get_yaxis_transform())
    entries = frame.method_entries(view, view.methods if together else [], linestyle="")
    return _finish_rows(figure, view, entries)


def method_rows(figure: Figure, view: View) -> str:
    """One row for each method, in one panel for each scenario."""
    titles = [describe(scenario, view.levels) for scenario in view.scenarios]
    grid = _row_grid(figure, view, list(map(view.name, view.methods)), titles, 0.2)
    for axes, scenario in zip(grid, view.scenarios, strict=True):
        for k, method in enumerate(view.methods):
            _row_marks(axes, view, [scenario], method, np.array([float(k)]))
    return _finish_rows(figure, view, [])


def _row_grid(
    figure: Figure, view: View, names: list[str], titles: list[str], least_step: float
) -> list[Axes]:
    width = figure.get_figwidth()
    room = min(0.42 * width, max(map(text_width, names)) / LETTERS_PER_INCH + 0.1)
    labels = [wrapped(name, room) for name in names]
    columns = frame.columns_for(len(titles), int((width - room) / 1.3))
    step = max(frame.text_height(labels) + 0.03, least_step)
    grid = frame.panel_grid(figure, titles, columns, step * len(labels) + 0.45, room + 0.2)
    for axes in grid:
        _guides(axes, view, horizontal=False)
        axes.tick_params(axis="y", length=0)
        axes.tick_params(axis="x", labelbottom=True)
    grid[0].set_yticks(range(len(labels)), labels)
    grid[0].set_ylim(len(labels) - 0.5, -0.5)
    grid[0].xaxis.set_major_locator(frame.round_ticks((width - room) / columns))
    return grid


def _finish_rows(figure: Figure, view: View, entries: list[Entry]) -> str:
    figure.axes[0].set_xlim(_limits(view, figure.axes[0].get_xlim()))
    frame.label_axes(figure, view.quantity)
    frame.add_legend(figure, entries + _keys(view))
    return _intervals(view, "Brackets" if _has_stems(view) else "Bars")


def _has_stems(view: View) -> bool:
    return bool(view.targets()) and (bool(view.versus) or view.key[0] not in _RATES)


def _row_marks(axes: Axes, view: View, scenarios: list[Scenario], method: str, at: Floats) -> None:
    """Lollipops where there is a value to aim at."""
    style = style_of(view.digest, method)
    value, lower, upper = view.figures(scenarios, method)
    colour = style["color"]
    if _has_stems(view):
        start = np.full(len(at), view.target(method))
        axes.plot(*frame.segments(at, start, value)[::-1], color=colour, linewidth=1, alpha=0.55)
        for end, bracket in ((lower, _OPENING), (upper, _CLOSING)) * (not view.digest.exact):
            axes.plot(end, at, marker=bracket, color=colour, ls="", fillstyle="none", markersize=6)
    else:
        axes.plot(*frame.segments(at, lower, upper)[::-1], color=colour, linewidth=1.2)
    axes.plot(value, at, color=colour, marker=style["marker"], linestyle="", zorder=3)
    if view.has_published:
        axes.plot(view.published(scenarios, method), at, color=colour, **_PUBLISHED)


def nested_loop(figure: Figure, view: View) -> str:
    """Rücker and Schwarzer's plot: all scenarios in a row, over steps that show the factors."""
    width, inner = figure.get_figwidth(), view.best_axis()
    factors = sorted(view.levels, key=lambda name: (name == inner, len(view.levels[name])))
    ranks = {name: {level: k for k, level in enumerate(view.levels[name])} for name in factors}
    order = sorted(view.scenarios, key=lambda s: [ranks[f][s.labels[f]] for f in factors])
    # Where lines would cover each other, each method has a strip of its own.
    apart = len(view.methods) > 1 and len(order) * len(view.methods) > 60 * width
    groups = [[method] for method in view.methods] if apart else [view.methods]
    heights = [1.15 if apart else 2.8] * len(groups) + [0.42 * max(len(factors), 1)]
    figure.set_figheight(sum(heights) + 0.4 + 0.2 * len(groups) * apart)
    *grid, steps = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    edges: Floats = np.arange(len(order) + 1, dtype=float) + 0.5
    for axes, methods in zip(grid, groups, strict=True):
        if axes is not grid[0]:
            axes.sharey(grid[0])
        _guides(axes, view, horizontal=True)
        axes.tick_params(labelsize=8.5, bottom=False)
        for method in methods:
            style = style_of(view.digest, method) | {"marker": ""}
            if apart:
                style |= {"linestyle": "-"}
                axes.set_title(
                    wrapped(view.name(method), width - 1, 1), fontsize=9, loc="left", pad=2
                )
            values = np.repeat(view.figures(order, method)[0], 2)
            axes.plot(np.repeat(edges, 2)[1:-1], values, **style, linewidth=0.7 if apart else 1.1)
    grid[0].set_ylim(_limits(view, grid[0].get_ylim()))
    _factor_steps(steps, order, ranks, edges, width)
    steps.set_xlabel(
        f"{len(order):,} scenario{'s' * (len(order) > 1)}, in the order of the factors"
    )
    figure.supylabel(wrapped(view.quantity, figure.get_figheight() * 0.75), fontsize=10)
    entries = frame.method_entries(view, [] if apart else view.methods, marker="")
    frame.add_legend(figure, entries + _keys(view, published=False))
    errors = [cell["mcse"] for cell in view.cells.values() if cell["mcse"]]
    largest = f" The largest Monte Carlo error is {max(errors):.2g}." if errors else ""
    return f"The grey steps rise through the levels of each factor, in the order listed.{largest}"


def _factor_steps(
    axes: Axes,
    order: Sequence[Scenario],
    ranks: dict[str, dict[Any, int]],
    edges: Floats,
    width: float,
) -> None:
    for k, (name, rank) in enumerate(ranks.items()):
        share = np.array([rank[s.labels[name]] for s in order]) / (len(rank) - 1)
        heights = np.repeat(0.42 * share - k - 0.9, 2)
        axes.plot(np.repeat(edges, 2)[1:-1], heights, color=GREY, linewidth=0.7)
        levels = list(map(level_text, rank))
        while len(levels) > 3 and text_width(name + ", ".join(levels)) > (width - 1) * 14:
            levels = [*levels[: min(len(levels) - 3, 20)], "…", levels[-1]]
        text = wrapped(f"{name}: {', '.join(levels)}", (width - 0.8) * 1.1, 1)
        axes.text(edges[0], -k - 0.42, text, fontsize=8, va="bottom", in_layout=False)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-max(len(ranks), 1), 0), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(int(width), integer=True, min_n_ticks=1))
    axes.spines["left"].set_visible(False)
    axes.tick_params(labelsize=8.5)


def _x_axis(axes: Axes, view: View, x: str, inches: float) -> dict[Any, float]:
    """Sets the scale and the ticks, and returns the place of each level."""
    levels = view.levels[x]
    if not view.is_numeric(x):
        labels = [wrapped(level_text(level), inches / len(levels)) for level in levels]
        axes.set_xticks(range(len(levels)), labels)
        axes.set_xlim(-0.5, len(levels) - 0.5)
        return {level: k for k, level in enumerate(levels)}
    place = np.array(levels, dtype=float)
    # Levels that grow by factors, such as 10, 100, 1000, would crowd the left of a linear axis.
    logarithmic = place[0] > 0 and place[-1] >= 8 * place[0] and np.median(place) < 0.4 * place[-1]
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    along = np.log(place) if logarithmic else place
    reach = (max(len(f"{level:g}") for level in levels) + 0.5) / (inches * LETTERS_PER_INCH)
    ticks = [0]
    for k in range(1, len(levels)):
        if along[k] - along[ticks[-1]] >= reach * (along[-1] - along[0]) * 1.2:
            ticks.append(k)
    if logarithmic or len(levels) <= 8:
        axes.set_xticks(place[ticks], [f"{levels[k]:g}" for k in ticks])
    else:
        axes.xaxis.set_major_locator(frame.round_ticks(inches))
    return dict(zip(levels, place.tolist(), strict=True))


def _dodged(axes: Axes, at: Floats, k: int, count: int, places: list[float]) -> Floats:
    """Moves a method's marks a little to the side, so that its bars can be seen."""
    logarithmic = axes.get_xscale() == "log"
    along = np.log(places) if logarithmic else np.array(places)
    step = min(0.3 * np.diff(along).min() / count, 0.015 * np.ptp(along))
    shift = float((k - (count - 1) / 2) * step)
    return at * float(np.exp(shift)) if logarithmic else at + shift


def _guides(axes: Axes, view: View, horizontal: bool) -> None:
    span, line = (axes.axhspan, axes.axhline) if horizontal else (axes.axvspan, axes.axvline)
    if band := view.band():
        span(*band, color=BAND, linewidth=0, zorder=0)
    for target in view.targets():
        line(target, color=GREY, linewidth=0.7, zorder=1)
    axes.grid(axis="y" if horizontal else "x", color="#EEEEEE", linewidth=0.6)


def _keys(view: View, published: bool = True) -> list[Entry]:
    entries: list[Entry] = []
    if published and view.has_published:
        entries.append((Line2D([], [], color=GREY, **_PUBLISHED), view.digest.reference_heading))
    if band := view.band():
        entries.append((Patch(color=BAND), f"band {band[0]:.4g}–{band[1]:.4g}"))
    return entries


def _limits(view: View, drawn: tuple[float, float]) -> tuple[float, float]:
    """A rate starts from 0, and a power that comes near 1 is shown up to it."""
    if view.versus or view.key[0] not in _RATES:
        return drawn
    top = 1.0 if drawn[1] > 0.7 else drawn[1] * 1.03
    return -0.02 * top, 1.02 * top


def _intervals(view: View, marks: str) -> str:
    exact = "The values are exact."
    return exact if view.digest.exact else f"{marks} are 95% Monte Carlo intervals."
