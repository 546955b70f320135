"""A study of meta-analyses like a fitted one."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.data.fit import Fit
from fastsim.data.formula import ModelMatrix
from fastsim.data.hypotheses import Target, control_among
from fastsim.data.plan import Draft, Evidence
from fastsim.meta._methods import PooledEffect, Subgroups
from fastsim.meta._moderators import is_taken

REPLICATES = {"replicates": 10_000, "seed": 1}
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_SIZE = "n is the number of studies, whose variances are the pilot's."

Study = dict[str, Any]


def fair_order(ranked: Ints) -> Ints:
    """An order of the studies that makes the first n of them a fair sample, for any n."""
    spread = (0.5 + np.arange(len(ranked)) * _GOLDEN_RATIO) % 1
    return ranked[np.argsort(np.argsort(spread))]


def _variances(fit: Fit) -> Floats:
    return np.asarray(fit.tables["studies"]["variance"])[: fit.values["k"]]


def _study(variances: Floats, **data: Any) -> Study:
    size = {"n": max(len(variances), 2), "variances": variances.tolist()}
    return {**REPLICATES, "data": {"generator": "meta-effects", **size, **data}}


def _methods(name: str, fitted: PooledEffect, **options: Any) -> dict[str, Any]:
    """Random effects are tested by Knapp and Hartung's t.

    With few studies the z test would reach a power only by rejecting too often.
    """
    method: dict[str, Any] = {"method": name, "tau2": str(fitted.tau2)}
    if fitted.knapp_hartung_floor:
        method["knapp_hartung_floor"] = True
    elif fitted.knapp_hartung or fitted.tau2 != "fixed":
        method["knapp_hartung"] = True
    return {fitted.tau2 + "-kh" * (len(method) > 2): method | options}


def _varied(factor: str, null: Any, fitted: Any) -> Study:
    levels = {"none": null, **({"fitted": fitted} if np.any(np.subtract(fitted, null)) else {})}
    return {"null": {factor: "none"}, "vary": {factor: levels}}


def plan_effect(method: PooledEffect, fit: Fit) -> Draft:
    variances = _variances(fit)
    study = _study(variances[fair_order(np.argsort(variances))], tau2=fit.values["tau2"])
    return effect_draft(fit, study, _methods("meta-pooled", method), _SIZE)


def effect_draft(fit: Fit, study: Study, methods: dict[str, Any], design: str) -> Draft:
    pooled = fit.coefficients.iloc[0]
    estimate = float(pooled["estimate"])
    return Draft(
        study={**study, **_varied("effect", 0.0, estimate), "methods": methods},
        tested="the pooled effect",
        design=[design],
        evidence=Evidence(pooled["statistic"] ** 2, 1, pooled["p_value"]),
        level_at=lambda share: share * estimate,
    )


def subgroup_codes(fit: Fit) -> Ints:
    labels = pd.Index(fit.tables["subgroups"]["subgroup"])
    return np.asarray(labels.get_indexer(fit.tables["studies"]["subgroup"][:-1]))


def plan_subgroups(column: str, how: Subgroups, fit: Fit) -> Draft:
    subgroups, variances = fit.tables["subgroups"], _variances(fit)
    order = fair_order(np.lexsort([variances, subgroup_codes(fit)]))
    tau2 = float(np.average(subgroups["tau2"], weights=subgroups["k"]))
    options = {"weights": how.weights, **({} if how.tau2 == "dl" else {"tau2": how.tau2})}
    study = _study(variances[order], effect=0.0, tau2=tau2)
    return subgroups_draft(fit, column, study, order, options, _SIZE)


def subgroups_draft(
    fit: Fit, column: str, study: Study, order: Ints, options: dict[str, Any], design: str
) -> Draft:
    """`order` is that in which the study lists the pilot's studies."""
    labels = fit.tables["subgroups"]["subgroup"].tolist()
    effects, control = fit.tables["subgroups"]["estimate"].to_numpy(), control_among(labels, column)
    shifts = effects - effects[control]
    data = {
        "effect": float(effects[control]),
        "subgroups": (subgroup_codes(fit)[order] + 1).tolist(),
    }
    return Draft(
        study={
            **study,
            "data": study["data"] | data,
            "measures": ["rejection_rate"],
            **_varied("shift", 0.0, shifts.tolist()),
            "methods": {"subgroups": {"method": "meta-subgroups", **options}},
        },
        tested=f"the effect of {column}",
        design=[
            design,
            f"The subgroups are {', '.join(labels)}. Under the null all have the effect of "
            f"{labels[control]}.",
        ],
        evidence=Evidence.named(fit.tests, "subgroups"),
        level_at=lambda share: (share * shifts).tolist(),
    )


def plan_slopes(
    fit: Fit, design: ModelMatrix, target: Target, method: PooledEffect, evidence: Evidence
) -> Draft:
    """Each column of the design is a moderator. The slopes that are not tested stay as fitted."""
    x, variances = design.matrix, _variances(fit)
    estimates = fit.coefficients["estimate"].to_numpy()
    order = fair_order(np.lexsort([variances, *x.T, *x.T[target.columns]]))
    names = [f"pilot {name}" if is_taken(name) else name for name in design.names]
    is_tested = np.isin(np.arange(len(names)), target.columns)

    def level_at(share: float) -> Any:
        slopes = (np.where(is_tested, share, 1) * estimates + 0.0)[1:].tolist()
        return slopes if len(slopes) > 1 else slopes[0]

    data = {"effect": float(estimates[0]), "tau2": fit.values["tau2"]}
    columns = {"moderator_names": names[1:], "moderators": x[order].T[1:].tolist()}
    return Draft(
        study={
            **_study(variances[order], **data, **columns),
            "measures": ["rejection_rate"],
            **_varied("slopes", level_at(0), level_at(1)),
            "methods": _methods("meta-regression", method, term=[names[j] for j in target.columns]),
        },
        tested=target.words,
        design=["n is the number of studies, whose variances and moderators are the pilot's."],
        evidence=evidence,
        level_at=level_at,
        warnings=target.warnings,
    )
