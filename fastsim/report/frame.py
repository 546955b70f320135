"""What the plots of a study have in common: their panels, their legend and their labels."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastsim.core.arrays import Floats
from fastsim.display.plotting import series
from fastsim.display.tables import printable, text_width
from fastsim.report.digest import Digest
from fastsim.report.views import View

GREY, BAND = "#555555", "#E4E4E4"
# Of 9-point text, on the wide side.
LETTERS_PER_INCH = 13.5
_LINE = 0.17

Entry = tuple[Artist, str]


class Drawn(NamedTuple):
    figure: Figure
    caption: str


def wrapped(text: str, inches: float, lines: int = 3) -> str:
    """Broken to fit. If it is still too long the middle goes, as labels often differ at the end."""
    text = printable(text)
    width = max(6, int(inches * LETTERS_PER_INCH * len(text) / max(text_width(text), 1)))
    # Where it can, "n = 20" stays on one line, and "test[level=1]" breaks before its bracket.
    words = text.replace(" = ", "\0=\0").split(" ")
    words = [w if len(w) <= width else w.replace("\0", " ").replace("[", " [", 1) for w in words]
    parts = [part.replace("\0", " ") for part in textwrap.wrap(" ".join(words).strip(), width)]
    if len(parts) > lines:
        parts[lines - 1 :] = ["…" + text[1 - width :]]
    return "\n".join(parts)


def text_height(texts: Sequence[str]) -> float:
    return _LINE * max((len(text.splitlines()) for text in texts), default=0)


def style_of(digest: Digest, method: str) -> dict[str, Any]:
    """A method looks the same in every plot of its study."""
    return series(list(digest.methods).index(method))


def method_entries(view: View, methods: Sequence[str], **changes: Any) -> list[Entry]:
    return [(Line2D([], [], **style_of(view.digest, m) | changes), view.name(m)) for m in methods]


def round_ticks(inches: float) -> MaxNLocator:
    return MaxNLocator(max(2, round(inches * 2)), steps=[1, 2, 5, 10])


def segments(at: Floats, start: Floats, stop: Floats) -> tuple[Floats, Floats]:
    """Many strokes as one line with gaps."""
    return np.repeat(at, 3), np.column_stack([start, stop, np.full(len(at), np.nan)]).ravel()


def columns_for(count: int, most: int) -> int:
    """As few rows as can be, evenly filled."""
    return math.ceil(count / math.ceil(count / max(most, 1)))


def panel_grid(
    figure: Figure, titles: Sequence[str], columns: int, height: float, margin: float = 0.7
) -> list[Axes]:
    """Panels with shared scales, each `height` inches high. `margin` is kept for labels."""
    rows = math.ceil(len(titles) / columns)
    titles = [wrapped(title, (figure.get_figwidth() - margin) / columns - 0.1) for title in titles]
    figure.set_figheight(rows * (height + text_height(titles)) + 0.55)
    grid = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for k in range(len(titles), len(grid)):
        grid[k].remove()
        grid[k - columns].tick_params(labelbottom=True)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(title, fontsize=9)
        axes.tick_params(labelsize=8.5)
        axes.set_axisbelow(True)
    return grid[: len(titles)]


def label_axes(figure: Figure, x: str, y: str = "") -> None:
    x, y = (
        wrapped(x, figure.get_figwidth() * 0.8),
        wrapped(y, (figure.get_figheight() - 0.4) * 0.85),
    )
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=x, ylabel=y)
        return
    figure.supxlabel(x, fontsize=10)
    if y:
        figure.supylabel(y, fontsize=10, multialignment="center")


def add_legend(figure: Figure, entries: Sequence[Entry]) -> None:
    """Above the panels, which keep their height."""
    if not entries:
        return
    width = figure.get_figwidth()
    labels = [wrapped(label, width - 0.8, 2) for _, label in entries]
    inches = [text_width(label) / LETTERS_PER_INCH + 0.55 for label in labels]
    columns = (
        len(labels) if sum(inches) < width else columns_for(len(labels), int(width / max(inches)))
    )
    legend = figure.legend(
        [handle for handle, _ in entries],
        # Some releases of Matplotlib leave out a label that starts with an underscore.
        [" "] * len(labels),
        loc="outside upper center",
        ncols=columns,
        fontsize=9,
        columnspacing=1.3,
        handletextpad=0.5,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    rows = math.ceil(len(labels) / columns)
    figure.set_figheight(figure.get_figheight() + rows * (text_height(labels) + 0.04) + 0.1)
