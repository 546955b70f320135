"""The cells of a file, as text, before anything is known of their meaning."""

from dataclasses import dataclass, field

from fastsim.core.errors import InputError
from fastsim.io._remarks import Remarks
from fastsim.io._text import MEGABYTE, SMALLER

MOST_ROWS = 2_000_000
MOST_CELLS = 20_000_000
MOST_COLUMNS = 20_000
LARGEST_UNPACKED = 250 * MEGABYTE

Row = tuple[str, ...]


class Stored(str):
    """A number that a workbook holds as such, so that its decimal mark is not in doubt."""

    __slots__ = ()


@dataclass
class Sheet:
    """The rows that are not empty, stripped of outer spaces, and the line on which each starts.

    A workbook has no `delimiter`. `quoted` says that lines start with a quote, as R writes them.
    `spans` has the line, the first column and the last of each label that is merged across columns.
    """

    rows: list[Row]
    lines: list[int]
    delimiter: str = ""
    quoted: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    spans: list[tuple[int, int, int]] = field(default_factory=list)
    flags: dict[tuple[int, str, bool], list[int]] = field(default_factory=dict)

    def flag(self, line: int, column: int, remark: str, risky: bool = False) -> None:
        """Keep a remark on a cell until its column has a name. `remark` has {lines} in it."""
        self.flags.setdefault((column, remark, risky), []).append(line)


def check_size(rows: int, columns: int, cure: str = SMALLER) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"there are {rows:,} rows of {columns:,} columns; the limits are {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. {cure}"
        )


def check_unpacked(size: int) -> None:
    if size > LARGEST_UNPACKED:
        limit = LARGEST_UNPACKED // MEGABYTE
        raise InputError(f"unpacked, the file is past the limit of {limit} MB. {SMALLER}")
