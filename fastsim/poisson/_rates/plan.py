"""A study of rows like those of a regression."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsim.core.errors import InputError
from fastsim.data.hypotheses import Target
from fastsim.data.plan import Draft, Evidence, tidy
from fastsim.poisson._design import MOST_GROUPS
from fastsim.poisson._rates.input import Rows
from fastsim.poisson._rates.model import LogLinear


def plan_rates(
    rows: Rows,
    model: LogLinear,
    chosen: Mapping[str, list[int]],
    dispersion: float | None,
    evidence: Evidence,
) -> Draft:
    """With a `dispersion`, the study draws negative binomial counts and fits quasi-Poisson."""
    design = rows.design
    target = Target.of(design, rows.frame, chosen)
    if model.status or model.aliased.any() or not design.has_intercept:
        raise InputError(
            "a study needs a fit with an intercept, and a finite estimate of every coefficient. "
            "Fit a simpler model, or write the study by hand."
        )
    x, exposure = design.matrix[:, 1:], np.exp(rows.offsets) * rows.weights
    if dispersion is None:
        x, pattern = np.unique(x, axis=0, return_inverse=True)
        exposure = np.bincount(pattern.ravel(), exposure).astype(float)
    if len(x) > MOST_GROUPS:
        raise InputError(f"a study is limited to {MOST_GROUPS:,} rows. Fit a sample of the pilot.")
    intercept, *slopes = model.combined(np.eye(len(design.names)))[0].tolist()
    total = math.fsum(exposure)
    unit = "subjects" if design.offset is None else "exposure, in the units of the pilot's offset"
    if not len(x) <= total <= 1e9:
        intercept, unit = (
            intercept + math.log(total / 100),
            "exposure, as a percentage of the pilot's",
        )
        total = 100
    names = design.names[1:]
    tested = [design.names[k] for k in target.columns]
    data: dict[str, Any] = {
        "generator": "poisson-rates",
        "intercept": intercept,
        "allocation": tidy(exposure),
        "covariates": dict(zip(names, x.T.tolist(), strict=True)),
        "coefficients": dict(zip(names, slopes, strict=True)),
        "control": dict(zip(tested, target.control.tolist(), strict=True)),
    }
    method: dict[str, Any] = {"method": "rate-regression", "term": tested}
    said = [f"n is the total of {unit}, shared out among the pilot's rows of covariates."]
    if dispersion is not None:
        data["dispersion"], method["estimator"] = tidy(max(dispersion, 1)), "quasi"
        said.append(
            f"The counts vary {data['dispersion']:.3g} times as much as Poisson counts. The test "
            "estimates that from as many rows as the pilot has, whatever n is."
        )
    return Draft(
        study={
            "replicates": 2000,
            "seed": 1,
            "measures": ["rejection_rate"],
            "null": {"effect": 0},
            "data": data,
            "vary": {"n": [round(total)], "effect": [0, 1]},
            "methods": {"likelihood-ratio": method},
        },
        tested=target.words,
        design=[*said, "The effect 1 is the fitted one, and 0 is its null.", target.control_note],
        evidence=evidence,
        warnings=target.warnings,
    )
