"""Breaking a label into lines that fit, without losing any of it."""

import re
from collections.abc import Callable

# Places to break, from the best to the worst: spaces, but not those in "n = 20"; any space, and
# the joints of "test[a=1,b=2]"; the joints of "a=long-name"; anywhere.
_BREAKS = [r"(?<= )(?<!= )(?!=)", r"(?<=[ ,])|(?=\[)", r"(?<=[=_:/-])", r"(?<=.)"]


def wrap(text: str, room: float, width: Callable[[str], float]) -> list[str]:
    """`width` measures a text in the units of `room`."""

    def pieces(part: str, rank: int) -> list[str]:
        if rank == len(_BREAKS) or width(part.rstrip()) <= room:
            return [part]
        return [p for each in re.split(_BREAKS[rank], part) if each for p in pieces(each, rank + 1)]

    lines = [""]
    for piece in pieces(text, 0):
        if lines[-1] and width((lines[-1] + piece).rstrip()) > room:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]
