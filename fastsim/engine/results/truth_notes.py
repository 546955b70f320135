"""What a reader must be told about the true values of a study."""

from collections.abc import Callable, Iterator

from fastsim.core.errors import unknown
from fastsim.display.records import Record
from fastsim.engine.model.hypotheses import FAMILY_MEASURES
from fastsim.engine.model.study import EVERY_METHOD, ResolvedStudy
from fastsim.engine.model.terms import UNNAMED, is_cut
from fastsim.report.estimands import named


def truth_notes(study: ResolvedStudy, records: Callable[[], list[Record]]) -> list[str]:
    """No measure may vanish, or change its meaning, without a word."""
    return _of_estimates(study, records) + _of_hypotheses(study, records)


def _of_hypotheses(study: ResolvedStudy, records: Callable[[], list[Record]]) -> list[str]:
    if not any(method.own or method.hypotheses.adjust for method in study.methods.values()):
        return []
    shown, lacking = (
        {scenario.id: scenario for scenario in study.shown},
        dict[str, dict[str, None]](),
    )
    for r in records():
        if r["term"] and r["measure"] == "rejection_rate":
            estimand = shown[r["scenario"]].estimand(r["method"], r["term"])
            if estimand.value is None and estimand.source != "prior":
                lacking.setdefault(r["method"], {})[r["term"]] = None
    return [
        f"There is no {', '.join(FAMILY_MEASURES[:-1])} or {FAMILY_MEASURES[-1]} for '{method}' "
        f"where it is not known which hypotheses are null, as for {named(terms)}. State the true "
        f'values under [truth], as in "{next(iter(terms))}" = 0.'
        for method, terms in lacking.items()
    ]


def _of_estimates(study: ResolvedStudy, records: Callable[[], list[Record]]) -> list[str]:
    stated = study.definition.get("truth")
    entries = {
        (method, term, estimand.source, estimand.why): None
        for scenario in study.scenarios
        for method, own in scenario.estimands.items()
        for term, estimand in own.items()
    }
    if not entries and not isinstance(stated, dict):
        return []
    terms: dict[str, dict[str, None]] = {method: {} for method in (EVERY_METHOD, *study.methods)}
    for record in records():
        if record["term"]:
            terms[record["method"]][record["term"]] = terms[EVERY_METHOD][record["term"]] = None
    notes: list[str] = []
    shared = [t for m, t, source, _ in entries if (m, source) == (EVERY_METHOD, "stated")]
    if UNNAMED not in shared:
        # A function may well give more true values than a study needs. A list should fit.
        listed = [t for t in shared if isinstance(stated, dict) or t.startswith(f"{UNNAMED}[")]
        notes += _idle("[truth]", listed, list(terms[EVERY_METHOD]))
    for method in study.methods:
        own = [t for m, t, source, _ in entries if (m, source) == (method, "stated")]
        known = [*terms[method], *(term.partition(":")[2] for term in terms[method] if ":" in term)]
        notes += _idle(f"the truth of '{method}'", [t for t in own if t != UNNAMED], known)
    lacking: dict[str, dict[str, list[str]]] = {}
    for method, term, _, why in entries:
        if why and term in terms[method]:
            lacking.setdefault(why, {}).setdefault(method, []).append(term)
    return notes + [_without_truth(why, found) for why, found in lacking.items()]


def _idle(place: str, stated: list[str], terms: list[str]) -> Iterator[str]:
    for term in stated:
        if terms and term not in terms and not is_cut(term):
            yield f"{place}: {unknown('term', term, terms)}"


def _without_truth(why: str, found: dict[str, list[str]]) -> str:
    which = "; ".join(f"{', '.join(terms)} of '{method}'" for method, terms in found.items())
    example = next(iter(found.values()))[0]
    return (
        f"There is no bias or coverage for {which} where {why}. To state what a method estimates, "
        f'add truth = {{ "{example}" = VALUE }} to its table.'
    )
