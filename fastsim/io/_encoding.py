"""The choice of a file's encoding.

This is written by hand because the best library misreads files that are read rightly here: of 245
small test files, charset-normalizer gets 233, and only 34 of the 45 in Shift-JIS. Add no case to
it. The cure for any other file is --encoding, or saving it as UTF-8.
"""

import codecs
import re

from fastsim.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 1 << 20


def as_text(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """`notes` is told if the encoding is in doubt."""
    name = encoding or _unicode_form(raw)
    return _decoded(raw, name) if name else _guessed(raw, notes)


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
