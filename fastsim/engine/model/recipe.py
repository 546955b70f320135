"""What a generator or a method declares to the engine, whoever wrote it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from fastsim.core.block import Kind


class Recipe:
    """The code of a generator or a method, before it is given any parameters.

    The stages that follow `define` go by these attributes, and never by whose code it is.
    """

    name: str
    version: str
    # The kind of data that it draws or takes. With None, that may be any Python object.
    kind: Kind | None = None
    # It always works on whole aligned blocks of this many replicates.
    block_size: int | None = None
    # It may crash, hold the GIL, or wait for another program, so it runs in a worker process.
    needs_process: bool = False
    # Another process can load it and get the same results, so a long run may move there.
    portable: bool = True
    # What it raises is counted as a failed replicate, so a fault in it can fail every replicate.
    counts_exceptions: bool = False
    # It asks for random numbers, which an exact run cannot give.
    takes_rng: bool = False
    # It keeps another program running between its calls, until `release`.
    starts_programs: bool = False
    # The versions of what it runs on, beside Python and its libraries.
    software: Mapping[str, str] = {}

    def release(self) -> None:
        """Ends what it has started in this process."""

    def was_known_as(self, version: str) -> bool:
        """Whether an earlier release gave this same code that version."""
        return False

    def tested(self, values: Mapping[str, Any]) -> str:
        """A sentence on what a method with these options tests."""
        return f"The test is the one that {self.name} returns."


@contextmanager
def releasing(recipes: Iterable[Recipe]) -> Iterator[None]:
    """Around any work with these in this process."""
    with ExitStack() as stack:
        for recipe in recipes:
            stack.callback(recipe.release)
        yield
