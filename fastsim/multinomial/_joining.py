"""Which part of a table of taxa belongs to which row of a file of samples.

The samples are found by their names, so the table may have them as its columns or as its rows, in
any order. R rewrites names such as "1-a" as "X1.a", and a reader takes 007 for 7, so names that
find no exact partner are compared without those differences.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data import source
from fastsim.display.tables import level_name

ROW_NUMBERS = "the numbers of the rows"
_INDEX, _HEADER = "the index", "the header"
# A table's names of samples, if they are numbers, are among so many of its first columns.
_LEADING = 3


@dataclass(frozen=True)
class Names:
    """Possible names of samples. `column` is None where they are in none; a missing one is ""."""

    place: str
    column: str | None
    values: list[str]


@dataclass(frozen=True)
class Join:
    """The samples that both have, as places among the names of each."""

    of_table: Names
    of_samples: Names
    in_table: Ints
    in_samples: Ints

    @property
    def taxa_are_rows(self) -> bool:
        return self.of_table.place == _HEADER


def as_text(values: pd.Series | pd.Index) -> list[str]:
    """A date is without its time, if that is midnight."""
    texts = ("" if pd.isna(value) else level_name(value) for value in values.tolist())
    return [text.strip().removesuffix(" 00:00:00") for text in texts]


def has_named_index(frame: pd.DataFrame) -> bool:
    """Unlike those that pandas and the reader give to any frame."""
    index = frame.index
    return index.name != "line" and not (isinstance(index, pd.RangeIndex) and index.name is None)


def _candidates(frame: pd.DataFrame, columns: list[str]) -> Iterator[Names]:
    if has_named_index(frame):
        yield Names(_INDEX, None, as_text(frame.index))
    for name in columns:
        yield Names(f"column '{name}'", name, as_text(source.as_typed(frame, name)))
    if (numbers := source.row_numbers(frame)) is not None:
        yield Names(ROW_NUMBERS, None, as_text(numbers))


def _loosely(name: str) -> str:
    plain = re.sub(r"^x(?=[\d.])", "", re.sub(r"[\W_]", ".", name.casefold()))
    return repr(float(plain)) if re.fullmatch(r"\d{1,15}(\.\d+)?(e\d\d?)?", plain) else plain


def _joined(table: Names, samples: Names, loose: dict[str, str]) -> Join:
    partner = {name: name for name in set(table.values).intersection(samples.values) if name}
    left: list[dict[str, str | None]] = [{}, {}]
    for names, by_key in zip((table, samples), left, strict=True):
        for name in set(names.values).difference(partner, [""]):
            by_key[loose[name]] = None if loose[name] in by_key else name
    partner |= {own: other for k, own in left[1].items() if own and (other := left[0].get(k))}
    place = {name: k for k, name in enumerate(table.values)}
    rows = [k for k, name in enumerate(samples.values) if name in partner]
    found = [place[partner[samples.values[k]]] for k in rows]
    return Join(table, samples, np.array(found, np.int64), np.array(rows, np.int64))


def _evidence(join: Join) -> tuple[bool, bool, float, bool]:
    """Whether it can be the join, whether it rests on given names, how well it fits, and whether
    the file calls that column its samples.

    Numbers meet by chance, as ages do the numbers of taxa, so those must cover half of the table.
    """
    table, samples = join.of_table.values, join.of_samples.values
    shared = len(set(join.in_table.tolist()))
    numbered = not join.taxa_are_rows and all(name.isdecimal() or not name for name in table)
    is_possible = shared > 1 and 2 * shared >= (len(table) if numbered else 0)
    is_named = ROW_NUMBERS not in (join.of_table.place, join.of_samples.place)
    is_headed = bool(re.search(r"(?i)sample|^#?id$", join.of_samples.column or ""))
    return is_possible, is_named, shared / (len(table) + len(samples)), is_headed


def _check_rivals(best: Join, joins: list[Join]) -> None:
    """Numbers may fit in two ways that pair the samples differently."""

    def pairing(join: Join) -> tuple[bool, list[int], list[int]]:
        return join.taxa_are_rows, join.in_table.tolist(), join.in_samples.tolist()

    own = _evidence(best)
    for join in joins:
        other, has_same_file = _evidence(join), join.of_samples is best.of_samples
        fits_better = other[0] and has_same_file and other[2] >= own[2]
        if (other == own or fits_better) and pairing(join) != pairing(best):
            ways = (f"{j.of_samples.place} with {j.of_table.place}" for j in (best, join))
            raise InputError(
                "the file of samples fits the table of taxa in two ways: by {}, or by {}. Call its "
                "column of names 'sample', and if those are numbers, put a letter before each in "
                "both files.".format(*ways)
            )


def find_join(table: pd.DataFrame, samples: pd.DataFrame) -> Join:
    """Of all the places that could name the samples in each, the two that agree best."""
    text = [name for name, kind in table.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)]
    columns = list(dict.fromkeys([*table.columns[:_LEADING], *text[:_LEADING], *text[-_LEADING:]]))
    in_table = [Names(_HEADER, None, as_text(table.columns)), *_candidates(table, columns)]
    every = list(_candidates(samples, list(samples.columns)))
    # A column whose values repeat much is a covariate.
    in_samples = [names for names in every if 2 * len(set(names.values)) > len(samples)]
    loose = {name: _loosely(name) for own in (*in_table, *in_samples) for name in own.values}
    joins = [_joined(own, other, loose) for other in in_samples for own in in_table]
    best = max(joins, key=_evidence, default=None)
    if best is None or not _evidence(best)[0]:
        raise InputError(
            "no names of samples are in both the table and the file of samples. The table's "
            f"columns start with {_listed(in_table[0])}, and its rows with {_listed(in_table[1])}. "
            f"The file of samples starts with {_listed(every[0])}. Name the samples alike in both, "
            "and give the table of taxa first."
        )
    _check_rivals(best, joins)
    sides = (best.of_table, best.in_table, "table"), (best.of_samples, best.in_samples, "file")
    for names, places, where in sides:
        times = Counter(names.values)
        if twice := [name for k in places if times[name := names.values[k]] > 1]:
            raise InputError(
                f"the sample '{twice[0]}' comes twice in {names.place} of the {where} of "
                f"{'taxa' if where == 'table' else 'samples'}. Rename or remove one."
            )
    return best


def _listed(names: Names) -> str:
    return ", ".join(f"'{name[:30]}'" for name in names.values[:3])
