"""Ways to lay out a measure: as curves in panels, as rows, and as a nested loop.

Each draws on an empty figure of a given width, sets its height, and returns how to read it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETLEFT, CARETRIGHT, CARETUP
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, NullLocator

from fastsim.core.arrays import Floats
from fastsim.display.plotting import text_inches, wrapped
from fastsim.engine.model.study import Scenario
from fastsim.report import frame
from fastsim.report.facets import Facets, Panel, columns_for
from fastsim.report.frame import BAND, GREY, Entry
from fastsim.report.scales import Limits, Range, Scale, value_scale
from fastsim.report.selection import describe, level_text
from fastsim.report.views import View

_MOST_MARKS = 48
_PUBLISHED: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 5.5, "mew": 1}
_OPENING = Path([(0.1, 1), (-0.3, 0), (0.1, -1)], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
_CLOSING = Path(-np.asarray(_OPENING.vertices), _OPENING.codes)


def curves(figure: Figure, view: View, x: str, facets: Facets, limits: Limits) -> str:
    """The measure against a factor, in one panel for each combination of the other factors."""
    panels, width = facets.panels, figure.get_figwidth()
    columns = columns_for(len(panels), round(width / (1.7 if len(panels) > 9 else 2.1)))
    if len(panels) == 4 and len(view.methods) > 3:
        columns = min(columns, 2)
    columns = facets.columns or columns
    rows = -(-len(panels) // columns)
    height = min(2.8 if rows == 1 else 1.9, max(1.35, 0.85 * width / columns))
    if len(panels[0].methods) > 4:
        height = max(height, min(2.6, 1.1 * width / rows))
    if width > 5:
        # So that up to six rows fit on a journal's page.
        height = min(height, max(1.2, 1.1 * width / rows))
    scale = _scale(view, panels, columns, limits)
    grid = frame.panel_grid(
        figure, facets.titles, columns, height, 0.9, facets.row_titles, ("all", scale.shared)
    )
    inches = frame.panel_inches(figure, columns, 0.9 + 0.2 * bool(facets.row_titles), scale.shared)
    place = _x_axis(grid, view, x, inches)
    for axes, ends in zip(grid, scale.ranges, strict=True):
        if axes.get_autoscaley_on():
            axes.set_ylim(ends)
    # Sizes lie too close together for bands, which would hide each other.
    bars = bool(view.band()) or not view.is_numeric(x)
    for axes, (scenarios, methods), ends in zip(grid, panels, scale.ranges, strict=True):
        _guides(axes, view, horizontal=True)
        scenarios.sort(key=lambda scenario: place[scenario.labels[x]])
        at = np.array([place[scenario.labels[x]] for scenario in scenarios], dtype=float)
        shade, is_crowded = min(0.2, 0.7 / len(methods)), len(methods) > 4
        for k, method in enumerate(methods if scenarios else []):
            style = view.style(method)
            value, lower, upper = view.figures(scenarios, method)
            aside = _dodged(axes, at, k, len(methods), view, x) if bars else at
            if bars or len(at) == 1:
                strokes = frame.segments(aside, lower, upper)
                axes.plot(*strokes, color=style["color"], linewidth=0.6 if is_crowded else 1)
            else:
                axes.fill_between(at, lower, upper, color=style["color"], alpha=shade, linewidth=0)
            if not view.is_numeric(x):
                style["linestyle"] = ""
            style |= {"lw": 0.9, "ms": 3.4, "mew": 0.7} if is_crowded else {"lw": 1.2, "ms": 4}
            axes.plot(aside, value, **style, markevery=-(-len(at) // 15))
            _mark_beyond(axes, aside, value, ends, style["color"], horizontal=False)
            if view.has_published:
                cited = view.published(scenarios, method)
                axes.plot(aside, cited, color=style["color"], **_PUBLISHED)
    frame.label_axes(figure, x, view.quantity)
    named = view.methods if panels[0].methods == view.methods else []
    changes = {} if view.is_numeric(x) else {"linestyle": ""}
    frame.add_legend(figure, frame.method_entries(view, named, **changes) + _keys(view))
    return _intervals(view, "Bars" if bars else "Shaded bands") + scale.note


def scenario_rows(figure: Figure, view: View, limits: Limits) -> str:
    """One row for each scenario. Methods share the rows while they can, and else get panels."""
    together = len(view.scenarios) * len(view.methods) <= _MOST_MARKS
    groups = [view.methods] if together else [[method] for method in view.methods]
    marks = len(groups[0])
    names = [describe(scenario, view.levels) for scenario in view.scenarios]
    titles = [""] if together else list(map(view.name, view.methods))
    facets = Facets([Panel(view.scenarios, methods) for methods in groups], titles)
    at = np.arange(len(names), dtype=float)
    grid, scale = _row_grid(figure, view, names, facets, 0.11 * marks + 0.1, limits)
    for axes, methods in zip(grid, groups, strict=True):
        for k, method in enumerate(methods):
            _row_marks(
                axes, view, view.scenarios, method, at + (k - (marks - 1) / 2) * 0.75 / marks
            )
        if marks > 1:
            axes.hlines(at[1:] - 0.5, 0, 1, "#CCCCCC", lw=0.5, transform=axes.get_yaxis_transform())
    entries = frame.method_entries(view, view.methods if together else [], linestyle="")
    return _finish_rows(figure, view, entries) + scale.note


def method_rows(figure: Figure, view: View, facets: Facets, limits: Limits) -> str:
    """One row for each method, in one panel for each scenario."""
    grid, scale = _row_grid(figure, view, list(map(view.name, view.methods)), facets, 0.2, limits)
    for axes, (scenarios, methods) in zip(grid, facets.panels, strict=True):
        for method in methods if scenarios else []:
            _row_marks(axes, view, scenarios, method, np.array([view.methods.index(method)], float))
    return _finish_rows(figure, view, []) + scale.note


def _row_grid(
    figure: Figure, view: View, names: list[str], facets: Facets, least_step: float, limits: Limits
) -> tuple[list[Axes], Scale]:
    labels, room = frame.row_labels(figure, names)
    most = int((figure.get_figwidth() - room) / 1.2)
    columns = facets.columns or columns_for(len(facets.panels), most)
    height = max(frame.text_height(labels) + 0.03, least_step) * len(labels) + 0.45
    scale = _scale(view, facets.panels, columns, limits)
    share: Any = scale.shared, "all"
    grid = frame.panel_grid(
        figure, facets.titles, columns, height, room + 0.2, facets.row_titles, share
    )
    for axes, ends in zip(grid, scale.ranges, strict=True):
        _guides(axes, view, horizontal=False)
        axes.set_xlim(ends)
        axes.tick_params(axis="y", length=0)
        axes.tick_params(axis="x", labelbottom=True)
        inches = frame.panel_inches(figure, columns, room + 0.2)
        axes.xaxis.set_major_locator(frame.round_ticks(inches))
    grid[0].set_yticks(range(len(labels)), labels)
    grid[0].set_ylim(len(labels) - 0.5, -0.5)
    return grid, scale


def _finish_rows(figure: Figure, view: View, entries: list[Entry]) -> str:
    frame.label_axes(figure, view.quantity)
    frame.add_legend(figure, entries + _keys(view))
    return _intervals(view, "Brackets" if _has_stems(view) else "Bars")


def _has_stems(view: View) -> bool:
    return bool(view.versus) or view.digest.measure(view.key[0]).reference in ("zero", "level")


def _scale(view: View, panels: Sequence[Panel], columns: int, limits: Limits) -> Scale:
    def shown(scenarios: list[Scenario], method: str) -> list[Floats]:
        cited = np.tile(view.published(scenarios, method), (3, 1))
        return [view.figures(scenarios, method), cited]

    figures = [np.hstack([f for m in methods for f in shown(s, m)]) for s, methods in panels]
    return value_scale(view, figures, columns, limits)


def _mark_beyond(
    axes: Axes, at: Floats, value: Floats, ends: Range, colour: str, horizontal: bool
) -> None:
    """Arrowheads on the edge, so that no value is out of sight without a sign."""
    heads = (CARETLEFT, CARETRIGHT) if horizontal else (CARETDOWN, CARETUP)
    for beyond, end, head in zip((value < ends[0], value > ends[1]), ends, heads, strict=True):
        if beyond.any():
            places = at[beyond], np.full(beyond.sum(), end)
            look: dict[str, Any] = {"marker": head, "ls": "", "ms": 6, "clip_on": False}
            axes.plot(*places[:: -1 if horizontal else 1], color=colour, zorder=4, **look)


def _row_marks(axes: Axes, view: View, scenarios: list[Scenario], method: str, at: Floats) -> None:
    """Lollipops where there is a value to aim at."""
    style = view.style(method)
    value, lower, upper = view.figures(scenarios, method)
    colour = style["color"]
    if _has_stems(view):
        start = np.full(len(at), view.target(method))
        axes.plot(*frame.segments(at, start, value)[::-1], color=colour, linewidth=1, alpha=0.55)
        for end, bracket in ((lower, _OPENING), (upper, _CLOSING)) * (not view.digest.exact):
            axes.plot(end, at, marker=bracket, color=colour, ls="", fillstyle="none", markersize=6)
    else:
        axes.plot(*frame.segments(at, lower, upper)[::-1], color=colour, linewidth=1.2)
    style["linestyle"] = ""
    axes.plot(value, at, **style, zorder=3)
    _mark_beyond(axes, at, value, axes.get_xlim(), colour, horizontal=True)
    if view.has_published:
        axes.plot(view.published(scenarios, method), at, color=colour, **_PUBLISHED)


def nested_loop(figure: Figure, view: View, limits: Limits) -> str:
    """Rücker and Schwarzer's plot: all scenarios in a row, over steps that show the factors."""
    width, inner = figure.get_figwidth(), view.best_axis()
    factors = sorted(view.levels, key=lambda name: (name == inner, len(view.levels[name])))
    ranks = {name: {level: k for k, level in enumerate(view.levels[name])} for name in factors}
    order = sorted(view.scenarios, key=lambda s: [ranks[f][s.labels[f]] for f in factors])
    # Where lines would cover each other, each method has a strip of its own.
    apart = len(view.methods) > 1 and len(order) * len(view.methods) > 60 * float(width)
    groups = [[method] for method in view.methods] if apart else [view.methods]
    heights = [1.15 if apart else 2.8] * len(groups) + [0.42 * max(len(factors), 1)]
    titles = [wrapped(view.name(methods[0]), width - 1) * apart for methods in groups]
    figure.set_figheight(sum(heights) + 0.4 + 1.2 * frame.text_height(titles) * len(groups))
    scale = _scale(view, [Panel(order, methods) for methods in groups], 1, limits or "shared")
    *grid, steps = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    edges: Floats = np.arange(len(order) + 1, dtype=float) + 0.5
    for axes, methods, title, ends in zip(grid, groups, titles, scale.ranges, strict=True):
        if axes is not grid[0] and scale.shared == "all":
            axes.sharey(grid[0])
        axes.set_ylim(ends)
        axes.set_title(title, fontsize=9, loc="left", pad=2)
        _guides(axes, view, horizontal=True)
        axes.tick_params(labelsize=8.5, bottom=False)
        for method in methods:
            style = view.style(method) | {"marker": ""}
            if apart:
                style |= {"linestyle": "-"}
            values = np.repeat(view.figures(order, method)[0], 2)
            axes.plot(np.repeat(edges, 2)[1:-1], values, **style, linewidth=0.7 if apart else 1.1)
            _mark_beyond(axes, edges[1:] - 0.5, values[::2], ends, style["color"], horizontal=False)
    _factor_steps(steps, order, ranks, edges, width)
    steps.set_xlabel(
        f"{len(order):,} scenario{'s' * (len(order) > 1)}, in the order of the factors"
    )
    figure.supylabel(wrapped(view.quantity, figure.get_figheight() * 0.8, 10), fontsize=10)
    entries = frame.method_entries(view, [] if apart else view.methods, marker="")
    frame.add_legend(figure, entries + _keys(view, published=False))
    errors = [cell["mcse"] for cell in view.cells.values() if cell["mcse"]]
    largest = f" The largest Monte Carlo error is {max(errors):.2g}." if errors else ""
    key = "The grey steps rise through the levels of each factor, in the order listed."
    return key + largest + scale.note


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
        while len(levels) > 3 and text_inches(f"{name}: {', '.join(levels)}", 8) > width - 1:
            levels = [*levels[: min(len(levels) - 3, 20)], "…", levels[-1]]
        text, *more = wrapped(f"{name}: {', '.join(levels)}", width - 1, 8).split("\n")
        text += " …" * bool(more)
        axes.text(edges[0], -k - 0.42, text, fontsize=8, va="bottom", in_layout=False)
    axes.set(xlim=(edges[0], edges[-1]), ylim=(-max(len(ranks), 1), 0), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(int(width), integer=True, min_n_ticks=1))
    axes.spines["left"].set_visible(False)
    axes.tick_params(labelsize=8.5)


def _x_axis(grid: list[Axes], view: View, x: str, inches: float) -> dict[Any, float]:
    """Sets the scale and the ticks, and returns the place of each level."""
    axes, levels = grid[0], view.levels[x]
    if not view.is_numeric(x):
        labels, room = list(map(level_text, levels)), inches / len(levels) - 0.04
        # Words that are too long to stand side by side are set upright.
        if max(text_inches(word, 8.5) for label in labels for word in label.split(" ")) > room:
            labels = [wrapped(label, 1.5, 8.5) for label in labels]
            more = max(text_inches(label, 8.5) for label in labels)
            for each in grid:
                each.tick_params(axis="x", labelrotation=90)
        else:
            labels = [wrapped(label, room, 8.5) for label in labels]
            more = frame.text_height(labels)
        figure: Any = axes.figure
        figure.set_figheight(figure.get_figheight() + more - 0.17)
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
    # With room for marks that are moved aside.
    aside = min(0.15 * np.diff(along).min(), 0.0075 * len(view.methods) * np.ptp(along))
    ends = along[[0, -1]] + np.array([-1, 1]) * (0.04 * np.ptp(along) + aside)
    axes.set_xlim(*(np.exp(ends) if logarithmic else ends))
    halves = [(text_inches(f"{level:g}", 8.5) + 0.03) / 2 / (0.89 * inches) for level in levels]
    ticks = [0]
    for k in range(1, len(levels)):
        if along[k] - along[ticks[-1]] >= (halves[k] + halves[ticks[-1]]) * np.ptp(along):
            ticks.append(k)
    if logarithmic or len(levels) <= 8:
        axes.set_xticks(place[ticks], [f"{levels[k]:g}" for k in ticks])
    else:
        axes.xaxis.set_major_locator(frame.round_ticks(inches))
    return dict(zip(levels, place.tolist(), strict=True))


def _dodged(axes: Axes, at: Floats, k: int, count: int, view: View, x: str) -> Floats:
    """Moves a method's marks a little to the side, so that its bars can be seen."""
    if not view.is_numeric(x):
        return at + (k - (count - 1) / 2) * min(0.15, 0.75 / count)
    logarithmic, places = axes.get_xscale() == "log", view.levels[x]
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


def _intervals(view: View, marks: str) -> str:
    exact = "The values are exact."
    return exact if view.digest.exact else f"{marks} are 95% Monte Carlo intervals."
