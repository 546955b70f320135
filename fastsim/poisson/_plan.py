"""A study of groups like those of a fit."""

from typing import Any

import pandas as pd

from fastsim.data.hypotheses import control_among
from fastsim.data.plan import Draft, Evidence, shares_toward, toward


def planned_study(
    groups: pd.DataFrame, column: str, rows: int, dispersion: float | None, evidence: Evidence
) -> Draft:
    """`column` is the one that the groups' labels are from.

    `dispersion` is given if the `rows` observations are clearly overdispersed. The study then draws
    negative binomial ones, and uses the adjusted test.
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
    labels, fitted = list(map(str, groups["group"])), unit * groups["log_linear"].to_numpy()
    control = control_among(labels, column)
    null, held = (
        fitted[control],
        f"Under the null all have the mean of the group {labels[control]}.",
    )
    if not null > 0:
        null = groups["count"].sum() / sizes.sum()
        held = f"The group {labels[control]} has no events, so the null has the pooled mean."
    return Draft(
        study={
            "replicates": 10_000,
            "seed": 1,
            "null": {"mean": "no-trend"},
            "data": data,
            "vary": {"mean": {"no-trend": float(null), "fitted": fitted.tolist()}},
            "methods": methods,
        },
        tested="a trend in the score",
        design=["n is the mean size of a group, and the fitted means are log-linear.", held],
        evidence=evidence,
        level_at=lambda share: toward(null, fitted, share).tolist(),
        shares=shares_toward(null, fitted),
    )
