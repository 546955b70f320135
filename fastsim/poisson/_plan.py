"""A study of groups like those of a fit."""

from typing import Any

import pandas as pd


def planned_study(
    groups: pd.DataFrame, rows: int, pooled_mean: float, dispersion: float | None
) -> dict[str, Any]:
    """`dispersion` is given if the `rows` observations are clearly overdispersed.

    The study then draws negative binomial ones, and uses the adjusted test.
    """
    data: dict[str, Any] = {"generator": "poisson"}
    methods: dict[str, Any] = {"means": {"method": "poisson-trend"}}
    unit = 1.0
    if dispersion is not None:
        unit = float(groups["n"].sum()) / rows
        data = {"generator": "negative-binomial", "dispersion": dispersion}
        data["observations"] = True
        methods = {"adjusted": {"method": "poisson-trend", "adjusted": True}}
    sizes = groups["n"] / unit
    data["n"] = max(1, round(sizes.mean()))
    data |= {"allocation": (sizes / data["n"]).tolist(), "scores": groups["score"].tolist()}
    means = {"no-trend": unit * pooled_mean}
    return {
        "title": "Power of the Poisson trend test in groups like the pilot ones",
        "replicates": 10_000,
        "seed": 1,
        "null": {"mean": "no-trend"},
        "data": data,
        "vary": {"mean": {**means, "fitted": (unit * groups["log_linear"]).tolist()}},
        "methods": methods,
    }
