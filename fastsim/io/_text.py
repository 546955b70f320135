"""From a file to its bytes, and from bytes to text in whatever encoding it was saved."""

import codecs
import os
import re
from pathlib import Path

from fastsim.core.errors import InputError

Source = str | os.PathLike[str]

MEGABYTE = 1_000_000
LARGEST_FILE = 100 * MEGABYTE
SMALLER = "Keep only the rows and columns that you need, or pass a data frame in Python."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"PK\x03\x04": "a zip archive or an office document",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
    b"PAR1": "a Parquet file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
}
_SAMPLE = 1 << 20


def read_bytes(path: Source, limit: int, cure: str) -> bytes:
    """The whole file. `cure` says what to do about one that is past the limit."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("this is not the name of a file. Pass a path.")
    try:
        with Path(path).expanduser().open("rb") as file:
            # A pipe has no size, so the reading is bounded as well.
            size = os.fstat(file.fileno()).st_size
            raw = b"" if size > limit else file.read(size or limit + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError("this is a folder. Name a file.") from None
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror}). Check its path.") from None
    if max(size, len(raw)) > limit:
        raise InputError(f"the file is past the limit of {limit // MEGABYTE} MB. {cure}")
    return raw


def data_bytes(path: Source) -> bytes:
    return read_bytes(path, LARGEST_FILE, SMALLER)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with plain newlines, and without byte-order marks and zero-width spaces."""
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start) and not raw.startswith(b"PAR1,"):
            raise InputError(f"the file is {kind}, not plain text. Save it as text in UTF-8.")
    name = encoding or _unicode_form(raw)
    text = _decoded(raw, name) if name else _guessed(raw, notes)
    # Fixed-width exports pad with zero bytes; a binary file has other control bytes as well.
    text = text.rstrip("\x1a").replace("\0", "")
    if re.search(r"[\x01-\x08]", text[:_SAMPLE]):
        raise InputError("the file is not plain text. Save it as text in UTF-8.")
    for old, new in (
        ("\r\r\n", "\n"),
        ("\r\n", "\n"),
        ("\r", "\n"),
        ("\ufeff", ""),
        ("\u200b", ""),
    ):
        text = text.replace(old, new)
    if text.startswith("```"):
        return re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text


def _unicode_form(raw: bytes) -> str | None:
    """By the byte-order mark, or by the zero bytes that UTF-16 gives to digits and commas."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(raw: bytes, name: str) -> str:
    try:
        return raw.decode(name)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(name, "replace").count("\n") + 1
        raise InputError(f"line {line} is not {name} text. Save the file as UTF-8.") from None
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding '{name}'. Use a name such as utf-8, cp1252 or shift-jis."
        ) from None


def _guessed(raw: bytes, notes: list[str]) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        raw = raw.removeprefix(codecs.BOM_UTF8)
    if japanese := _as_japanese(raw):
        return japanese
    if re.search(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw[:_SAMPLE]):
        notes.append(
            "The text encoding is unclear, and was taken as Windows-1252. If labels look wrong, "
            "give --encoding, or save the file as UTF-8."
        )
    return "".join(map(_western, raw.splitlines(keepends=True)))


def _western(line: bytes) -> str:
    """Line by line, as a file that two programs have written to may be UTF-8 in part."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def _as_japanese(raw: bytes) -> str | None:
    """Shift-JIS, if it reads as such.

    Windows-1252 often decodes as Shift-JIS too, but gives rare kanji, or lone ones inside Latin
    words: the apostrophe of "it’s" with its s is one.
    """
    try:
        text = raw.decode("cp932")
    except UnicodeDecodeError:
        return None
    start = re.search(r"[^\0-\x7f]", text)
    sample = text[max(start.start() - 1, 0) :][:_SAMPLE] if start else ""
    votes = 0
    for before, run, after in re.findall(r"([A-Za-z]?)([^\0-\x7f]+)([A-Za-z]?)", sample):
        leads = [sign.encode("cp932", "replace")[0] for sign in run]
        common = sum(0x81 <= lead <= 0x98 for lead in leads)
        quote_or_dash = 0x91 <= leads[0] <= 0x97 or leads[0] == 0x85
        inside_word = len(run) == 1 and quote_or_dash and (before or after)
        half_width = len(run) >= 3 and all(0xA6 <= lead <= 0xDF for lead in leads)
        votes += 1 if half_width or (2 * common >= len(run) and not inside_word) else -1
    return text if votes > 0 else None
