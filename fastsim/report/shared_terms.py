"""One name for the terms of different methods that stand for one thing, so they share a table."""

import itertools
from collections.abc import Iterable

from fastsim.display.records import Record
from fastsim.engine.model.terms import counterparts, short_names

# A term with one of these is estimated. Any other is a further number, and goes by its name alone.
_OF_ESTIMATES = ("empirical_se", "model_se", "coverage", "interval_width")


def shared_terms(records: Iterable[Record]) -> dict[tuple[str, str], str]:
    """By a method and its own name for a term. No method has two terms under one shared name."""
    estimated: dict[str, dict[str, None]] = {}
    for record in records:
        if record["measure"] in _OF_ESTIMATES:
            estimated.setdefault(record["method"], {})[record["term"]] = None
    lists = list(dict.fromkeys(tuple(terms) for terms in estimated.values()))
    short = {term: name for terms in lists for term, name in short_names(terms).items()}
    groups = {term: [term] for term in short}
    pairs = [p for a, b in itertools.combinations(lists, 2) for p in counterparts(a, b).items()]
    # A match of names goes before a match of two methods' only terms.
    for a, b in sorted(pairs, key=lambda pair: short[pair[0]] != short[pair[1]]):
        joined = list(dict.fromkeys(groups[a] + groups[b]))
        if all(len({*joined} & {*terms}) < 2 for terms in lists):
            groups |= dict.fromkeys(joined, joined)
    names = {}
    for term, group in groups.items():
        name = " or ".join(dict.fromkeys(short[each] for each in group))
        rivals = any(name in (t, short[t]) and len(groups[t]) > 1 for t in short if t not in group)
        is_taken = rivals or (name in short and name not in group)
        names[term] = " or ".join(group) if len(group) == 1 or is_taken else name
    return {(method, term): names[term] for method, terms in estimated.items() for term in terms}
