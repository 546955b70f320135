"""What stands for a missing value: the usual marks, and the codes that the user names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fastsim.core.errors import InputError, located
from fastsim.display.tables import level_name
from fastsim.io._remarks import Remarks

Code = str | float
Missing = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]] | None

# In any column these mean "no value". The longer list holds only among numbers and dates, since
# "-" or "missing" may well be a category.
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NULL", "null"})
_MISSING_NUMBER = frozenset(
    {mark.lower() for mark in MISSING}
    | {".", "..", "-", "--", "–", "—", "−", "?", "n.a.", "n.a", "n.d.", "missing", "\\n", "#null!"}
)
# The marks of SAS and Stata (. and .a), and a spreadsheet's errors in any language (#DIV/0!).
# SPSS exports its missing values as one of those, #NULL!.
_PROGRAM_MARK = re.compile(r"\.[A-Za-z_]?|#[A-ZÀ-ÞА-Я¡¿][A-ZÀ-ÞА-Я/0]+[!?]|Err:\d{3}")


def is_missing_number(text: str) -> bool:
    return text.lower() in _MISSING_NUMBER


def is_program_mark(text: str) -> bool:
    return text.startswith((".", "#", "Err:")) and bool(_PROGRAM_MARK.fullmatch(text))


class Codes:
    """The user's missing codes, each for all columns or for one."""

    def __init__(self, missing: Missing = None) -> None:
        self._given: list[tuple[str | None, str]] = []
        self._found: set[str] = set()
        if isinstance(missing, Mapping):
            self._given = [(str(k), code) for k, own in missing.items() for code in _texts(own)]
        elif missing is not None:
            for code in _texts(missing):
                pair = re.fullmatch(r"(.*[^<>=\s])\s*=\s*(.+)", code)
                self._given.append((pair[1], pair[2]) if pair else (None, code))

    def match_columns(self, names: Sequence[str]) -> None:
        """Spell the columns that were named as the file spells them."""
        if any(column for column, _ in self._given):
            import pandas as pd

            from fastsim.data.frames import find_column

            frame = pd.DataFrame(columns=list(dict.fromkeys(names)))
            with located("--missing"):
                self._given = [(c and find_column(frame, c), code) for c, code in self._given]

    def of(self, name: str) -> list[str]:
        return [code for column, code in self._given if column in (None, name)]

    def report(self, name: str, codes: Iterable[str], place: str, remarks: Remarks) -> None:
        """Say that these codes were found in a column."""
        listed = sorted(set(codes))
        self._found.update(listed)
        remarks.note(f"{', '.join(listed)} on {place} was read as missing.", name)

    def report_absent(self, remarks: Remarks) -> None:
        for code in dict.fromkeys(code for _, code in self._given if code not in self._found):
            remarks.warn(f"The missing code '{code}' was not found. Check its spelling.")


def _texts(codes: Any) -> list[str]:
    is_many = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
    items = list(codes) if is_many else [codes]
    for item in items:
        if isinstance(item, bool) or not (isinstance(item, str) or hasattr(item, "__float__")):
            raise InputError(f"a missing code cannot be {item!r}. Give a number or a word.")
    return [level_name(item).strip() for item in items if item != ""]
