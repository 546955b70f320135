"""What is printed of a fit. With many categories that is the few that differ most."""

from dataclasses import replace

import pandas as pd

from fastsim.data.fit import Fit
from fastsim.display.tables import Grid
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._model import MANY_CATEGORIES

_ROWS, _LONGEST = 10, 40
_ALL = "All are in the JSON form."
_NOTES = {
    "Coefficients": f"These have the smallest p-values. {_ALL}",
    "Composition": f"These categories add most to the composition test's statistic. {_ALL}",
}


def _is_long(analysis: Analysis) -> bool:
    model = analysis.model
    return model.categories >= MANY_CATEGORIES and model.link == "baseline" and not model.parallel


def _shortened(table: pd.DataFrame) -> pd.DataFrame:
    """A lineage or a sequence is told apart by its end."""

    def short(text: object) -> object:
        is_long = isinstance(text, str) and len(text) > _LONGEST
        return "…" + str(text)[1 - _LONGEST :] if is_long else text

    names = table.columns.intersection(["category", "taxonomy"])
    return table.assign(**{name: table[name].map(short) for name in names})


def printed_tables(fit: Fit, analysis: Analysis) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The coefficients, with each one's category beside its term, and the other tables."""
    first = [name for name in ("term", "category") if name in fit.coefficients]
    coefficients = fit.coefficients[[*first, *fit.coefficients.columns.drop(first)]]
    if not _is_long(analysis):
        return coefficients, fit.tables
    model = analysis.model
    shown = coefficients.iloc[model.of_columns(model.x.slopes or [0])]
    tables = {name: own for name, own in fit.tables.items() if name != "misclassification"}
    if "composition" in tables:
        tables["composition"] = _shortened(tables["composition"].nlargest(_ROWS, "statistic"))
    return _shortened(shown.sort_values("p_value", kind="stable").head(_ROWS)), tables


def with_notes_on_rows(grids: list[Grid], analysis: Analysis) -> list[Grid]:
    notes = _NOTES if _is_long(analysis) else {}
    return [replace(g, notes=[notes[g.title]]) if g.title in notes else g for g in grids]
