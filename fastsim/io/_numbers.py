"""Numbers as they are written in different countries."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from fastsim.io._missing import is_missing_number, is_program_mark
from fastsim.io._sheet import Stored

Number = int | float

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SIGNS = str.maketrans("−–‐’", "---'")


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), "," if mark == "." else r"\."
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    indian = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?)(?={point}?\d)(?P<whole>{grouped}|{indian}|\d*)"
        rf"(?P<part>{point}\d*)?(?P<power>[eE][-+]?\d{{1,4}})?(?P<percent> ?%)?",
        re.ASCII,
    )


def plain_number(text: str) -> Number:
    """Of text that Python can read. A whole number too long for 64 bits becomes a float."""
    return int(text) if len(text) < 19 and text.lstrip("+-").isdigit() else float(text)


def number(text: str, mark: str) -> Number | None:
    """The value of a cell if `mark` is the decimal mark, or None if it then is no number."""
    if isinstance(text, Stored):
        return float(text)
    if not text.isascii():
        # Superscripts and fractions would turn into plain digits, and 10² into 102.
        if any(unicodedata.category(sign) == "No" for sign in text):
            return None
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if text.startswith(("'", '="')):
        text = text.lstrip("'=").strip('"')
    found = _pattern(mark).fullmatch(text)
    if found is None:
        return None
    whole = found["whole"] if found["whole"].isdigit() else re.sub(r"\D", "", found["whole"])
    digits = found["sign"] + whole + (found["part"] or "").replace(",", ".")
    if found["percent"]:
        return float(f"{digits}e{int((found['power'] or 'e0')[1:]) - 2}")
    return plain_number(digits + (found["power"] or ""))


def is_number(text: str) -> bool:
    if _PLAIN.fullmatch(text):
        return True
    has_digit = any(map(str.isdigit, text))
    return has_digit and (number(text, ".") is not None or number(text, ",") is not None)


def is_word(text: str) -> bool:
    return not (is_missing_number(text) or is_number(text) or is_program_mark(text))


def numbered_codes(codes: Iterable[str]) -> dict[Number, str]:
    """Those of the user's missing codes that are numbers, by their value."""
    found = {number(code, "." if "." in code else ","): code for code in codes}
    return {value: code for value, code in found.items() if value is not None}
