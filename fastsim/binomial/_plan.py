"""From a binomial fit of pilot data to a study."""

from dataclasses import replace
from functools import partial

import numpy as np

from fastsim.data.plan import Draft
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._plan import (
    Chosen,
    allocated,
    drafted,
    evidence_for,
    plan_units,
    refit,
    rounded,
)


def plan_groups(analysis: Analysis, chosen: Chosen, link: str) -> Draft:
    """Each distinct row of covariates is a group, with its share of the pilot's subjects."""
    model, fits = refit(analysis)
    n, allocation = allocated(
        np.bincount(model.patterns[1], analysis.sample.sizes).astype(np.int64)
    )
    data = {"generator": "binomial-groups", "link": link, "intercept": rounded(fits.estimate[0, 0])}
    meaning = "n is the number of subjects for each row of covariates."
    method = {"method": "binomial-regression", "link": link}
    refitted, evidence = (model, fits.estimate), partial(evidence_for, analysis, (model, fits))
    return drafted(
        analysis.sample, chosen, refitted, evidence, meaning, data | allocation, n, method
    )


def plan_overdispersed(analysis: Analysis, chosen: Chosen, link: str) -> Draft:
    """The pilot's rows are beta-binomial units, which are Dirichlet-multinomial ones of two."""
    sample = analysis.sample
    if link == "cloglog":
        # The multinomial family's link is that of the first category, with the opposite sign.
        sample = replace(sample, counts=sample.counts[:, ::-1].copy(), labels=sample.labels[::-1])
    model = analysis.model.changed(link="cloglog" if link == "cloglog" else "baseline")
    draft = plan_units(Analysis(sample, model, analysis.covariance_name, analysis.is_quasi), chosen)
    why = "The fit has a scale" if analysis.is_quasi else "The pilot is overdispersed"
    draft.design.insert(
        0,
        f"{why}, so each of its rows is a beta-binomial unit, with phi = "
        f"{draft.study['data']['phi']:.3g} and the categories {' and '.join(sample.labels)}.",
    )
    if link == "probit":
        draft.warnings.append(
            "The beta-binomial model has no probit link, so the plan has the logit."
        )
    if len(model.patterns[0]) == len(sample.counts):
        draft.warnings.append(
            "No two rows of the pilot have the same covariates, so what the plan takes for "
            "overdispersion may be the misfit of the model. Try another link, or a further term."
        )
    return draft
