"""The plots of a study: which kinds there are, what each shows, and the layout that fits it."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from matplotlib.figure import Figure

from fastsim.core.errors import InputError, unknown
from fastsim.display.plotting import new_figure
from fastsim.display.records import Record
from fastsim.report import layouts, replicate_plots
from fastsim.report.digest import Digest, is_null
from fastsim.report.frame import Drawn
from fastsim.report.tables import NAMES
from fastsim.report.views import View, chosen_methods, chosen_scenarios

WIDTH = 6.8
# The measure of each kind, or None where any can be shown. Each measure is also a kind.
KINDS = {
    "size": "rejection_rate",
    "power": "rejection_rate",
    "difference": None,
    "nested-loop": None,
    "qq": "rejection_rate",
    "zip": "coverage",
    **{name.replace("_", "-"): name for name in NAMES if name != "relative_precision"},
}
_OPTIONS = ("measure", "term", "alpha", "method", "x", "where", "inches")
_PREFERRED = ("rejection_rate", "bias", "coverage", "mean", *NAMES)
_LOLLIPOPS = ("bias", "coverage", "bias_eliminated_coverage")
_MOST_PANELS = 16
_MOST_ROWS = 36
_key = itemgetter("measure", "term", "alpha")
_NEEDS = {
    "size": "It needs a test, and `null` to say which scenarios are null.",
    "difference": "It needs `compare_to`, and a measure that both methods have.",
    "bias": "It needs estimates, and the true value of a term.",
    "coverage": "It needs intervals, and the true value of a term.",
    "zip": "It needs intervals, and the true value of a term.",
}


def plot(digest: Digest, kind: str | None = None, **selection: Any) -> Figure:
    """`selection` has the names in _OPTIONS, and factors with the levels to keep."""
    where = dict(selection.pop("where", None) or {})
    for name in [name for name in selection if name not in _OPTIONS]:
        if name not in digest.factors:
            raise unknown("option or factor", name, [*_OPTIONS, *digest.factors])
        where[name] = selection.pop(name)
    x, width = selection.pop("x", None), selection.pop("inches", WIDTH)
    if not isinstance(width, int | float) or not 3 <= width <= 30:
        raise InputError(f"inches cannot be {width!r}. Give the width as 3 to 30 inches.")
    if kind is not None:
        kind = str(kind).replace("_", "-")
        if kind not in KINDS:
            raise unknown("plot", kind, KINDS)
    return draw(select(digest, kind, where=where, **selection), kind, x, width).figure


def select(
    digest: Digest,
    kind: str | None,
    *,
    measure: str | None = None,
    term: str | None = None,
    alpha: float | None = None,
    method: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
) -> View:
    """What is not chosen is the first that the study has, an intercept apart."""
    if measure is not None and measure not in NAMES:
        raise unknown("measure", measure, NAMES)
    own = KINDS.get(kind or "")
    if own and measure not in (None, own):
        raise InputError(f"the plot '{kind}' shows {own}. For {measure}, use plot('{measure}').")
    if kind in ("qq", "zip") and digest.kept is None:
        raise InputError(f"the plot '{kind}' needs each replicate. Set keep_replicates = true.")
    scenarios = chosen_scenarios(digest, where or {})
    methods = chosen_methods(digest, method)
    cells = {(s.id, name): is_null(s, [name]) for s in scenarios for name in methods}
    if kind == "size" or (kind == "qq" and any(cells.values())):
        cells = {cell: null for cell, null in cells.items() if null}
    candidates = [
        r
        for r in digest.records
        if (r["versus"] is not None) == (kind == "difference")
        and (own or measure) in (None, r["measure"])
        and (r["scenario"], r["method"]) in cells
    ]
    records = [record for record in candidates if record["value"] is not None]
    if not records:
        cure = _NEEDS.get(kind or "", "See the summary for the measures that it has.")
        raise InputError(f"this run has nothing for the plot '{kind or 'of results'}'. {cure}")
    for name, wanted in (("term", term), ("alpha", alpha)):
        records = records if wanted is None else _having(records, name, wanted)
    present = {record["measure"] for record in records}
    first = next(name for name in (*digest.measures, *_PREFERRED) if name in present)
    records = _having(records, "measure", first)
    records = _having(records, "term", leading_terms(records)[0])
    # A scenario in which a method gave no value stays, as a gap.
    key = _key(records[0])
    methods = list({record["method"] for record in records if _key(record) == key})
    view = View.of(digest, [record for record in candidates if _key(record) == key]).only(methods)
    return _without_lone_nulls(view) if kind in ("power", None) else view


def leading_terms(records: Sequence[Record]) -> list[str | None]:
    terms = dict.fromkeys(record["term"] for record in records)
    return sorted(terms, key=lambda term: "intercept" in str(term).casefold())


def _having(records: list[Record], name: str, wanted: Any) -> list[Record]:
    found = [record for record in records if record[name] == wanted]
    if not found:
        raise unknown(name, wanted, dict.fromkeys(r[name] for r in records if r[name] is not None))
    return found


def _without_lone_nulls(view: View) -> View:
    """A null scenario is the foot of a power curve along the effect. Elsewhere it is left out."""
    x = view.best_axis()
    if view.key[0] != "rejection_rate" or view.is_size:
        return view
    groups = view.panels(x).values() if x else ([scenario] for scenario in view.scenarios)
    mixed = (group for group in groups if not all(is_null(s, view.methods) for s in group))
    kept = {scenario.id for group in mixed for scenario in group}
    return View.of(view.digest, [cell for (id_, _), cell in view.cells.items() if id_ in kept])


def draw(view: View, kind: str | None, x: str | None = None, width: float = WIDTH) -> Drawn:
    if x is not None and x not in view.levels:
        raise unknown("factor for x", x, view.levels)
    title = view.quantity
    with new_figure(width) as figure:
        if kind == "qq":
            title, key = (
                "P-values against the uniform distribution",
                replicate_plots.qq(figure, view),
            )
        elif kind == "zip":
            title, key = f"Zip plot of {view.key[1]}", replicate_plots.zip_plot(figure, view)
        elif kind == "nested-loop":
            key = layouts.nested_loop(figure, view)
        else:
            key = _best_layout(figure, view, x)
    if kind not in ("qq", "zip"):
        if view.band():
            key += f" The line is the nominal value, in Bradley's {view.digest.bradley} band."
        elif view.key[2] and not view.versus:
            key += " The grey line is α."
    if view.most_failed:
        fate = (
            "count as not rejecting" if view.digest.counts_failures(view.key[0]) else "are left out"
        )
        share = f"{100 * view.most_failed:.3g}% of a scenario's"
        key += f" Failed replicates {fate}" + ("." if view.digest.exact else f": up to {share}.")
    return Drawn(figure, f"{title}{f' ({view.fixed})' if view.fixed else ''}. {key}")


def _best_layout(figure: Figure, view: View, x: str | None) -> str:
    if x is not None:
        if (count := len(view.panels(x))) > 4 * _MOST_PANELS:
            raise InputError(
                f"x='{x}' would make {count:,} panels. Select levels of the other factors, or use "
                "plot('nested-loop')."
            )
        return layouts.curves(figure, view, x)
    if lists_methods(view):
        return layouts.method_rows(figure, view)
    if x := _curve_axis(view):
        return layouts.curves(figure, view, x)
    fits_rows = len(view.scenarios) <= _MOST_ROWS
    return (layouts.scenario_rows if fits_rows else layouts.nested_loop)(figure, view)


def lists_methods(view: View) -> bool:
    """With many methods and few scenarios, a name on each row reads better than a legend."""
    x, scenarios, methods = _curve_axis(view), len(view.scenarios), len(view.methods)
    long_curves = x is not None and len(view.levels[x]) > (2 if methods < 6 else 3)
    return scenarios == 1 or (4 < methods <= _MOST_ROWS and scenarios <= 12 and not long_curves)


def _curve_axis(view: View) -> str | None:
    """The factor to draw curves along, if curves fit."""
    x = view.best_axis()
    if x is None or (view.key[0] in _LOLLIPOPS and len(view.scenarios) <= _MOST_ROWS):
        return None
    panels = len(view.panels(x))
    return x if panels <= _MOST_PANELS and len(view.scenarios) >= 1.9 * panels else None
