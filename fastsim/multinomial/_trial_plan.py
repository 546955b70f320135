"""From a proportional-odds or logistic fit of a pilot's subjects to a randomised trial."""

from typing import Any

import numpy as np

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.data.hypotheses import Target
from fastsim.data.plan import Draft, covariate_name, evenly_sampled, tidy, two_levels
from fastsim.data.reading import option_name
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._plan import Chosen, CountsDraft, evidence_for, rounded

_LOGITS = ("baseline", "cumulative", "adjacent", "continuation")
# The limit of the generator, which lies in another family.
_MOST_CATEGORIES = 100


def _arms(analysis: Analysis, columns: list[int]) -> tuple[Floats, Ints]:
    """The distinct rows of these columns, in the order of the columns, and their subjects."""
    x = analysis.sample.design.matrix[:, columns[::-1]]
    levels, arm = np.unique(x, axis=0, return_inverse=True)
    return levels[:, ::-1], np.bincount(arm.ravel(), analysis.sample.sizes).astype(np.int64)


def obstacle(analysis: Analysis, chosen: Chosen) -> str:
    """Why the pilot makes no trial, or nothing."""
    sample, model, design = analysis.sample, analysis.model, analysis.sample.design
    if not sample.labelled:
        return "its rows are counts. Give a row for each subject, with the outcome in one column."
    is_logistic = model.categories == 2 and model.link in _LOGITS
    if not is_logistic and (model.link, model.parallel) != ("cumulative", True):
        return (
            "its model is not that of proportional odds. Fit the cumulative link with parallel "
            "slopes, or for two categories the logit."
        )
    if model.categories > _MOST_CATEGORIES:
        return f"its outcome has over {_MOST_CATEGORIES} categories. Merge some."
    if not chosen:
        return f"its arms are not known. Name them with {option_name('--term')}."
    label, columns = next(iter(chosen.items()))
    term = next((name for name, own in design.terms.items() if list(own) == columns), None)
    if term is None or len(_arms(analysis, columns)[0]) != len(columns) + 1:
        return f"{label} does not just tell groups apart. Name a whole factor, or a binary column."
    sharing = [
        t for t in design.terms if set(design.variables.get(t, ())) & set(design.variables[term])
    ]
    if sharing != [term] or len(design.variables[term]) > 1:
        return f"{label} is part of an interaction. Fit the model without it."
    if analysis.status != Status.OK:
        return f"its fit has the status '{analysis.status.label}'. Fit a simpler model."
    return ""


def plan_trial(analysis: Analysis, chosen: Chosen) -> Draft:
    """The control arm's shares are those that the fit gives all the pilot's subjects."""
    if why := obstacle(analysis, chosen):
        raise InputError(f"a trial cannot be made from this pilot, as {why}")
    sample, model, design = analysis.sample, analysis.model, analysis.sample.design
    target = Target.of(design, sample.frame, chosen)
    slopes, tested = analysis.theta[model.index[:, 0]], target.columns
    levels, sizes = _arms(analysis, tested)
    control = int(abs(levels - target.control).sum(axis=1).argmin())
    order = sorted(range(len(levels)), key=control.__ne__)
    levels, sizes = levels[order], sizes[order]
    effects = (levels[1:] - levels[0]) @ slopes[tested]

    ends = np.cumsum(sample.sizes)
    x = design.matrix[np.searchsorted(ends, evenly_sampled(int(ends[-1])), "right")]
    x[:, tested] = levels[0]
    data: dict[str, Any] = {
        "generator": "ordinal-trial",
        "allocation": tidy(sizes / sizes[0]),
        "probabilities": tidy(model.probabilities(analysis.theta, x).mean(axis=0)),
    }
    about = "Its groups are the arms, with the control first, and n is the size of that one."
    if others := [k for k in range(1, len(design.names)) if k not in tested]:
        data["covariate_names"] = [covariate_name(design.names[k]) for k in others]
        data["covariate_effects"] = rounded(slopes[others])
        data["covariate_rows"] = rounded(x[:, others])
        about += " Subjects draw their covariates from the pilot's rows, whatever their arm."

    def level_at(share: float) -> Any:
        return tidy(share * (effects if len(effects) > 1 else effects[0]))

    return CountsDraft(
        study={
            "replicates": 2000,
            "seed": 1,
            "measures": ["rejection_rate"],
            "data": data,
            **two_levels("effect", 0.0, level_at(1), int(sizes[0])),
            "methods": {"likelihood-ratio": {"method": "proportional-odds"}},
        },
        tested=target.words,
        design=[
            about,
            f"The effect is the log odds ratio of a higher category, in the order "
            f"{' < '.join(sample.labels)}.",
            target.control_note,
        ],
        evidence=evidence_for(analysis, (model, analysis.fits), tested),
        level_at=level_at,
        warnings=target.warnings,
    )
