"""The plots that fit a study, as pictures to embed in a page."""

import base64
import io
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from fastsim.core.block import EXTENT
from fastsim.core.errors import InputError
from fastsim.report import stop_plots
from fastsim.report.digest import Digest, is_null
from fastsim.report.facets import columns_for
from fastsim.report.frame import Drawn
from fastsim.report.pivot import groups
from fastsim.report.plots import WIDTH, Layout, draw, draw_ranked, lists_methods, select
from fastsim.report.ranking import Ranking
from fastsim.report.selection import Selection
from fastsim.report.stops import REASONS
from fastsim.report.views import View, leading_terms

MOST_PICTURES = 16
_PHONE_WIDTH = 3.8
_MOST_METHODS = 16
_MOST_TERMS = 3
_WITH_THE_POWER = ("rejection_rate", "size_adjusted_power")


@dataclass
class Picture:
    """`wide` and `narrow` are data URLs of the same plot, laid out for a page and for a phone."""

    wide: str
    narrow: str
    caption: str


def gallery(digest: Digest) -> tuple[list[Picture], bool]:
    """The pictures, and whether some that the study allows were left out."""
    pictures = []
    views = _views(digest)
    for drawn in itertools.islice(views, MOST_PICTURES):
        try:
            wide, narrow = map(drawn, (WIDTH, _PHONE_WIDTH))
        except InputError:
            # Only drawing shows that a test keeps no p-values.
            continue
        pictures.append(_picture(wide, narrow))
    return pictures, len(_terms(digest)) > _MOST_TERMS or next(views, None) is not None


def ranking_picture(ranking: Ranking) -> Picture:
    return _picture(*(draw_ranked(ranking, width) for width in (WIDTH, _PHONE_WIDTH)))


def _picture(wide: Drawn, narrow: Drawn) -> Picture:
    return Picture(_data_url(wide.figure), _data_url(narrow.figure), wide.caption)


def _terms(digest: Digest) -> list[str | None]:
    """Those that the study's tables show. What a trial has used comes after its estimates."""
    terms = leading_terms(key[1] for key in groups(digest) if key[1] and key[0] not in REASONS)
    return sorted(terms, key=lambda term: term in EXTENT and "subjects" in terms)


def _wanted(digest: Digest) -> Iterator[tuple[str, dict[str, Any]]]:
    """Kinds with their selections. Those of the first level and the first term come first."""
    tabled = list(groups(digest))
    measures = list(dict.fromkeys(key[0] for key in tabled))
    terms = _terms(digest)[:_MOST_TERMS]
    has_alternatives = not all(is_null(scenario, digest.methods) for scenario in digest.scenarios)
    has_nulls = any(is_null(s, [method]) for s in digest.scenarios for method in digest.methods)
    for alpha, term in itertools.zip_longest(digest.alpha, terms):
        if alpha and not {*measures}.isdisjoint(_WITH_THE_POWER):
            kinds = ["size", *["power"] * has_alternatives, "size_adjusted_power"]
            yield from ((kind, {"alpha": alpha}) for kind in kinds)
            for measure in ("rejection_rate", "size_adjusted_power"):
                yield "difference", {"alpha": alpha, "measure": measure}
            if alpha == digest.alpha[0] and has_nulls:
                yield "qq", {"alpha": alpha}
        if alpha and any(method.looks for method in digest.methods.values()):
            yield from ((kind, {"alpha": alpha, "of_looks": True}) for kind in stop_plots.KINDS)
        for measure, tabled_term, level in tabled:
            is_here = level == alpha if level else alpha == digest.alpha[0]
            if is_here and tabled_term is None and measure not in _WITH_THE_POWER:
                yield measure, {"alpha": level}
        if term is None:
            continue
        own = [*dict.fromkeys(name for name, tabled_term, _ in tabled if tabled_term == term)]
        if "bias" in own:
            lesser = ["mean"] if digest.measures else ["mean", "empirical_se"]
            own = [measure for measure in own if measure not in lesser]
        for measure in own:
            if measure != "relative_precision":
                yield measure, {"term": term}
        yield "difference", {"term": term, "measure": "relative_precision"}
        if "coverage" in own:
            yield "zip", {"term": term}


def _views(digest: Digest) -> Iterator[Callable[[float], Drawn]]:
    """Each draws a plot at a given width."""

    def drawing(view: View, kind: str) -> Callable[[float], Drawn]:
        return lambda width: draw(view, kind, Layout(width=width))

    for kind, selection in _wanted(digest):
        if selection.pop("of_looks", False):
            yield partial(stop_plots.draw_looks, digest, kind, Selection(**selection))
            continue
        try:
            view = select(digest, kind, **selection)
        except InputError:
            continue
        if kind not in ("qq", "zip") and lists_methods(view):
            yield drawing(view, kind)
            continue
        # Too many methods are shared out over several plots. Those in a band crowd it sooner.
        most = _MOST_METHODS // 2 if view.band() else _MOST_METHODS
        size = columns_for(len(view.methods), most)
        for start in range(0, len(view.methods), size):
            yield drawing(view.only(view.methods[start : start + size]), kind)


def _data_url(figure: Figure) -> str:
    """Text stays text, so the reader's browser finds a font for any script."""
    image = io.BytesIO()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "fastsim"}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(image, format="svg", metadata=metadata)
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
