"""Which terms of different methods stand for one thing, so that they are paired and tabled."""

import re
from collections.abc import Sequence

# The name of an estimate that has none, and of a true value that is given as a bare number.
UNNAMED = "estimate"


def cut_term(row: int, column: int) -> str:
    """The name of a table's cut, from its indexes."""
    return f"cut[{row + 1},{column + 1}]"


def is_cut(term: str) -> bool:
    return re.fullmatch(r"cut\[\d+,\d+\]", term) is not None


def short_names(terms: Sequence[str]) -> dict[str, str]:
    """One method's terms without a prefix that all of them have: "mu" for "local:mu"."""
    prefixes = {term.partition(":")[0] if ":" in term else None for term in terms}
    shared = len(prefixes) == 1 and None not in prefixes
    return {term: term.partition(":")[2] if shared else term for term in terms}


def counterparts(own: Sequence[str], other: Sequence[str]) -> dict[str, str]:
    """For each estimated term of one method that has one, the matching term of another.

    Terms match by name, or else by short name. If each method has just one, those two match.
    """
    if len(own) == len(other) == 1:
        return {own[0]: other[0]}
    named = {short: term for term, short in short_names(other).items()}
    found = {t: t if t in other else named.get(short) for t, short in short_names(own).items()}
    return {term: match for term, match in found.items() if match is not None}
