"""From a logistic-normal fit of pilot data to a study."""

from dataclasses import replace
from typing import Any

from fastsim.core.errors import InputError
from fastsim.data.plan import Draft, Evidence
from fastsim.multinomial._generators import LogisticNormal
from fastsim.multinomial._logistic_normal.analysis import MixedAnalysis
from fastsim.multinomial._logistic_normal.inference import MixedTester
from fastsim.multinomial._plan import (
    Chosen,
    check_null,
    check_plannable,
    check_status,
    drafted,
    rounded,
    sizes_by_group,
)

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
    check_plannable(sample)
    if not sample.design.has_intercept:
        raise InputError("a study's generator has an intercept. Drop the '0 +' or '- 1'.")
    check_status(analysis.status)
    if layout.link not in _STAND_INS:
        return analysis, []
    link, said = _STAND_INS[layout.link]
    if link == "cloglog":
        sample = replace(sample, counts=sample.counts[:, ::-1])
    model = replace(analysis.model, layout=replace(layout, link=link))
    return _generating(MixedAnalysis(sample, model))[0], [said]


def plan_logistic_normal(analysis: MixedAnalysis, chosen: Chosen) -> Draft:
    analysis, said = _generating(analysis)
    sample, layout, estimate = analysis.sample, analysis.model.layout, analysis.fits.estimate
    first, group = layout.patterns
    data = {
        "generator": "logistic-normal",
        "link": layout.link,
        "sd": rounded(estimate[-1, 0]),
        "draw_sizes": True,
        "sizes": sizes_by_group(sample.sizes, group),
        "intercepts": rounded(estimate[layout.index[0], 0]),
    }
    method: dict[str, Any] = {"method": "logistic-normal-regression", "link": layout.link}
    method["parallel"] = layout.parallel
    method |= {"nodes": analysis.model.nodes} if analysis.model.nodes else {}
    meaning = (
        "Each of the n units in a group has a size from the pilot's, and a normal effect with "
        f"sd = {analysis.sd:.3g}."
    )

    def evidence(columns: list[int]) -> Evidence:
        return Evidence.of(MixedTester(analysis).of_coefficients("", layout.of_columns(columns))[0])

    n = round(len(group) / len(first))
    draft = drafted(sample, chosen, (layout, estimate), evidence, meaning, data, n, method)
    draft.warnings += said
    check_null(LogisticNormal, draft.study["data"])
    return draft
