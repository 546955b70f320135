"""What a frame remembers of the file that it was read from.

A frame from `read_data` or `read_table` carries two lists of sentences: `attrs["notes"]` says what
the reader did, and `attrs["warnings"]` says what calls for care. A sentence may be about one
column. A fit calls `notes` and `warnings` with the columns that it uses, and so says nothing of the
others. From `read_data`, the index holds the line numbers and is named "line", a column of dates
has a datetime64 type, and a column with value labels is a Categorical in the order of its codes.

`as_typed` gives a column of codes, such as those of strata, in which 1.1 and 1.10 differ.

Every function here takes any frame. pandas copies `attrs` deeply at each operation and writes it as
JSON into Parquet files, so it holds plain values only, and anything long as a single string.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError
from fastsim.display.tables import level_name

# For each way in which a number of one column was typed: its value, and the lines that have it.
Spellings = Mapping[str, tuple[float, Sequence[int]]]
# The words of a warning that matters only where a formula makes categories of a column unasked.
WITH_UNIT = "numbers have a unit"
# Those of one that does not suit abundances, of which one is often far above the others.
FAR_FROM_OTHERS = "is far from the other values"


def remember(
    frame: pd.DataFrame,
    notes: Sequence[str],
    warnings: Sequence[str],
    about: Mapping[str, str],
    spellings: Mapping[str, Spellings],
) -> None:
    """For the reader. `about` gives the column of each sentence that concerns only one."""
    frame.attrs.update(notes=list(notes), warnings=list(warnings))
    if about:
        frame.attrs["fastsim_about"] = json.dumps([about, list(frame.columns)])
    if spellings:
        frame.attrs["fastsim_spellings"] = json.dumps(spellings)


def remember_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[str, str]]) -> None:
    if labels:
        frame.attrs["fastsim_labels"] = json.dumps(labels)


def remember_row_numbers(frame: pd.DataFrame, first: int) -> None:
    frame.attrs["fastsim_row_numbers"] = json.dumps([first, frame.index.tolist()])


def row_numbers(frame: pd.DataFrame) -> pd.Series | None:
    """The column without a name that counted the file's rows, if it had one."""
    if frame.index.name != "line" or "fastsim_row_numbers" not in frame.attrs:
        return None
    first, lines = json.loads(frame.attrs["fastsim_row_numbers"])
    return pd.Series(range(first, first + len(lines)), lines).reindex(frame.index)


def value_labels(frame: pd.DataFrame, column: str) -> dict[str, str]:
    """The label of each code, if the file stored this column's categories as codes."""
    labels = json.loads(frame.attrs.get("fastsim_labels", "{}")).get(column, {})
    return {code: text for code, text in labels.items() if (frame[column] == text).any()}


def notes(frame: pd.DataFrame, columns: Iterable[str] | None = None) -> list[str]:
    """The notes on the whole file and on these columns (by default all), less any warnings."""
    warned = set(warnings(frame))
    return [note for note in _concerning(frame, "notes", columns) if note not in warned]


def warnings(frame: pd.DataFrame, columns: Iterable[str] | None = None) -> list[str]:
    """The warnings on the whole file and on these columns (by default all)."""
    return _concerning(frame, "warnings", columns)


@contextmanager
def explaining(frame: pd.DataFrame) -> Iterator[None]:
    """Add to an InputError what the reader said of the file and of the columns that it names."""
    try:
        yield
    except InputError as error:
        named = [name for name in frame.columns if f"'{name}'" in str(error)]
        said = [*warnings(frame, named), *notes(frame, named)]
        error.args = ("\nNote: ".join([str(error), *said[:5]]),)
        raise


def _concerning(frame: pd.DataFrame, key: str, columns: Iterable[str] | None) -> list[str]:
    sentences = frame.attrs.get(key)
    if not isinstance(sentences, list):
        return []
    if columns is None or "fastsim_about" not in frame.attrs:
        return list(sentences)
    about, names = json.loads(frame.attrs["fastsim_about"])
    used = set(columns)
    if not used.issubset(names):
        # A column with a new name may be any of those that are gone.
        used.update(set(names).difference(frame.columns))
    return [text for text in sentences if text not in about or about[text] in used]


def as_typed(frame: pd.DataFrame, column: str, warnings: list[str] | None = None) -> pd.Series:
    """A column of codes, in which cells that were typed differently are different.

    If the file has one number in two spellings in this column (1.1 and 1.10, or 007 and 7), the
    result is a Categorical of the cells as typed, in the order of their numbers. Otherwise it is
    the column itself. Cells are found by line number, so the frame may be filtered or sorted, and
    a cell that was edited counts as its new value. If the line numbers are gone, the result is the
    column itself, and `warnings` is told so.
    """
    values = frame[column]
    spellings = json.loads(frame.attrs.get("fastsim_spellings", "{}")).get(column)
    if not spellings or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    if frame.index.name != "line":
        if warnings is not None:
            warnings.append(
                f"In the file, column '{column}' has codes that differ only in how a number is "
                "typed, as 1.1 and 1.10 do. They count as one, because the frame has lost its "
                "index of line numbers. Keep that index to tell them apart."
            )
        return values
    typed = {line: (text, value) for text, (value, lines) in spellings.items() for line in lines}
    cells: list[str | None] = []
    ranks = {}
    for line, value, gap in zip(frame.index, values.tolist(), values.isna(), strict=True):
        text, read = typed.get(line, ("", None))
        cells.append(None if gap else text if value == read else level_name(value))
        if not gap:
            ranks[cells[-1]] = value if isinstance(value, int | float) else np.inf
    order = sorted(ranks, key=ranks.__getitem__)
    return pd.Series(pd.Categorical(cells, order), frame.index, name=column)
