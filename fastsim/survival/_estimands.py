"""Which of a trial's coefficients a survival analysis estimates, and the trial's true survival.

A hazard ratio is not collapsible: a model that leaves out something that acts on the hazard
estimates a value nearer to 0, which depends on the follow-up and has no formula.
"""

import math
from collections.abc import Collection

import numpy as np

from fastsim._kernels.elementary import exp
from fastsim.core.protocols import Generator
from fastsim.data.subjects import arm_terms, covariate_terms, one_each
from fastsim.survival._censoring import predictor_law
from fastsim.survival._design import TrialDesign

_NOT_PROPORTIONAL = "the arms' hazards are not proportional"
_OMITS = "the analysis leaves out {}, and a hazard ratio depends on what is adjusted for"


def coefficients(
    trial: Generator, model: str | Collection[str], stratified: bool
) -> dict[str, float | str]:
    """Why the trial's values do not stand for a model of these terms, for each that does not."""
    if not isinstance(trial, TrialDesign):
        return {}
    truth, arms = trial.truth, arm_terms(len(trial._sizes))
    covariates = covariate_terms(trial.covariate_names, len(trial.covariate_effects))
    wanted = {model} if isinstance(model, str) else set(model)
    fitted = [t for t in (*arms, *covariates) if wanted & {"all", t, t.partition("[")[0]}]
    omitted = [t for t in (*arms, *covariates) if t not in fitted and truth.get(t) != 0]
    omitted += ["the strata"] * (not stratified and len(set(trial.stratum_effects)) > 1)
    if not omitted and all(arm in truth for arm in arms):
        return {}
    why = _OMITS.format(", ".join(omitted)) if omitted else _NOT_PROPORTIONAL
    dropout = one_each("dropout", trial.dropout, len(arms) + 1, "arm")
    no_arm_differs = all(truth.get(arm) == 0 for arm in arms)

    def stays_null(term: str) -> bool:
        """By symmetry: nothing that the model misses goes with this term."""
        if term in arms:
            return no_arm_differs or dropout[arms.index(term) + 1] == dropout[0]
        return trial.covariate_rows is None

    lost = [t for t in fitted if not (truth.get(t) == 0 and stays_null(t))]
    return dict.fromkeys([*lost, "shape"], why)


def survival_at(trial: Generator, at: float) -> dict[str, float | str]:
    """In each arm, averaged over its covariates and strata."""
    if not isinstance(trial, TrialDesign):
        return {}
    arms, law, (horizon, width) = len(trial._sizes), trial._lifetimes(), trial._horizon_and_width
    terms = [f"survival[{k}]" for k in range(arms)] if arms > 1 else ["survival"]
    ends = math.inf if trial.follow_up is None else trial.accrual + trial.follow_up
    if at > min(horizon, ends):
        return dict.fromkeys(terms, "nobody is followed for as long as 'at'")
    if width and not math.isclose(at / width, round(at / width)):
        return dict.fromkeys(terms, "times are rounded, and 'at' is no multiple of their 'width'")
    times = np.arange(1.0, math.floor(at) + 1) if law.discrete else np.array([float(at)])
    table = None if trial.covariate_rows is None else np.array(trial.covariate_rows, float)
    found: dict[str, float | str] = dict.fromkeys(terms, 1.0)
    for arm, term in enumerate(terms if len(times) else ()):
        offset = None
        if trial.stratum_effects:
            strata = trial._constants["stratum"][trial._constants["arm"] == arm]
            offset = np.array(trial.stratum_effects, float)[strata]
        points, weights = predictor_law(trial.covariate_effects, trial._chances, table, offset)
        with np.errstate(over="ignore"):
            curves = law.survival(arm, times, exp(np.clip(points, -200, 200)))
        found[term] = math.fsum(weights * curves[:, -1])
    return found
