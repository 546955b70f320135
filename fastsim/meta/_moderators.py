"""The model that a study's meta-regression fits, from its formula and the names in the data."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.block import Block
from fastsim.core.errors import InputError, unknown
from fastsim.data.constants import INTERCEPT
from fastsim.data.terms import expand

SUBGROUP = "subgroup"
# A moderator is in a data set, and among the true values, under its own name.
_TAKEN = (
    *("effect", "variance", "se", SUBGROUP, "events1", "events2", "n1", "n2"),
    *("mean1", "mean2", "sd1", "sd2", "tau2", INTERCEPT),
)

Term = tuple[str, ...]


def is_taken(name: str) -> bool:
    return name in _TAKEN or not name or name.startswith(("_", f"{SUBGROUP}["))


@lru_cache(maxsize=256)
def terms_of(formula: str) -> tuple[Term, ...]:
    """Names and their products. Nothing else is computed, so every machine gets the same digits."""

    def name(text: str) -> str:
        if text.replace(" ", "") in ("C(subgroup)", "factor(subgroup)"):
            return SUBGROUP
        if not text.startswith("`"):
            raise InputError(
                f"'moderators' cannot compute {text}: in a study it takes names and their "
                'products, as in "dose * age". Give the generator that column as a moderator.'
            )
        return text.strip("`")

    def others(spelled: set[str]) -> Sequence[str]:
        raise InputError("'moderators' cannot have '.'. Leave it out to fit all the moderators.")

    if "~" in (text := formula.strip().removeprefix("~")):
        raise InputError("'moderators' has no left side. Write only its terms: \"dose + age\".")
    found = expand(text, name, others)
    if not found.has_intercept or not found.terms:
        raise InputError("'moderators' needs a term and its intercept. Write it as \"dose + age\".")
    present = {frozenset(term) for term in found.terms}
    for term in found.terms:
        lower = [variable for variable in term if variable != SUBGROUP]
        if 0 < len(lower) < len(term) and frozenset(lower) not in present:
            raise InputError(
                f"'moderators' has {':'.join(term)} without {':'.join(lower)}. Add that term."
            )
    return tuple(found.terms)


@dataclass(frozen=True)
class Column:
    """The product of a term's moderators. With `level`, it is 0 outside that subgroup."""

    term: Term
    level: object = None

    @property
    def name(self) -> str:
        shown = (f"{SUBGROUP}[{self.level}]" if v == SUBGROUP else v for v in self.term)
        return ":".join(shown) or INTERCEPT

    def values(self, block: Block) -> Array:
        """By study, or by replicate and study."""
        data = {**block.constants, **block.arrays}
        factors = [data[v] == self.level if v == SUBGROUP else _numbers(data, v) for v in self.term]
        return np.asarray(factors[0] if len(factors) == 1 else math.prod(factors), float)


def _numbers(data: dict[str, Array], name: str) -> Array:
    values, shape = data[name], data["effect"].shape
    if values.dtype.kind not in "biuf" or values.shape not in (shape, shape[1:]):
        raise InputError(
            f"the moderator '{name}' must have one number for each study. Return categories as "
            "'subgroup', or as columns of 0 and 1."
        )
    return values


def columns_of(
    formula: str | None, moderators: Sequence[str], known: Collection[str], subgroups: Array | None
) -> list[Column]:
    """The intercept comes first. Without a formula, the terms are the generator's `moderators`."""
    terms = [(name,) for name in moderators] if formula is None else terms_of(formula)
    if not terms:
        raise InputError(
            "the data have no moderators that fastsim knows of. Set the generator's 'slopes'; or "
            "name subgroup, or what your own generator returns, in the method's 'moderators'."
        )
    for name in itertools.chain(*terms):
        if name not in known:
            raise unknown("moderator", name, known)
    levels = [] if subgroups is None else np.unique(subgroups).tolist()[1:]
    if not levels and any(SUBGROUP in term for term in terms):
        raise InputError("there is only one subgroup. Remove it from 'moderators'.")
    own = (Column(t, level) for t in terms for level in (levels if SUBGROUP in t else [None]))
    return [Column(()), *own]


def places_of(wanted: Sequence[str], columns: Sequence[Column]) -> list[int]:
    """Of the named terms or single columns, in the order named; or of all but the intercept."""
    known: dict[str, list[int]] = {}
    for place, column in enumerate(columns):
        for name in {column.name, ":".join(column.term) or INTERCEPT}:
            known.setdefault(name, []).append(place)
    names = [part for text in wanted for part in ([text] if text in known else text.split("+"))]
    for name in map(str.strip, names):
        if name not in known:
            raise unknown("term", name, sorted(known))
    places = [place for name in names for place in known[name.strip()]]
    return list(dict.fromkeys(places or range(1, len(columns))))
