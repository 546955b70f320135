"""What a tally of the aspect TRUTH is about, given the terms that the methods turn out to have."""

from collections.abc import Iterable, Sequence

from fastsim.core.errors import InputError
from fastsim.engine.model import keys
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.tally import Tally
from fastsim.engine.model.terms import UNNAMED, counterparts


def changed_terms(scenario: Scenario, method: str, terms: Sequence[str]) -> dict[str, float]:
    """The terms that the method's first tally did not judge against their estimands, with those."""
    if len(terms) > 1 and UNNAMED in scenario.estimands.get(method, {}) and UNNAMED not in terms:
        raise InputError(
            f"the truth of the method '{method}' is one number, and it estimates "
            f'{", ".join(terms)}. Name the term, as in truth = {{ "{terms[0]}" = 0.5 }}.'
        )
    found = ((term, scenario.changed_truth(method, term)) for term in terms)
    return {term: value for term, value in found if value is not None}


def changed_pairs(
    scenario: Scenario, method: str, versus: str, own: Sequence[str], other: Sequence[str]
) -> dict[str, str]:
    """The pairs of terms that the pair's first tally lacks, or judged against other values."""

    def is_changed(term: str) -> bool:
        values = [scenario.estimand(label, term).value for label in (method, versus)]
        return None not in values and values != [scenario.truth.get(term)] * 2

    return {a: b for a, b in counterparts(own, other).items() if a != b or is_changed(a)}


def estimated(tally: Tally) -> list[str]:
    """The terms of a method's first tally that have an estimate or limits."""
    heads = (keys.valid(keys.part(word)) for word in ("estimate", "limits"))
    return list(dict.fromkeys(term for head in heads for term in keys.after(head, tally.counts)))


def tested(tally: Tally) -> list[str]:
    """The terms of a method's first tally that have a test of their own."""
    return [term for term in keys.after(keys.valid(keys.TEST), tally.counts) if term]


def has_limits(tally: Tally, terms: Iterable[str]) -> bool:
    return any(tally.has(keys.part("limits", term)) for term in terms)
