"""What the plots of a study have in common: their panels, their legend and their labels."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastsim.core.arrays import Floats
from fastsim.display.plotting import text_inches
from fastsim.display.plotting import wrapped as wrapped
from fastsim.report.facets import columns_for
from fastsim.report.views import View

GREY, BAND = "#555555", "#E4E4E4"
_LINE = 0.17
# The inches between two panels, and those that the numbers on an axis take.
_GAP, _NUMBERS = 0.16, 0.45
Sharing = Literal["all", "row", "none"]

Entry = tuple[Artist, str]


class Drawn(NamedTuple):
    figure: Figure
    caption: str


def text_height(texts: Sequence[str]) -> float:
    return _LINE * max((len(text.splitlines()) for text in texts), default=0)


def method_entries(view: View, methods: Sequence[str], **changes: Any) -> list[Entry]:
    return [(Line2D([], [], **view.style(m) | changes), view.name(m)) for m in methods]


def round_ticks(inches: float) -> MaxNLocator:
    return MaxNLocator(max(2, round(inches * 2)), steps=[1, 2, 5, 10])


def segments(at: Floats, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Many strokes as one line with gaps."""
    return np.repeat(at, 3), np.column_stack([start, stop, np.full(len(at), np.nan)]).ravel()


def row_labels(figure: Figure, names: Sequence[str]) -> tuple[list[str], float]:
    """Labels for the left of a panel, and the inches that they take."""
    labels = [wrapped(name, 0.42 * figure.get_figwidth(), 8.5) for name in names]
    return labels, max(text_inches(label, 8.5) for label in labels) + 0.1


def panel_inches(figure: Figure, columns: int, margin: float, share_y: Sharing = "all") -> float:
    between = _GAP + _NUMBERS * (share_y == "none")
    return (figure.get_figwidth() - margin - between * (columns - 1)) / columns


def panel_grid(
    figure: Figure,
    titles: Sequence[str],
    columns: int,
    height: float,
    margin: float = 0.9,
    row_titles: Sequence[str] = (),
    share: tuple[Sharing, Sharing] = ("all", "all"),
) -> list[Axes]:
    """Panels that are `height` inches high, with `margin` kept for labels.

    With `row_titles`, the `titles` are those of the columns. `share` is for x and for y.
    """
    count = len(titles) * max(len(row_titles), 1)
    rows = math.ceil(count / columns)
    row_titles = [wrapped(title, height - 0.25) for title in row_titles]
    inches = panel_inches(figure, columns, margin + text_height(row_titles), share[1])
    # Smaller type is better than a word that is broken, or parted from its "=".
    words = [word for title in titles for word in re.split(r"(?<=-)| (?!= )", title)]
    points = min(9, max(7, 8.9 * inches / max(0.01, *map(text_inches, words))))
    titles = [wrapped(title, inches, points) for title in titles]
    above = sum(text_height(titles[k : k + columns]) for k in range(0, len(titles), columns))
    figure.set_figheight(rows * height + above + 0.55)
    made = figure.subplots(rows, columns, sharex=share[0], sharey=share[1], squeeze=False)
    grid: list[Axes] = list(made.flat)
    for k in range(count, len(grid)):
        grid[k].remove()
        grid[k - columns].tick_params(labelbottom=True)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(title, fontsize=points)
    for axes, title in zip(grid[columns - 1 :: columns], row_titles, strict=False):
        axes.yaxis.set_label_position("right")
        axes.set_ylabel(title, fontsize=9, rotation=270, va="bottom")
    for axes in grid:
        axes.tick_params(labelsize=8.5)
        axes.set_axisbelow(True)
    return grid[:count]


def label_axes(figure: Figure, x: str, y: str = "") -> None:
    x = wrapped(x, figure.get_figwidth() * (0.5 if len(figure.axes) == 1 else 0.9), 10)
    y = wrapped(y, figure.get_figheight() - 0.8, 10)
    figure.set_figheight(figure.get_figheight() + text_height([x]) - _LINE)
    if len(figure.axes) == 1 and not figure.axes[0].get_ylabel():
        figure.axes[0].set(xlabel=x, ylabel=y)
        return
    figure.supxlabel(x, fontsize=10)
    if y:
        figure.supylabel(y, fontsize=10, multialignment="center")


def add_legend(figure: Figure, entries: Sequence[Entry]) -> None:
    """Above the panels, which keep their height."""
    if not entries:
        return
    width = figure.get_figwidth() - 0.1
    labels = [wrapped(label, width - 0.7, 8.5) for _, label in entries]
    inches = [text_inches(label, 8.5) + 0.52 for label in labels]

    def fits(columns: int) -> bool:
        return sum(part.max() for part in np.array_split(np.array(inches), columns)) <= width

    options = (columns_for(len(labels), most) for most in range(min(len(labels), 12), 0, -1))
    columns = next(filter(fits, options), 1)
    legend = figure.legend(
        [handle for handle, _ in entries],
        # Some releases of Matplotlib leave out a label that starts with an underscore.
        [" "] * len(labels),
        loc="outside upper center",
        ncols=columns,
        fontsize=8.5,
        columnspacing=1.3,
        handlelength=2.6,
        handletextpad=0.5,
        labelspacing=0.35,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    heights = np.array([text_height([label]) for label in labels])
    tallest = max(part.sum() for part in np.array_split(heights, columns))
    figure.set_figheight(figure.get_figheight() + tallest + 0.15)
