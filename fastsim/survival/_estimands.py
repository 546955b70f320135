"""Which of a trial's coefficients a survival analysis estimates, and the trial's true survival.

A hazard ratio is not collapsible: a model that leaves out something that acts on the hazard
estimates a value nearer to 0, which depends on the follow-up and has no formula.
"""

import math
from collections.abc import Collection

import numpy as np

from fastsim._kernels.elementary import exp, log
from fastsim.core.arrays import Floats
from fastsim.core.protocols import Generator
from fastsim.data.subjects import arm_terms, covariate_terms, one_each
from fastsim.survival._censoring import Law, predictor_law
from fastsim.survival._design import TrialDesign

_NOT_PROPORTIONAL = "the arms' hazards are not proportional"
_TOO_LATE = "nobody is followed for as long as 'at'"
_MOST_STEPS = 5000
# A log hazard ratio this small is the rounding of a study's numbers.
_NO_EFFECT = 1e-3
_NOT_AT_THE_MEANS = (
    "the fit's baseline is that of a subject at the covariate means, whose times are power-normal "
    "only with hazard = {:.4g}"
)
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


def baseline_shape(trial: Generator, baseline: str) -> dict[str, float | str]:
    """Why a power-normal trial's `shape` is not that of a fit with this baseline, if it is not."""
    if not isinstance(trial, TrialDesign) or (law := trial._lifetimes()).baseline is None:
        return {}
    if baseline != "power-normal":
        return {"shape": "the times are power-normal, so they have no Weibull shape"}
    points, weights = predictor_law(
        trial.covariate_effects, trial._chances, trial._table, trial._offset
    )
    of_arms = math.fsum(log(law.rate[:, 0]) * trial._sizes) / sum(trial._sizes)
    at_means = of_arms + math.fsum(points * weights)
    if abs(at_means) < _NO_EFFECT:
        return {}
    return {"shape": _NOT_AT_THE_MEANS.format(float(exp(log(law.rate[0, 0]) - at_means)))}


def _is_followed(trial: TrialDesign, at: float) -> bool:
    ends = math.inf if trial.follow_up is None else trial.accrual + trial.follow_up
    return at <= min(trial._horizon_and_width[0], ends)


def _hazard_ratios(trial: TrialDesign, arm: int | None) -> Law:
    """The law of what covariates and strata do to the hazard, in one arm or in all."""
    offset = trial._offset
    if offset is not None and arm is not None:
        offset = offset[trial._constants["arm"] == arm]
    points, weights = predictor_law(trial.covariate_effects, trial._chances, trial._table, offset)
    return exp(np.clip(points, -200, 200)), weights


def survival_at(trial: Generator, at: float) -> dict[str, float | str]:
    """In each arm, averaged over its covariates and strata."""
    if not isinstance(trial, TrialDesign):
        return {}
    arms, law, width = len(trial._sizes), trial._lifetimes(), trial._horizon_and_width[1]
    terms = [f"survival[{k}]" for k in range(arms)] if arms > 1 else ["survival"]
    if not _is_followed(trial, at):
        return dict.fromkeys(terms, _TOO_LATE)
    if width and not math.isclose(at / width, round(at / width)):
        return dict.fromkeys(terms, "times are rounded, and 'at' is no multiple of their 'width'")
    times = np.arange(1.0, math.floor(at) + 1) if law.discrete else np.array([float(at)])
    found: dict[str, float | str] = dict.fromkeys(terms, 1.0)
    for arm, term in enumerate(terms if len(times) else ()):
        ratios, weights = _hazard_ratios(trial, arm)
        with np.errstate(over="ignore"):
            curves = law.survival(arm, times, ratios)
        found[term] = math.fsum(weights * curves[:, -1])
    return found


def restricted_means_of(trial: Generator, at: float, stratified: bool) -> list[float | str]:
    """Each arm's mean of the least of `at` and a lifetime, which is rounded as the data are."""
    if not isinstance(trial, TrialDesign):
        return []
    arms, law = range(len(trial._sizes)), trial._lifetimes()
    if not _is_followed(trial, at):
        return [_TOO_LATE for _ in arms]
    step = 1.0 if law.discrete else trial._horizon_and_width[1]

    def areas(arm: int, ratios: Floats) -> Floats:
        if not step:
            return law.area(arm, at, ratios)
        if at > _MOST_STEPS * step and not law.discrete:
            # So many steps lie half a step to the right of the curve.
            fallen = 1 - law.survival(arm, np.array([float(at)]), ratios)[:, 0]
            return law.area(arm, at, ratios) + step / 2 * fallen
        times: Floats = step * np.arange(1.0, math.ceil(at / step))
        steps = law.survival(arm, times, ratios) * np.minimum(step, at - times)
        first = np.full(len(ratios), min(step, at))
        return np.asarray(np.cumsum(np.column_stack([first, steps]), axis=1)[:, -1])

    laws = [_hazard_ratios(trial, None if stratified else arm) for arm in arms]
    with np.errstate(over="ignore"):
        return [math.fsum(shares * areas(k, ratios)) for k, (ratios, shares) in enumerate(laws)]
