"""The text of a user's own code, as it was when it ran. It is shown, and never run."""

from msgspec import Struct


class Piece(Struct, frozen=True):
    """Whole statements, from this line of a file."""

    file: str
    line: int
    text: str


class Listing(Struct, frozen=True):
    """Of one function or class, with what it uses of the user's. `gaps` say what is not shown.

    `key` is its name and version as the study states them. It `is_late` if it was first stored when
    the folder already held results of that version.
    """

    key: str
    pieces: list[Piece]
    gaps: list[str]
    is_late: bool = False


def listing_key(name: str, version: str) -> str:
    return f"{name} {version}"
