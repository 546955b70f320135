"""The look that all plots share. Figures are made without pyplot, so there is no global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager, rcsetup, ticker
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from fastsim.display.tables import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes repeat the
# distinction for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "IPAexGothic", "IPAGothic")


def series(index: int) -> dict[str, Any]:
    """The colour, marker and dashes of one curve among several."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


@cache
def _style() -> Any:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    return {
        "font.family": ["DejaVu Sans", *fallbacks, "sans-serif"],
        "font.size": 10,
        # Labels are users' text: a dollar sign in one starts no formula.
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "legend.frameon": False,
        "lines.markersize": 4.5,
    }


class _ShownFigure(Figure):
    """A figure that a notebook displays although pyplot was never imported."""

    def draw(self, renderer: RendererBase) -> None:
        """Ticks and their labels are made only now, and need the style too."""
        with mpl.rc_context(_style()):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


@contextmanager
def new_figure(width: float = 6.4, height: float = 4.2) -> Iterator[Figure]:
    """An empty figure, with the shared style in force while it is being drawn on."""
    with mpl.rc_context(_style()):
        figure = _ShownFigure(figsize=(width, height), layout="constrained")
        yield figure
        _make_labels_plain(figure)


def _make_labels_plain(figure: Figure) -> None:
    """A logarithmic axis writes its ticks as formulas, and a control character breaks an SVG."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatterMathtext):
            axis.set_minor_formatter(ticker.LogFormatter())
    for text in figure.findobj(Text):
        text.set_text("\n".join(map(printable, text.get_text().split("\n"))))
