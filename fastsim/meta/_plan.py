"""A study of meta-analyses like a fitted one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.data.hypotheses import control_among
from fastsim.data.plan import Draft, Evidence
from fastsim.meta._methods import PooledEffect

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_SIZE = "n is the number of studies, whose variances are the pilot's."


def _fair_order(ranked: Ints) -> Ints:
    """An order of the studies that makes the first n of them a fair sample, for any n."""
    spread = (0.5 + np.arange(len(ranked)) * _GOLDEN_RATIO) % 1
    return ranked[np.argsort(np.argsort(spread))]


def _study(variances: Floats, **data: Any) -> dict[str, Any]:
    size = {"n": max(len(variances), 2), "variances": variances.tolist()}
    return {"replicates": 10_000, "seed": 1, "data": {"generator": "meta-effects", **size, **data}}


def plan_effect(
    variances: Floats, pooled: Mapping[str, float], tau2: float, fitted: PooledEffect
) -> Draft:
    """Random effects are tested by Knapp and Hartung's t.

    With few studies the z test would reach a power only by rejecting too often.
    """
    estimate = float(pooled["estimate"])
    method: dict[str, Any] = {"method": "meta-pooled", "tau2": fitted.tau2}
    if fitted.knapp_hartung_floor:
        method["knapp_hartung_floor"] = True
    elif fitted.knapp_hartung or fitted.tau2 != "fixed":
        method["knapp_hartung"] = True
    return Draft(
        study={
            **_study(variances[_fair_order(np.argsort(variances))], tau2=tau2),
            "null": {"effect": "none"},
            "vary": {"effect": {"none": 0.0, **({"fitted": estimate} if estimate else {})}},
            "methods": {fitted.tau2 + "-kh" * (len(method) > 2): method},
        },
        tested="the pooled effect",
        design=[_SIZE],
        evidence=Evidence(pooled["statistic"] ** 2, 1, pooled["p_value"]),
        level_at=lambda share: share * estimate,
    )


def plan_subgroups(
    studies: pd.DataFrame, subgroups: pd.DataFrame, column: str, weights: str, evidence: Evidence
) -> Draft:
    labels, variances = subgroups["subgroup"].tolist(), studies["variance"].to_numpy()
    codes = pd.Index(labels).get_indexer(studies["subgroup"])
    order, control = _fair_order(np.lexsort([variances, codes])), control_among(labels)
    effects = subgroups["estimate"].to_numpy()
    shifts = effects - effects[control]
    data = {
        "effect": float(effects[control]),
        "tau2": float(np.average(subgroups["tau2"], weights=subgroups["k"])),
        "subgroups": (codes[order] + 1).tolist(),
    }
    return Draft(
        study={
            **_study(variances[order], **data),
            "measures": ["rejection_rate"],
            "null": {"shift": "none"},
            "vary": {
                "shift": {"none": 0.0, **({"fitted": shifts.tolist()} if any(shifts) else {})}
            },
            "methods": {"subgroups": {"method": "meta-subgroups", "weights": weights}},
        },
        tested=f"the effect of {column}",
        design=[
            _SIZE,
            f"The subgroups are {', '.join(labels)}. Under the null all have the effect of "
            f"{labels[control]}.",
        ],
        evidence=evidence,
        level_at=lambda share: (share * shifts).tolist(),
    )
