"""A figure of the summary as text, with its Monte Carlo error and its marks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastsim.core.errors import InputError
from fastsim.display.records import Record
from fastsim.engine.model.bradley import BANDS
from fastsim.report.digest import Digest

VERDICTS = {"liberal": "L", "conservative": "C", "undecided": "?"}
# A verdict's mark with the whole part; the decimals; the error and any count.
_FIGURE = re.compile(r"((?:[LC?] )?\(?-?\d+)((?:\.\d+)?\)?)((?: .*)?)")


def _rounded(value: float, mcse: float | None, digits: int | None) -> tuple[str, str]:
    has_error = mcse is not None and math.isfinite(mcse)
    if digits is not None and abs(value) < 1e15:
        error = f"{mcse:.{digits}f}" if has_error else ""
        if has_error and mcse and not float(error):
            error = f"<{10**-digits:.{digits}f}"
        return f"{round(value, digits) + 0.0:.{digits}f}", error
    if not mcse or not has_error or not math.isfinite(value):
        return f"{value:.6g}", "0" * (mcse == 0)
    places = 1 - math.floor(math.log10(float(f"{mcse:.2g}")))
    if not -6 <= places <= 9:
        digits = max(0, math.floor(math.log10(abs(value) or mcse)) + places)
        return f"{value:.{min(digits, 15)}e}", f"{mcse:.1e}"
    value, mcse = round(value, places) + 0.0, round(mcse, places)
    return f"{value:.{max(places, 0)}f}", f"{mcse:.{max(places, 0)}f}"


def rounded(value: float | None, mcse: float | None, digits: int | None = None) -> str:
    """To the second significant digit of the Monte Carlo error, which follows in brackets."""
    if value is None:
        return "n/a"
    text, error = _rounded(value, mcse, digits)
    return f"{text} ({error})" if error else text


def _is_at_an_end(record: Record) -> bool:
    """A rate of 0 or 1 has no standard error, and its interval says how far it could be off."""
    return bool(record["mcse"] == 0 and record["lower"] != record["upper"])


@dataclass(frozen=True)
class Rounding:
    """`digits` decimals, or as many as the errors support. Without `mcse` a note bounds those."""

    digits: int | None = None
    mcse: bool = True

    def __post_init__(self) -> None:
        digits = self.digits
        if digits is not None and (type(digits) is not int or not 0 <= digits <= 15):
            raise InputError(f"digits cannot be {digits!r}. Give the number of decimals, 0 to 15.")

    def parts(self, digest: Digest, record: Record) -> tuple[str, str]:
        """The value, and its error in brackets."""
        value = record["value"]
        if value is None:
            return "n/a", ""
        if digest.exact and self.digits is None:
            return f"{value:.10f}" if abs(value) < 10 else f"{value:.10g}", ""
        text, error = _rounded(value, record["mcse"], self.digits)
        if _is_at_an_end(record):
            width = record["upper"] - record["lower"]
            error = f"±{width:.2g}"
            if self.digits is not None:
                error = f"±{math.ceil(width * 10**self.digits) / 10**self.digits:.{self.digits}f}"
        return text, f"({error})" if error and self.mcse and not digest.exact else ""

    def notes(self, digest: Digest, records: Sequence[Record]) -> list[str]:
        """What explains the cells of these records."""
        notes = []
        if self.mcse and not digest.exact and any(map(_is_at_an_end, records)):
            notes.append("(±w): a rate of 0 or 1, with the width of its 95% Wilson interval.")
        if self.mcse and any(r["mcse"] is None and r["value"] is not None for r in records):
            notes.append("A value with no brackets has no Monte Carlo error that could be found.")
        verdicts = {record["verdict"] for record in records}
        if marked := [f"{mark} {word}" for word, mark in VERDICTS.items() if word in verdicts]:
            band = " to ".join(map(str, BANDS[digest.bradley]))
            notes.append(
                f"{', '.join(marked)}, by Bradley's band of {band} times the nominal error."
            )
        reasons = sorted(v for v in verdicts if v and v.startswith("undefined"))
        return notes + [f"n/a: {reason}." for reason in reasons]

    def bound(self, digest: Digest, records: Sequence[Record]) -> str:
        """For a table that leaves the errors out."""
        errors = [record["mcse"] for record in records if record["mcse"]]
        shown = errors and not (self.mcse or digest.exact)
        return f"Monte Carlo errors are at most {_rounded_up(max(errors)):g}" if shown else ""


def _rounded_up(error: float) -> float:
    step = 10.0 ** (math.floor(math.log10(error)) - 1)
    return float(f"{math.ceil(round(error / step, 9)) * step:.2g}")


def aligned(cells: Sequence[str]) -> list[str]:
    """With true minus signs, and padded with spaces as wide as a digit so that points line up."""
    found = [_FIGURE.fullmatch(cell) for cell in cells]
    decimals, error = (max((f[k] for f in found if f), key=len, default="") for k in (2, 3))
    return [
        f[1].replace("-", "−") + _padded(f[2], decimals) + _padded(f[3], error) if f else cell
        for f, cell in zip(found, cells, strict=True)
    ]


def _padded(text: str, longest: str) -> str:
    digits = sum(map(str.isdigit, longest)) - sum(map(str.isdigit, text))
    others = len(longest) - len(text) - digits
    return text + "\N{FIGURE SPACE}" * digits + "\N{PUNCTUATION SPACE}" * others
