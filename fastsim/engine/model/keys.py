"""The names inside a tally. They are built and parsed here, and docs/run-folder.md lists them.

A name is words joined by "|". The term comes last, so it may hold any character. A *part* is
something that can be valid or not in a replicate, and a *quantity* is something that is summed;
both are a word and a term, such as "estimate|slope".
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

T = TypeVar("T")
ATTEMPTED = "attempted"
# The part that a failure names when the whole replicate was lost.
ALL = "all"


def part(word: str, term: str = "") -> str:
    return f"{word}|{term}"


TEST = part("test")
# The replicates in which a method gave a p-value of exactly 0 or 1.
WHOLE = f"whole|{TEST}"


def valid(part: str) -> str:
    return f"valid|{part}"


def hits(part: str) -> str:
    """Rejections of a test, or limits that cover the truth."""
    return f"hits|{part}"


def gains(part: str) -> str:
    """Replicates in which a method has a hit and the one that it is compared to has none."""
    return f"gains|{part}"


def losses(part: str) -> str:
    return f"losses|{part}"


def total(quantity: str) -> str:
    return f"sum|{quantity}"


def squares(quantity: str) -> str:
    return f"squares|{quantity}"


def products(quantity: str) -> str:
    """Of a method's quantity and the same quantity of the method that it is compared to."""
    return f"products|{quantity}"


def versus(quantity: str) -> str:
    """The quantity of the method that is compared to."""
    return f"versus {quantity}"


def joint(quantity: str) -> str:
    """The quantity in those replicates where both the estimate and its se are valid."""
    return f"joint {quantity}"


def pair(term: str, other: str) -> str:
    """In place of a term, where a method's is paired with one of another name."""
    return term if term == other else f"{term}|with|{other}"


RIGHT_CUTS, WRONG_CUT = "right_cuts_found", "wrong_cut_found"


def at_level(measure: str, alpha: float) -> str:
    """The column of a measure that depends on α."""
    return f"{measure} {alpha!r}"


# Of a trial with interim looks: the number of its last look, and the two reasons to stop there.
LOOK, EFFICACY, FUTILITY = "look", "efficacy_stop_rate", "futility_stop_rate"


def stops(reason: str, look: int) -> str:
    return f"stops|{reason}|{look}"


def at_stop(alpha: float, column: str) -> str:
    """A kept column of a method with interim looks, for an α after the study's first."""
    return f"at {alpha!r}|{column}"


def by_stop(kept: Mapping[str, T]) -> dict[float, dict[str, T]]:
    """Those columns by their α, under their plain names."""
    found: dict[float, dict[str, T]] = {}
    for name in after("at ", kept):
        alpha, _, column = name.partition("|")
        found.setdefault(float(alpha), {})[column] = kept[f"at {name}"]
    return found


def order(term: str) -> str:
    return f"order|{term}"


def level(term: str) -> str:
    return f"level|{term}"


def warning(text: str) -> str:
    return f"warning|{text}"


def weighed(trouble: str) -> str:
    """The data sets of a failure or a warning whose weights were summed. Older records lack it."""
    return f"weighed|{trouble}"


class Failure(NamedTuple):
    word: str
    cause: str
    term: str = ""

    @property
    def key(self) -> str:
        return f"failed|{self.word}|{self.cause}|{self.term}"


def after(head: str, names: Iterable[str]) -> Iterator[str]:
    """What follows `head` in the names that start with it: `after(hits(""), counts)` are parts."""
    return (name[len(head) :] for name in names if name.startswith(head))


def failures(names: Iterable[str]) -> Iterator[Failure]:
    return (Failure(*rest.split("|", 2)) for rest in after("failed|", names))


def has_troubles(names: Iterable[str]) -> bool:
    return any(name.startswith(("failed|", "warning|", WHOLE)) for name in names)
