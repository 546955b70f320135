"""A study of meta-analyses like a fitted one."""

import math
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.meta._methods import PooledEffect

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def planned_study(
    variances: Floats, estimate: float, tau2: float, fitted: PooledEffect
) -> dict[str, Any]:
    """Random effects are tested by Knapp and Hartung's t.

    With few studies the z test would reach a power only by rejecting too often.
    """
    variances = np.sort(variances)
    # In an order that makes the first n of them a fair sample, for any n.
    spread = (0.5 + np.arange(len(variances)) * _GOLDEN_RATIO) % 1
    variances = variances[np.argsort(np.argsort(spread))]
    method: dict[str, Any] = {"method": "meta-pooled", "tau2": fitted.tau2}
    if fitted.knapp_hartung_floor:
        method["knapp_hartung_floor"] = True
    elif fitted.knapp_hartung or fitted.tau2 != "fixed":
        method["knapp_hartung"] = True
    return {
        "title": "Power of a meta-analysis of n studies like the pilot ones",
        "replicates": 10_000,
        "seed": 1,
        "null": {"effect": "none"},
        "data": {
            "generator": "meta-effects",
            "n": max(len(variances), 2),
            "variances": variances.tolist(),
            "tau2": tau2,
        },
        "vary": {"effect": {"none": 0.0, **({"fitted": estimate} if estimate else {})}},
        "methods": {fitted.tau2 + "-kh" * (len(method) > 2): method},
    }
