"""The algebra of a formula's right side: from "(a + b)^2 - 1" to its terms, as R finds them.

formulaic parses the algebra, in which each variable has been replaced by a key. Its operators are
used as they are, apart from those that differ from R's: the intercept, "-", "^" and "%in%".
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from fastsim.core.errors import InputError

MOST_COLUMNS = 1_000
_MOST_CROSSINGS = 100_000
_CURE = "Write terms such as 'age + C(arm) + log(dose)', and odd column names in `backticks`."


@dataclass(frozen=True)
class Terms:
    """Each term lists the names of its variables. The terms of the lowest order come first."""

    terms: list[tuple[str, ...]]
    has_intercept: bool


def expand(
    text: str, name: Callable[[str], str], others: Callable[[set[str]], Sequence[str]]
) -> Terms:
    """`name` checks the text of a variable, and returns the name by which terms know it.

    `others` gives the names that "." stands for, from those that the formula spells out.
    """
    from formulaic.errors import FormulaParsingError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    keys: dict[str, str] = {}

    def key(variable: str) -> str:
        return keys.setdefault(variable, f"v{len(keys)}")

    def names(term: Any) -> tuple[str, ...]:
        return tuple(named[int(factor.expr[1:])] for factor in term.factors)

    try:
        words = []
        for token in tokenize(text):
            kind, word = token.kind.value, token.token
            if kind in ("name", "python"):
                words.append(key(name(f"`{word}`" if kind == "name" else word)))
            else:
                words += _signs(word) if kind == "operator" else [word]
        if "." in words:
            rest = ["(", *" + ".join(map(key, others(set(keys)))).split(), ")"]
            words = [part for word in words for part in (rest if word == "." else [word])]
        named = list(keys)
        words, has_intercept = _without_intercept(_checked(words, text))
        parser = DefaultFormulaParser(_resolver(names), include_intercept=False)
        found = parser.get_terms(" ".join(words)).root if words else []
    except FormulaParsingError:
        raise _unreadable(text) from None
    return Terms(sorted(map(names, found), key=len), has_intercept)


def _signs(operator: str) -> list[str]:
    """formulaic gives "%in%" as "in", and runs of signs as one token."""
    return ["%in%"] if operator == "in" else list(operator.replace("**", "^"))


def _unreadable(text: str) -> InputError:
    return InputError(f"the formula '{text}' cannot be read. {_CURE}")


def _checked(words: list[str], text: str) -> list[str]:
    """Refuse all but variables, R's operators, a 0 or 1 that is added, and a power of a bracket."""
    if not words or "~" in words or "|" in words:
        raise InputError(f"'{text}' is not the right side of a formula. {_CURE}")
    signs = ("+", "-", "*", "/", ":", "^", "%in%")
    padded = ["(", *words, ")"]
    for before, word, after in zip(padded, words, padded[2:], strict=False):
        if word == "^" and re.fullmatch("[0-9]+", after) and before != ")":
            raise InputError(
                f"in a formula, ^ crosses terms and does not raise to a power. Write I(x^{after})."
            )
        if word == "^" and not re.fullmatch("[1-9][0-9]{0,3}", after):
            raise _unreadable(text)
        if re.fullmatch(r"[0-9.]+", word):
            is_added = before in ("(", "+", "-") and after in (")", "+", "-")
            if not (is_added and word in ("0", "1")) and (before != "^" or after == "^"):
                raise InputError(
                    f"the formula '{text}' has a number among its terms. Put arithmetic in I(), "
                    "as I(2 * x)."
                )
        elif word in signs:
            doubled = after in signs and (word, after) != ("+", "-")
            if doubled or after == ")" or (before == "(" and word not in ("+", "-")):
                raise _unreadable(text)
        elif not re.fullmatch(r"[()]|v\d+", word) or (word == "(" and after == ")"):
            raise _unreadable(text)
        if word[0] in "v.0123456789)" and after not in (*signs, ")"):
            raise _unreadable(text)
    return words


def _without_intercept(words: list[str]) -> tuple[list[str], bool]:
    """In R a 0 or a 1 counts for the whole formula, in whatever bracket, and the last one wins."""
    kept: list[str] = []
    has_intercept, subtracted = True, [False]
    for before, word in zip(["(", *words], words, strict=False):
        if word in ("0", "1") and before != "^":
            has_intercept = (word == "1") == (sum(subtracted) % 2 == 0)
            while kept and kept[-1] in ("+", "-"):
                kept.pop()
            continue
        if word == "(":
            subtracted.append(False)
        elif word == ")" and len(subtracted) > 1:
            subtracted.pop()
        elif word in ("+", "-"):
            subtracted[-1] = word == "-"
        kept.append(word)
    if "+ -" in " ".join(kept):
        raise InputError(
            "the formula has '+ -' before a term. Write '+' to add it or '-' to remove."
        )
    return kept, has_intercept


def _resolver(names: Callable[[Any], tuple[str, ...]]) -> Any:
    from formulaic.parser import DefaultOperatorResolver
    from formulaic.parser.types import Operator, OrderedSet, Term

    def remove(*sides: Any) -> Any:
        present, removed = sides if len(sides) == 2 else (OrderedSet(), sides[0])
        for term in removed:
            if term not in present:
                raise InputError(
                    f"the formula removes the term {':'.join(names(term))}, which is not there. "
                    "For a difference write I(a - b), and put a name with a '-' in `backticks`."
                )
        return present - removed

    def within(inner: Any, outer: Any) -> Any:
        whole = Term([factor for term in outer for factor in term.factors])
        return OrderedSet(term * whole for term in inner)

    def power(base: Any, exponent: Iterable[Any]) -> Any:
        found = base
        for _ in range(min(int(str(next(iter(exponent)))), len(base)) - 1):
            _check_crossing(found, base)
            found = OrderedSet(left * right for left in found for right in base)
        return found

    def adapted(operator: Any) -> Any:
        own = {"-": remove, "in": within, "^": power}.get(operator.symbol, operator.to_terms)

        def to_terms(*sides: Any) -> Any:
            if operator.symbol in ("*", ":", "/", "in"):
                _check_crossing(*sides)
            return own(*sides)

        # R binds %in% more tightly than *, and less so than ":".
        precedence = 250 if operator.symbol == "in" else operator.precedence
        kinds = {name: getattr(operator, name) for name in ("arity", "associativity", "fixity")}
        return Operator(operator.symbol, precedence=precedence, to_terms=to_terms, **kinds)

    class Resolver(DefaultOperatorResolver):  # type: ignore[misc]
        @property
        def operators(self) -> list[Any]:
            return [adapted(each) for each in super().operators if each.symbol not in "~|."]

    return Resolver()


def _check_crossing(left: Any, right: Any) -> None:
    if not len(left) or not len(right):
        raise InputError("the formula crosses a bracket from which every term was removed.")
    if len(left) * len(right) > _MOST_CROSSINGS or max(len(left), len(right)) > 2 * MOST_COLUMNS:
        raise InputError(
            f"the formula crosses too many terms; the limit is {MOST_COLUMNS:,} columns. "
            "Use fewer interactions."
        )
