"""The plots of interim looks: the bounds, and where trials stop."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import ndtri

from fastsim.core.errors import InputError
from fastsim.display.plotting import new_figure
from fastsim.engine.model.keys import EFFICACY, FUTILITY
from fastsim.engine.model.looks import NEVER, boundary
from fastsim.report import frame
from fastsim.report.digest import Digest
from fastsim.report.frame import BAND, GREY, Drawn
from fastsim.report.selection import Selection, describe, listed
from fastsim.report.stops import REASONS, Course, courses
from fastsim.report.styles import method_styles

KINDS = ("bounds", "stops")
_MOST_BARS = 36
# An early bound may be far higher, and would flatten the rest.
_HIGHEST_Z = 8.0
_COLOURS = {EFFICACY: "Blues", FUTILITY: "Oranges"}


def draw_looks(digest: Digest, kind: str, selection: Selection, width: float) -> Drawn:
    alpha = (listed(selection.alpha) or digest.alpha)[0]
    records = replace(selection, measures=[*REASONS], alpha=alpha).records(digest)
    if not (found := courses(digest, records, alpha)):
        narrowed = " with this selection" * bool(selection.where or selection.method)
        raise InputError(
            f"this run has nothing for the plot '{kind}'{narrowed}. It needs a method with `looks`."
        )
    with new_figure(width) as figure:
        return Drawn(
            figure, (_bounds if kind == "bounds" else _stops)(figure, digest, found, alpha)
        )


def _bounds(figure: Figure, digest: Digest, found: list[Course], alpha: float) -> str:
    plans, styles = {course.method: course.looks for course in found}, method_styles(digest.methods)
    (axes,) = frame.panel_grid(figure, [""], 1, min(3.2, 0.7 * figure.get_figwidth()))
    entries: list[frame.Entry] = []
    for sides in {looks.sides for looks in plans.values()}:
        axes.axhline(-ndtri(alpha / sides), color=GREY, linewidth=0.7)
    highest = 0.0
    for k, (label, looks) in enumerate(plans.items()):
        z = np.array(boundary(looks, alpha).z)
        z[z >= NEVER], highest = np.nan, max([highest, *z[z < NEVER].tolist()])
        # Methods often share their bounds, so each has smaller markers than the one below it.
        size = 4.5 + min(1.5, 5 / len(plans)) * (len(plans) - 1 - k)
        style: dict[str, Any] = styles[label] | {"markersize": size}
        (line,) = axes.plot(looks.shares, z, **style, linewidth=1.2)
        entries.append((line, digest.short_labels[label]))
        limits = [-ndtri(p) if p < 1 else np.nan for p in looks.futility]
        style |= {"markerfacecolor": "white", "fillstyle": "full", "linestyle": ":"}
        axes.plot(looks.shares[: len(limits)], limits, **style, linewidth=1.2)
    text = f"Bounds at α = {alpha:g}. A trial stops for efficacy on or above its method's bound"
    if any(p < 1 for looks in plans.values() for p in looks.futility):
        key = Line2D([], [], color=GREY, marker="o", markerfacecolor="white", linestyle=":")
        entries.append((key, "futility"))
        text += ", and for futility below the dotted one"
    axes.set(xlim=(0, 1.03), ylim=(min(0, axes.get_ylim()[0]), None))
    if highest > _HIGHEST_Z:
        axes.set_ylim(min(axes.dataLim.ymin - 0.3, 0), _HIGHEST_Z)
    frame.label_axes(figure, "Share of the events, or of the subjects", "z")
    frame.add_legend(figure, entries)
    text += ". The grey line is the critical value of a fixed design."
    if any(looks.sides == 2 for looks in plans.values()):
        text += " For a two-sided test, z is the absolute value."
    return text + f" Bounds above {_HIGHEST_Z:g} run off the plot." * (highest > _HIGHEST_Z)


def _stops(figure: Figure, digest: Digest, found: list[Course], alpha: float) -> str:
    places = np.linspace(0, len(found) - 1, min(_MOST_BARS, len(found))).round().astype(int)
    shown = [found[k] for k in places]
    varying = [f for f in digest.factors if len({c.scenario.labels[f] for c in found}) > 1]
    is_named = len({course.method for course in found}) > 1 or not varying
    names = [
        [describe(course.scenario, varying), digest.short_labels[course.method] * is_named]
        for course in shown
    ]
    labels, margin = frame.row_labels(figure, ["; ".join(filter(None, name)) for name in names])
    height = 0.25 + len(shown) * (0.12 + frame.text_height(labels))
    (axes,) = frame.panel_grid(figure, [""], 1, height, margin)
    axes.barh(range(len(shown)), [float(_has_values(c)) for c in shown], 0.75, color=BAND)
    most = max(len(course.looks.shares) for course in shown)
    entries = [entry for reason in REASONS for entry in _stack(axes, shown, reason, most)]
    axes.set_yticks(range(len(shown)), labels)
    axes.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
    axes.tick_params(axis="y", length=0)
    frame.label_axes(figure, "Share of trials")
    frame.add_legend(figure, [*entries, (Patch(color=BAND), "neither")])
    fixed = describe(found[0].scenario, (f for f in digest.factors if f not in varying))
    text = f"Where trials stop at α = {alpha:g}{f' ({fixed})' * bool(fixed)}. Those that stop for "
    text += "efficacy are stacked from the left, and add up to the rejection rate."
    if any(course.looks.futility for course in shown):
        text += " Those that stop for futility are stacked from the right."
    if any(cell["failed"] for course in shown for cell in course.cells.values()):
        fate = "count as neither" if digest.accepts_failures else "are left out"
        text += f" Failed replicates {fate}."
    return text + f" Shown are {len(shown)} of {len(found):,} bars." * (len(shown) < len(found))


def _has_values(course: Course) -> bool:
    return any(cell["value"] is not None for cell in course.cells.values())


def _stack(axes: Axes, shown: Sequence[Course], reason: str, most: int) -> list[frame.Entry]:
    """The earliest look is the darkest. Among many looks, the legend names the first and last."""
    direction, entries = 1 if reason == EFFICACY else -1, list[frame.Entry]()
    edge = np.full(len(shown), float(direction < 0))
    for look in range(1, most + 1):
        cells = [course.cell(reason, look) for course in shown]
        if not any(cells):
            continue
        widths = direction * np.array([(cell and cell["value"]) or 0.0 for cell in cells])
        colour: Any = colormaps[_COLOURS[reason]](0.9 - 0.55 * (look - 1) / max(most - 1, 1))
        axes.barh(range(len(shown)), widths, 0.75, edge, color=colour, ec="white", linewidth=0.4)
        entries.append((Patch(color=colour), f"{REASONS[reason]}, look {look}"))
        edge += widths
    return entries if len(entries) <= 5 else [entries[0], entries[-1]]
