"""From a file to its bytes, and from bytes to text in whatever encoding it was saved."""

import os
import re
from pathlib import Path

from fastsim.core.errors import InputError
from fastsim.io._encoding import as_text

Source = str | os.PathLike[str]

MEGABYTE = 1_000_000
LARGEST_FILE = 100 * MEGABYTE
SMALLER = "Keep only the rows and columns that you need, or pass a data frame in Python."
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"PK\x03\x04": "a zip archive or an office document",
    b"\x89HDF": "in HDF5, as a BIOM table is until `biom convert --to-tsv` exports it",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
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
        if raw.startswith(start):
            raise InputError(f"the file is {kind}, not plain text. Save it as text in UTF-8.")
    text = as_text(raw, encoding, notes)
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
