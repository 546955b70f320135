"""Whether a frame lists the cells or the subjects of a contingency table, and in which columns.

A layout is guessed only where no other fits. Otherwise the error names the options that settle it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError
from fastsim.data.frames import is_numbering, is_text, numbers_or_nan
from fastsim.data.margins import are_alike, names_a_variable, names_counts

# A table has fewer rows than this, so two columns of few values and more rows are subjects.
_MANY_ROWS = 30
# With fewer rows than this, values that repeat, or that rise, may well be counts.
_SOME_ROWS = 8
NAME_THE_COLUMNS = (
    "If each row is a subject or a cell, name the two columns of categories with --rows and "
    "--columns, and any of counts with --count (in Python, rows=, columns= and count=)."
)


@dataclass(frozen=True)
class LongForm:
    """The columns of the two categories and of the counts. With no counts, a row is a subject."""

    rows: str
    columns: str
    count: str | None = None
    # Whether the user said what `count` is.
    is_stated: bool = False


class Columns:
    """What each column of a frame could be."""

    def __init__(self, frame: pd.DataFrame, headed: bool) -> None:
        self.frame, self.headed, self.size = frame, headed, len(frame)
        self.names = [name for name in frame.columns if frame[name].notna().any()]
        self.distinct = {name: frame[name].nunique() for name in self.names}
        self.text = [name for name in self.names if is_text(frame[name])]
        self.numeric = [name for name in self.names if name not in self.text]
        self.identifiers = [name for name in self.names if self._identifies(name)]
        self.words = [name for name in self.text if self._is_category(name)]

    def _identifies(self, name: str) -> bool:
        """Whether a column names each row: by distinct text, or by numbers that count up."""
        if self.distinct[name] < self.size:
            return False
        values = numbers_or_nan(self.frame[name])
        if name in self.text or (is_numbering(values) and values.min() in (0, 1)):
            return True
        rise = bool((np.diff(values) > 0).all())
        return self.size >= _SOME_ROWS and (rise or is_numbering(values))

    def _is_category(self, name: str) -> bool:
        """Text that repeats. In a printed table, an empty cell repeats the first label above it."""
        filled = self.frame[name].count()
        if 2 * filled <= self.size + (self.size > 3):
            return bool(name == self.text[0] and filled > 1)
        return bool(1 < self.distinct[name] < filled)

    def _is_code(self, name: str, repeats: int = 2) -> bool:
        return self.size >= _SOME_ROWS and repeats * self.distinct[name] <= self.size

    def _repeats_cells(self, rows: str, columns: str) -> bool:
        cells = pd.DataFrame({0: self.frame[rows].ffill(), 1: self.frame[columns]})
        return bool(cells.dropna().duplicated().any())

    def _named_counts(self, names: list[str], surely: bool = False) -> list[str]:
        return [name for name in names if self.headed and names_counts(name, surely)]

    def with_count(self, rows: str, columns: str, refuse: bool = True) -> LongForm:
        """Given the two categories, the column of counts if one is clear, or else none.

        If other numbers might be the counts, that is an error, unless `refuse` is false.
        """
        numeric = [name for name in self.numeric if name not in (rows, columns)]
        others = [name for name in numeric if name not in self.identifiers]
        if self._repeats_cells(rows, columns):
            counts = self._named_counts(others, surely=True)
        else:
            whole = [n for n in others if not np.nansum(numbers_or_nan(self.frame[n]) % 1)]
            rising = [name for name in numeric if not names_a_variable(name)]
            counts = self._named_counts(numeric) or whole or others or rising
        if len(counts) == 1:
            return LongForm(rows, columns, counts[0])
        if refuse and (doubtful := counts or others):
            raise InputError(
                f"'{rows}' and '{columns}' look like the two categories, but it is not clear "
                f"whether {_either(doubtful)} holds counts. Name the counts with --count, or give "
                "--count none if each row is one subject (in Python, count=). For other "
                "categories, set --rows and --columns."
            )
        return LongForm(rows, columns)

    def pair(self, known: list[str], count: str | None) -> list[str]:
        """The two columns of categories, of which the user has named at most one."""
        free = [name for name in self.names if name not in (*known, count)]
        varying = [n for n in free if n not in self.identifiers and self.distinct[n] > 1]
        for found in (free, varying, [name for name in varying if name in self.words]):
            if len(known) + len(found) == 2:
                return [*known, *found]
        raise self._unclear()

    def guess(self, indexed: bool) -> LongForm | None:
        """None if the frame is a table of counts. `indexed` means that its index has labels."""
        if len(self.names) == 2 and self.names[1] in self.text:
            if self.identifiers and self.size >= _SOME_ROWS:
                raise InputError(
                    f"column '{self.identifiers[0]}' names the rows, which leaves one column of "
                    f"categories. Add another. {NAME_THE_COLUMNS}"
                )
            return LongForm(self.names[0], self.names[1])
        labelled = indexed or any(name in self.text for name in self.identifiers)
        if labelled and len(self.numeric) > 1 and self.size < _SOME_ROWS and len(self.words) < 2:
            return None
        if len(self.words) > 2:
            raise self._unclear()
        if len(self.words) == 2:
            return self.with_count(self.words[0], self.words[1])
        rest = [name for name in self.names if name not in self.identifiers]
        rest = [name for name in rest if name in self.words or name in self.numeric]
        for names in () if indexed and not self.words else (self.names, rest):
            if len(names) == 3 and (cells := self._cells(names)):
                return cells
        return self._subjects(rest, labelled)

    def _cells(self, names: list[str]) -> LongForm | None:
        """Two columns that list a grid of categories, at least one by codes, and one of counts."""
        numeric = [name for name in names if name in self.numeric]
        named = self._named_counts(numeric)
        best, fullest = None, 0.0
        for count in reversed(named or numeric):
            rows, columns = (name for name in names if name != count)
            sizes = self.distinct[rows], self.distinct[columns]
            if max(sizes) == self.size or min(sizes) < 2:
                continue
            a, b, c = (numbers_or_nan(self.frame[name]) for name in (rows, columns, count))
            repeats = self._repeats_cells(rows, columns)
            is_named = self._named_counts([count], surely=repeats) and not (a + b == c).all()
            if is_named and not (repeats and count in self.identifiers):
                return LongForm(rows, columns, count)
            if not repeats and (fill := self.size / (sizes[0] * sizes[1])) > fullest:
                best, fullest = LongForm(rows, columns, count), fill
        if best is None:
            return None
        if self.words:
            if fullest > (0.5 if best.count == numeric[-1] else 0.8):
                return best
            raise self._unclear()
        from_one = all(self.frame[name].min() in (0, 1) for name in (best.rows, best.columns))
        if fullest == 1 and (self.size > 5 or (self.headed and from_one)):
            return best
        cells = pd.MultiIndex.from_frame(self.frame[[best.rows, best.columns]])
        is_sorted = self.headed and from_one and self.size > 4 and cells.is_monotonic_increasing
        if is_sorted or (fullest > 0.7 and self.size > 6):
            raise self._unclear(may_be_table=True)
        return None

    def _subjects(self, rest: list[str], labelled: bool) -> LongForm | None:
        """Two columns of categories, at least one by codes, beside any that name the subjects."""
        codes = [name for name in rest if name in self.words or self._is_code(name)]
        is_many = self.size > _MANY_ROWS
        if len(rest) == 2:
            is_coded = is_many and all(self._is_code(name, 3) for name in rest)
            if is_coded or (self.words and (not labelled or len(codes) == 2)):
                return LongForm(rest[0], rest[1])
            is_named = labelled and self.size < 1.5 * _SOME_ROWS and not self._has_serial_labels()
            if len(codes) == 2 and not is_named:
                raise self._unclear(may_be_table=True)
        elif len(codes) > 1 and (is_many or (self.words and not labelled)):
            raise self._unclear(may_be_table=not self.words)
        return None

    def _has_serial_labels(self) -> bool:
        labels = [self.frame[name].tolist() for name in self.identifiers if name in self.text]
        return any(are_alike(own[0], own[1:]) for own in labels)

    def may_be_subjects(self) -> bool:
        """Whether what is read as a table of counts is long, and has columns like codes."""
        return sum(self._is_code(name, 4) for name in self.names) > 1 and self.size >= 12

    def _unclear(self, may_be_table: bool = False) -> InputError:
        listed = ", ".join(self.names[:30])
        table = (
            " If the file is a table of counts, name its column of labels with --rows alone, or "
            "list its columns of counts in --columns."
        )
        return InputError(
            f"it is not clear how the columns ({listed}) make a table. {NAME_THE_COLUMNS}"
            + table * may_be_table
        )


def _either(names: list[str]) -> str:
    return " or ".join(f"'{name}'" for name in names[:5])
