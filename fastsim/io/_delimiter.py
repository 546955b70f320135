"""The choice of a text file's delimiter, from its first lines.

This is written by hand because the best library, CleverCSV, misses files that are separated by
spaces. Add no case to it. The cure for any other file is to save it again as CSV.
"""

import re
from collections import Counter

from fastsim.io._header import is_comment_line
from fastsim.io._numbers import is_number

# Of two that fit equally well the earlier wins, as commas also occur in numbers and labels.
_DELIMITERS = "\t;|,"
_SAMPLE = 200


def choose_delimiter(lines: list[str], single: bool) -> str:
    """`single` says whether the data may be a single column."""
    filled = (line for line in lines if line.strip() and not is_comment_line(line))
    sample = [line[:100_000] for line, _ in zip(filled, range(_SAMPLE), strict=False)]
    # One column, whose commas are decimal marks.
    one_name = single and sample and not re.search(r"[,;|\s]", sample[0].strip())
    if one_name and all(is_number(line.strip()) for line in sample[1:]):
        return "\t"
    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    counts = {sign: [line.count(sign) for line in bare if sign in line] for sign in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda sign: _regularity(counts[sign]))
    words = [len(line.split()) - 1 for line in bare if " " in line.strip()]
    by_spaces = _regularity(words) > max(len(bare), 2 * _regularity(counts[best]))
    return " " if by_spaces and not all(is_number(line.strip()) for line in bare[1:]) else best


def _regularity(counts: list[int]) -> int:
    """A point for each line with the delimiter, and another if it has the usual number of them."""
    return len(counts) + max(Counter(counts).values(), default=0)
