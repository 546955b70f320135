"""The look that all plots share. Figures are made without pyplot, so there is no global state."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager, ft2font, rcsetup, ticker
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from fastsim.display.tables import printable, text_width
from fastsim.display.wrapping import wrap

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


@cache
def _ems(sign: str) -> float:
    """The width of a character. One that the main font lacks is taken to be as wide as any."""
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    if not font.get_char_index(ord(sign)):
        return 1.2 * bool(text_width(sign))
    font.set_size(100, 72)
    return font.load_char(ord(sign), ft2font.LoadFlags.NO_HINTING).linearHoriAdvance / 6553600


def text_inches(text: str, points: float = 9) -> float:
    """Of its longest line, with a little to spare for a screen's rounding."""
    return 1.04 * points / 72 * max(sum(map(_ems, line)) for line in text.split("\n"))


def wrapped(text: str, inches: float, points: float = 9) -> str:
    """Broken into as many lines as it needs."""
    room = max(inches, points / 24)
    return "\n".join(wrap(printable(text), room, lambda part: text_inches(part, points)))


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
        _break_titles(figure)


def _break_titles(figure: Figure) -> None:
    """The layout makes room above a title, but lets a wide one run off its panel."""
    for axes in figure.axes:
        if (place := axes.get_subplotspec()) and axes.get_title():
            ratios: Any = place.get_gridspec().get_width_ratios()
            share = sum(ratios[k] for k in place.colspan) / sum(ratios)
            room, points = share * (figure.get_figwidth() - 0.6), float(axes.title.get_fontsize())
            if text_inches(axes.get_title(), points) > room:
                lines = axes.get_title().split("\n")
                axes.title.set_text("\n".join(wrapped(line, room, points) for line in lines))


def _make_labels_plain(figure: Figure) -> None:
    """A logarithmic axis writes its ticks as formulas, and a control character breaks an SVG."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatterMathtext):
            axis.set_minor_formatter(ticker.LogFormatter())
    for text in figure.findobj(Text):
        text.set_text("\n".join(map(printable, text.get_text().split("\n"))))
