"""The plots of a study: which kinds there are, what each shows, and the layout that fits it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fastsim.core.errors import InputError, unknown
from fastsim.display.plotting import new_figure
from fastsim.engine.model.hypotheses import ERROR_RATES, FAMILY_MEASURES
from fastsim.engine.model.study import Scenario
from fastsim.report import estimands, layouts, replicate_plots, stop_plots
from fastsim.report.digest import Digest, is_null
from fastsim.report.facets import checked_factors, facets
from fastsim.report.frame import Drawn
from fastsim.report.measures import ASK_FOR_IT, MEASURES
from fastsim.report.ranking import Ranking, rank
from fastsim.report.ranking_plot import draw_ranking
from fastsim.report.scales import Limits, checked_limits
from fastsim.report.selection import Selection, level_text, listed, with_levels
from fastsim.report.views import View, leading

WIDTH = 6.8
# The measure of each kind, or None where any can be shown. Each measure is also a kind.
KINDS = {
    "size": "rejection_rate",
    "power": "rejection_rate",
    "difference": None,
    "ranking": None,
    "nested-loop": None,
    "qq": "rejection_rate",
    "zip": "coverage",
    **{name.replace("_", "-"): name for name in MEASURES if name != "relative_precision"},
}
# A factor may have one of these names too, and keeps it where the value is a level of that factor.
_YIELDING = ("row", "column", "limits", "better")
_OPTIONS = ("measure", "term", "alpha", "method", "x", "where", "inches", *_YIELDING)
_PREFERRED = ("rejection_rate", "bias", "coverage", "mean")
_MOST_PANELS = 24
_MOST_ROWS = 36
_NEEDS = {
    "size": "It needs a test, and `null` to say which scenarios are null.",
    "difference": "It needs `compare_to`, and a measure that both methods have.",
    "bias": "It needs estimates, and the true value of a term.",
    "coverage": "It needs intervals, and the true value of a term.",
    "zip": "It needs intervals, and the true value of a term.",
    "size-adjusted-power": "It needs a test, `null`, and size_adjusted = true.",
    **dict.fromkeys(
        (name.replace("_", "-") for name in FAMILY_MEASURES),
        "It needs a method with `adjust`, and the true value of each of its terms.",
    ),
    "median-bias": "It needs estimates, and the true value of a term.",
}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The factors along the horizontal axis, down the rows and across the columns of panels."""

    x: Any = None
    row: Any = None
    column: Any = None
    limits: Limits = None
    width: float = WIDTH


def plot(digest: Digest, kind: str | None = None, /, **given: Any) -> Drawn:
    """`given` has the names in _OPTIONS, and factors with the levels to keep."""
    levels = {k: v for k, v in given.items() if k not in _OPTIONS or _is_level(digest, k, v)}
    options = {name: value for name, value in given.items() if name not in levels}
    where = with_levels(digest, options.pop("where", None), levels, _OPTIONS)
    width, better = options.pop("inches", WIDTH), options.pop("better", None)
    if not isinstance(width, int | float) or not 3 <= width <= 30:
        raise InputError(f"inches cannot be {width!r}. Give the width as 3 to 30 inches.")
    placed = {name: options.pop(name, None) for name in ("x", "row", "column", "limits")}
    if kind is not None and kind not in digest.own_measures:
        kind = str(kind).replace("_", "-")
        if kind not in _kinds(digest):
            raise unknown("plot", kind, _kinds(digest))
    of_looks = kind in stop_plots.KINDS and kind not in digest.own_measures
    takes = {"nested-loop": ["limits"], "qq": [], "zip": [], "ranking": []}.get(kind or "", placed)
    takes = [] if of_looks else takes
    for name in placed:
        # The option x has always been passed over where it has no use.
        if name != "x" and name not in takes and listed(placed[name]):
            raise InputError(f"the plot '{kind}' has no option {name}. Leave it out.")
    if kind == "ranking":
        selection = Selection(measures=options.pop("measure", None), where=where, **options)
        return draw_ranked(rank(digest, selection, better), width)
    if better is not None:
        raise InputError("better is an option of the plot 'ranking' alone. Leave it out.")
    if of_looks:
        if unused := [name for name in ("measure", "term") if options.pop(name, None)]:
            raise InputError(f"the plot '{kind}' has no option {unused[0]}. Leave it out.")
        return stop_plots.draw_looks(digest, str(kind), Selection(where=where, **options), width)
    layout = Layout(**placed | {"limits": checked_limits(placed["limits"])}, width=width)
    return draw(select(digest, kind, where=where, x=layout.x, **options), kind, layout)


def _is_level(digest: Digest, name: str, value: Any) -> bool:
    if name not in _YIELDING or name not in digest.factors:
        return False
    known = {level_text(scenario.labels[name]) for scenario in digest.scenarios}
    return known.issuperset(map(level_text, listed(value) or [None]))


def _kinds(digest: Digest) -> dict[str, str | None]:
    own = {name.replace("_", "-"): name for name in digest.own_measures}
    return dict.fromkeys(stop_plots.KINDS) | own | KINDS


def select(
    digest: Digest,
    kind: str | None,
    *,
    measure: str | None = None,
    term: str | None = None,
    alpha: float | None = None,
    method: Any = None,
    where: Mapping[str, Any] | None = None,
    x: Any = None,
) -> View:
    """What is not chosen is the first that the study has, an intercept apart."""
    if measure is not None and measure not in digest.known_measures:
        raise unknown("measure", measure, digest.known_measures)
    own = _kinds(digest).get((kind or "").replace("_", "-"))
    if own and measure not in (None, own):
        raise InputError(f"the plot '{kind}' shows {own}. For {measure}, use plot('{measure}').")
    if kind in ("qq", "zip") and digest.kept is None:
        cure = "It cannot average over a prior" if digest.definition.get("prior") else ""
        cure = cure or "Set keep_replicates = true"
        raise InputError(f"the plot '{kind}' needs each replicate. {cure}.")
    if kind == "difference" and not digest.definition.get("compare_to"):
        raise InputError(f"this run has nothing for the plot '{kind}'. {_NEEDS['difference']}")
    records = Selection(
        measures=own or measure,
        method=method,
        term=term,
        alpha=alpha,
        where=where or {},
        paired=kind == "difference",
    ).records(digest)
    records = [r for r in records if not r["term"]] if kind == "qq" else records
    nulls = list(filter(digest.is_error_rate, records))
    prefers_nulls = kind == "qq" or (own or measure) in ERROR_RATES
    records = nulls if kind == "size" or (prefers_nulls and nulls) else records
    if all(record["value"] is None for record in records):
        cure = _NEEDS.get(kind or "", "See the summary for the measures that it has.")
        if digest.was_not_requested(own or measure):
            cure = ASK_FOR_IT
        narrowed = " with this selection" * bool(where or method or term)
        raise InputError(
            f"this run has nothing for the plot '{kind or 'of results'}'{narrowed}. {cure}"
        )
    records = leading(digest, records, (*digest.measures, *_PREFERRED))
    view = View.of(digest, records).only([r["method"] for r in records if r["value"] is not None])
    if kind in ("power", None) and view.key[0] == "rejection_rate" and not view.is_size:
        # A null scenario is the foot of a power curve along the effect. Elsewhere it is left out.
        return _curves_with(view, x, lambda scenario: not is_null(scenario, view.methods))
    # A curve whose replicates all failed stays, as a gap. One whose measure is undefined does not.
    shown = {
        id_
        for (id_, _), cell in view.cells.items()
        if cell["value"] is not None or not cell["replicates"]
    }
    return _curves_with(view, x, lambda scenario: scenario.id in shown)


def _curves_with(view: View, x: Any, wanted: Callable[[Scenario], bool]) -> View:
    """The curves along `x` that hold a wanted scenario."""
    x = x if isinstance(x, str) and x in view.levels else view.best_axis()
    curves = view.panels(x) if x else ([scenario] for scenario in view.scenarios)
    kept = {scenario.id for curve in curves if any(map(wanted, curve)) for scenario in curve}
    return View.of(view.digest, [cell for (id_, _), cell in view.cells.items() if id_ in kept])


def draw_ranked(ranking: Ranking, width: float) -> Drawn:
    with new_figure(width) as figure:
        return Drawn(figure, draw_ranking(figure, ranking))


def draw(view: View, kind: str | None, layout: Layout) -> Drawn:
    x, row, column = checked_factors(view, x=layout.x, row=layout.row, column=layout.column)
    title = view.quantity
    with new_figure(layout.width) as figure:
        if kind == "qq":
            title = "P-values against the uniform distribution"
            key = replicate_plots.qq(figure, view)
        elif kind == "zip":
            title, key = f"Zip plot of {view.key[1]}", replicate_plots.zip_plot(figure, view)
        elif kind == "nested-loop":
            key = layouts.nested_loop(figure, view, layout.limits)
        else:
            key = _best_layout(figure, view, x[0] if x else None, row, column, layout.limits)
    if kind not in ("qq", "zip"):
        if view.band():
            key += f" The line is the nominal value, in Bradley's {view.digest.bradley} band."
        elif view.key[2] in view.targets() and _shows(figure, view.key[2]):
            key += " The grey line is α."
    if view.most_failed:
        fate = (
            "count as not rejecting" if view.digest.counts_failures(view.key[0]) else "are left out"
        )
        share = f"{100 * view.most_failed:.3g}% of a scenario's"
        key += f" Failed replicates {fate}" + ("." if view.digest.exact else f": up to {share}.")
    cells = list(view.cells.values())
    terms = estimands.term_notes(view.digest, cells)
    parts = [key, estimands.Sources(view.digest, cells).sentence(), *terms]
    title += f" ({view.fixed})" * bool(view.fixed)
    return Drawn(figure, " ".join(filter(None, [f"{title}.", *parts])))


def _shows(figure: Figure, value: Any) -> bool:
    """Whether a line of reference at this value lies within some panel."""
    return any(
        low <= value <= high
        for axes in figure.axes
        for line in axes.lines[:1]
        for data, (low, high) in zip(
            line.get_data(), (axes.get_xlim(), axes.get_ylim()), strict=True
        )
        if np.all(np.equal(data, value))
    )


def _best_layout(
    figure: Figure, view: View, x: str | None, row: list[str], column: list[str], limits: Limits
) -> str:
    across = round(figure.get_figwidth() / 1.5)
    if x is None and (row or column):
        free = [name for name in view.levels if name not in (*row, *column)]
        x = view.best_axis([*row, *column])
        x = x or max(free, key=lambda name: len(view.levels[name]), default=None)
    if x is None and (row or column or lists_methods(view)):
        return layouts.method_rows(figure, view, facets(view, None, row, column, 0), limits)
    if x := x or _curve_axis(view):
        return layouts.curves(figure, view, x, facets(view, x, row, column, across), limits)
    fits_rows = len(view.scenarios) <= _MOST_ROWS
    return (layouts.scenario_rows if fits_rows else layouts.nested_loop)(figure, view, limits)


def lists_methods(view: View) -> bool:
    """With many methods and few scenarios, a name on each row reads better than a legend."""
    x, scenarios, methods = _curve_axis(view), len(view.scenarios), len(view.methods)
    long_curves = x is not None and len(view.levels[x]) > (2 if methods < 6 else 3)
    return scenarios == 1 or (4 < methods <= _MOST_ROWS and scenarios <= 12 and not long_curves)


def _curve_axis(view: View) -> str | None:
    """The factor to draw curves along, if curves fit. Lollipops are better while there are few."""
    x, measure, count = view.best_axis(), view.digest.measure(view.key[0]), len(view.scenarios)
    is_few = count <= 12 or (count <= _MOST_ROWS and len(view.methods) <= 4)
    if x is None or (measure.reference in ("zero", "level") and is_few):
        return None
    panels = len(view.panels(x))
    return x if panels <= _MOST_PANELS and count >= 1.9 * panels else None
