"""A study of meta-analyses of two-by-two tables like those of a pilot."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.data.fit import Fit
from fastsim.data.plan import Draft, tidy
from fastsim.meta._plan import REPLICATES, effect_draft, fair_order, subgroup_codes, subgroups_draft
from fastsim.meta._tables import Tables

_DESIGN = (
    "The trials have the pilot's relative sizes, and its control risks shrunk toward their mean. n "
    "is the mean size of an arm; for the number of trials, solve for studies."
)


def plan_tables(tables: Tables, by: str | None, fit: Fit) -> Draft:
    """`by` is the column of the subgroups, if they are what is tested."""
    (n1,), (events,), (n2,) = tables.n1, tables.events2, tables.n2
    estimates = (fit.tables["subgroups"] if by else fit.coefficients)["estimate"]
    if estimates.isna().any() or not 0 < events.sum() < n2.sum():
        raise InputError(
            "a plan needs a finite estimate of each effect, and control arms with both outcomes. "
            "Write a study with the generator meta-two-arm-events and risks of your own."
        )
    # One event's worth of the mean risk keeps a trial with no events from having no risk.
    risks = np.array(tidy((events + 1) / (n2 + n2.sum() / events.sum())))
    codes = subgroup_codes(fit) if by else np.zeros(len(risks), int)
    order, n = fair_order(np.lexsort([risks * (n1 + n2), codes])), max(2, round(np.mean([n1, n2])))
    scale, method = fit.values["effect_type"], {"pooling": fit.values["pooling"]}
    data: dict[str, Any] = {"generator": "meta-two-arm-events", "effect_type": scale}
    data |= {"studies": len(risks), "n": n, "control_risk": risks[order].tolist()}
    data["allocation"] = tidy(np.column_stack([n1, n2])[order] / n)
    study, base = {**REPLICATES, "data": data}, 0.0
    if by:
        draft = subgroups_draft(fit, by, study, order, {"weights": "fixed", **method}, _DESIGN)
        base = draft.study["data"]["effect"]
    else:
        methods = {method["pooling"]: {"method": "meta-pooled", **method}}
        draft = effect_draft(fit, study, methods, _DESIGN)
    if scale == "lor":
        return draft
    start = base + (np.log(risks) if scale == "lrr" else risks)
    return replace(draft, shares=_shares(start, estimates.to_numpy()[codes] - base, scale))


def _shares(start: Floats, effects: Floats, scale: str) -> tuple[float, float]:
    """The shares of the fitted effects that keep every treated risk from 0 to 1."""
    ends = np.array([[-math.inf], [0]] if scale == "lrr" else [[0], [1]])
    moved = effects != 0
    reach = np.sort((ends - start[moved]) / effects[moved], axis=0)
    low, high = reach[0].max(initial=-math.inf), reach[1].min(initial=math.inf)
    if low > 0 or high < 1 or ((start < ends[0]) | (start > ends[1])).any():
        raise InputError(
            f"with the pooled {scale} in every trial, some treated arm would have a risk below 0 "
            "or above 1. Plan with the odds ratio, which suits any risk: set --effect lor."
        )
    # A plan's levels are rounded to six digits.
    return float(low) * (1 - 1e-5), float(high) * (1 - 1e-5)
