"""The order of a variable's categories, where a model depends on it, and where it came from."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError, unknown
from fastsim.data.frames import categories
from fastsim.display.tables import level_name

Source = Literal["option", "declared", "numbers", "layout", "appearance", "alphabet"]

_NUMBER = r"(?P<sign>[<>≤≥]?=?)\s*[(\[]?(?P<number>[-+]?(?:\d+(?:[.,]\d+)*|\.\d+|inf\b))"
# After the number may come the other end of a range, and then a unit or the start of a name.
_NUMBERED = re.compile(
    rf"(?P<stem>[^\d<>≤≥(\[]*?){_NUMBER}(?:\s*(?:[-–~,]|to)\s*<?[\d.]+)?\+?\s*(?P<word>[^\W\d]*)"
)
_BOUNDS = {"<": -2, "<=": -1, "≤": -1, ">=": 1, "≥": 1, ">": 2}
# Scales whose own order happens to be that of the alphabet.
_ALPHABETICAL_SCALES = (
    "absent|mild|moderate|severe|very severe",
    "control|low|medium|mid|middle|top|upper|lower",
    "high|intermediate|low",
    "large|medium|small",
    "bad|fair|good|very good",
    "excellent|good|moderate|poor",
    "better|improved|no change|same|stable|unchanged|worse",
    "negative|neutral|positive",
    "never|occasionally|often|rarely|sometimes|usually",
    "early|intermediate|late",
    "first|second|third",
    r"[a-z]|[ivx]+",
)


@dataclass(frozen=True)
class Order:
    """`places` are the positions of the labels, in their order. `doubt` is a reason for care."""

    places: list[int]
    source: Source
    doubt: str = ""


def order_of(labels: Sequence[str], arranged: bool) -> Order:
    """The order of labels of text. `arranged` means that someone put them in their present order.

    Labels that start with a number go by it, except that an arrangement may run down the numbers.
    Any others stay as they are. Two labels are never in doubt, as their order only sets a sign.
    """
    kept = Order(list(range(len(labels))), "layout" if arranged else "appearance")
    keys, are_comparable = _numbers_in(labels)
    known = [key for key in keys if key]
    is_monotone = known in (sorted(known), sorted(known, reverse=True))
    if len(set(known)) == len(labels):
        if arranged and is_monotone:
            return Order(kept.places, "numbers" if known == sorted(known) else "layout")
        count_up = all(b[0] - a[0] == 1 for a, b in pairwise(sorted(known)))
        if are_comparable or (count_up and not arranged):
            return Order(sorted(kept.places, key=known.__getitem__), "numbers")
    if len(labels) < 3:
        return kept
    if _is_alphabetical(labels):
        is_series = any(_all_match(scale, labels) for scale in _ALPHABETICAL_SCALES)
        if not is_series and not (len(known) > 1 and is_monotone):
            return Order(kept.places, "alphabet", "that of the alphabet")
    elif not arranged:
        return Order(kept.places, "appearance", "the one in which they first appear")
    if arranged and not is_monotone and _units(labels) < 2:
        return Order(kept.places, "layout", "not that of their numbers")
    return kept


def leading_numbers(labels: Sequence[str]) -> list[float]:
    """The number that each label starts with, or none if they are not all so and of one unit."""
    keys, are_comparable = _numbers_in(labels)
    numbers = [key[0] for key in keys if key and np.isfinite(key[0])]
    return numbers if are_comparable and len(numbers) == len(labels) else []


def _parsed(label: str) -> re.Match[str] | None:
    return _NUMBERED.match(unicodedata.normalize("NFKC", label).replace("−", "-").casefold())


def _units(labels: Sequence[str]) -> int:
    """How many different words follow the numbers directly, as in "2 weeks" and "1 month"."""
    return len({found["word"].rstrip("s") for found in map(_parsed, labels) if found} - {""})


def _numbers_in(labels: Sequence[str]) -> tuple[list[tuple[float, int] | None], bool]:
    """Each label's number, and whether all of them start with one and have the same unit."""
    parsed = [_parsed(label) for label in labels]
    stems = {found["stem"].strip() for found in parsed if found}
    keys = [
        (_value(found["number"]), _BOUNDS.get(found["sign"], 0))
        if found and (len(stems) == 1 or not found["stem"])
        else None
        for found in parsed
    ]
    return keys, stems == {""} and _units(labels) < 2


def _value(text: str) -> float:
    """Commas set off thousands in "1,000", mark decimals in "2,5", and part the ends in "0.5,1"."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", text):
        return float(text.replace(",", ""))
    return float(".".join(re.split("[.,]", text)[:2]))


def _is_alphabetical(labels: Sequence[str]) -> bool:
    return list(labels) in (sorted(labels), sorted(labels, key=str.casefold))


def _all_match(pattern: str, labels: Sequence[str]) -> bool:
    """Apart from a word that all of them have, as in "Stage II" and "low dose"."""
    words = [label.casefold().replace("_", " ").split() for label in labels]
    shared = set.intersection(*map(set, words))
    return all(re.fullmatch(pattern, " ".join(w for w in own if w not in shared)) for own in words)


def is_arranged(codes: Ints, within: Ints | None = None) -> bool:
    """Whether the rows are sorted by the codes: throughout, in a cycle, or within groups."""
    if within is not None and within.max() + 1 < len(within):
        by_group = np.argsort(within, kind="stable")
        same = np.diff(within[by_group]) == 0
        if (np.diff(codes[by_group])[same] >= 0).all():
            return True
    changes = codes[np.diff(codes, prepend=-1) != 0]
    return bool((changes == np.arange(len(changes)) % (codes.max() + 1)).all())


def ordered_categories(values: pd.Series, arranged: bool) -> tuple[Ints, list[str], Order]:
    """The codes and labels of `frames.categories`, and the order that an ordered model gives them.

    A Categorical states its order, unless it is unordered and pandas has sorted it.
    """
    codes, labels = categories(values)
    places = list(range(len(labels)))
    if pd.api.types.is_numeric_dtype(values) or values.dtype.kind in "mM":
        return codes, labels, Order(places, "numbers")
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return codes, labels, order_of(labels, arranged)
    if values.cat.ordered or not _is_alphabetical(labels):
        return codes, labels, Order(places, "declared")
    return codes, labels, order_of(labels, arranged=True)


def listed(given: Any, option: str) -> list[Any]:
    """The items of a sequence, or of text in which commas separate them."""
    if isinstance(given, str):
        return [item.strip() for item in given.split(",")]
    if isinstance(given, Sequence | np.ndarray | pd.Series | pd.Index):
        return list(given)
    raise InputError(f"{option} cannot be {given!r}. Give a list, or text with commas.")


def stated_order(given: Any, labels: Sequence[str], option: str) -> Order:
    """The order that a user gave, which must name each label once, in any letter case."""
    places = []
    pending = [level_name(item) for item in listed(given, option)]
    spellings = [[_plain(label) for label in labels], [_plain(x).casefold() for x in labels]]
    while pending:
        # A label may itself have commas, so the longest run of items that spells one is taken.
        for size in range(min(len(pending), 1 + max(x.count(",") for x in labels)), 0, -1):
            text = _plain(",".join(pending[:size]))
            tries = zip(spellings, (text, text.casefold()), strict=True)
            if found := [known.index(word) for known, word in tries if word in known]:
                break
        else:
            raise unknown(f"label in {option}:", pending[0], labels)
        places.append(found[0])
        del pending[:size]
    if sorted(places) != list(range(len(labels))):
        raise InputError(f"{option} must name each of these once: {', '.join(labels[:30])}.")
    return Order(places, "option")


def _plain(label: str) -> str:
    return re.sub(r"\s*,\s*", ",", label.strip())
