"""From a logistic-normal fit of pilot data to a study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastsim.core.errors import InputError
from fastsim.core.parameters import build
from fastsim.data.hypotheses import Target
from fastsim.data.plan import Draft, Evidence
from fastsim.multinomial._generators import LogisticNormal
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._logistic_normal.inference import MixedTester
from fastsim.multinomial._plan import rounded

# The generator's link for each that only a binomial fit has, with what the plan then says.
_STAND_INS = {
    "probit": ("baseline", "The generator has no probit link, so the plan refits with the logit."),
    "binomial-cloglog": (
        "cloglog",
        "The generator's cloglog link is that of its first category. So the plan has the event "
        "first, and its coefficients have the opposite signs.",
    ),
}


def _generating(analysis: MixedAnalysis) -> tuple[MixedAnalysis, list[str]]:
    """The fit whose model a generator can draw, and a warning if that is another one."""
    sample, layout = analysis.sample, analysis.model.layout
    if layout.offset is not None or not sample.design.has_intercept:
        raise InputError(
            "a study's generator has an intercept and no offset. Drop any '0 +' or '- 1' from the "
            "formula, and write an offset's variable as an ordinary term."
        )
    if analysis.status:
        raise InputError(
            f"a study cannot be made from a fit with the status '{analysis.status.label}'. Fit a "
            "simpler model, or write the study by hand."
        )
    if layout.link not in _STAND_INS:
        return analysis, []
    link, said = _STAND_INS[layout.link]
    if link == "cloglog":
        sample = replace(sample, counts=sample.counts[:, ::-1])
    model = replace(analysis.model, layout=replace(layout, link=link))
    return _generating(MixedAnalysis(sample, model))[0], [said]


def plan_logistic_normal(analysis: MixedAnalysis, chosen: Mapping[str, list[int]]) -> Draft:
    analysis, said = _generating(analysis)
    sample, layout = analysis.sample, analysis.model.layout
    target = Target.of(sample.design, sample.frame, chosen)
    (first, group), names = layout.patterns, layout.x.names
    beta, shared = analysis.theta[layout.index], layout.parallel or layout.categories == 2
    control = dict(zip((names[k] for k in target.columns), rounded(target.control), strict=True))
    pools = np.split(sample.sizes[np.argsort(group)], np.bincount(group).cumsum()[:-1])
    data = {
        "link": layout.link,
        "sd": rounded(analysis.theta[-1]),
        "draw_sizes": True,
        "sizes": [sorted(pool.tolist()) for pool in pools],
        "intercepts": rounded(beta[0]),
        "covariates": dict(zip(names[1:], layout.x.matrix[first, 1:].T.tolist(), strict=True)),
        "coefficients": dict(
            zip(names[1:], rounded(beta[1:, 0] if shared else beta[1:]), strict=True)
        ),
        "control": control,
    }
    try:
        build(LogisticNormal, {"n": 1, "effect": 0, **data})
    except InputError as error:
        raise InputError(
            f"a study cannot be made, as the generator refuses its null ({error}) Fit parallel "
            "slopes, another link or fewer terms."
        ) from None
    method: dict[str, Any] = {"method": "logistic-normal-regression", "link": layout.link}
    method |= {"parallel": layout.parallel} | ({"term": " + ".join(control)} if chosen else {})
    method |= {"nodes": analysis.model.nodes} if analysis.model.nodes else {}
    ratio = MixedTester(analysis).of_coefficients("", layout.of_columns(target.columns))[0]
    study = {"replicates": 2000, "seed": 1, "measures": ["rejection_rate"], "null": {"effect": 0}}
    study["data"] = {"generator": "logistic-normal", **data}
    study["vary"] = {"n": [round(len(group) / len(first))], "effect": [0, 1]}
    study["methods"] = {"likelihood-ratio": method}
    design = [
        f"Each of the n units in a group has a size from the pilot's, and a normal effect with "
        f"sd = {analysis.sd:.3g}.",
        "The effect 1 is the fitted one, and 0 is its null.",
        target.control_note,
    ]
    return Draft(
        study=study,
        tested=target.words,
        design=design,
        evidence=Evidence.of(ratio),
        warnings=[*target.warnings, *said],
    )
