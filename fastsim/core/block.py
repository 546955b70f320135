"""Many data sets of one scenario, as arrays."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from fastsim.core.arrays import Array, Codes, Flags, Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Fault, Status

T = TypeVar("T")
Arrays = Mapping[str, Array]
# The arrays and the constants of a block.
Parts = tuple[Arrays, Mapping[str, Any]]
# What a trial has used, as `Entry.extent` names it.
EXTENT = ("subjects", "events", "duration")


def count_at(share: float, total: int) -> int:
    """How many of the events or subjects a look sees. A half is rounded up."""
    return max(1, int(share * total + 0.5 + 1e-9))


@dataclass(frozen=True)
class Entry:
    """How data of some kind come in over time, which interim looks need to know.

    `stood(block, share)` gives the data as they stood at a share, below 1, of the planned events,
    or else of the subjects in their order of entry. Subjects that have not entered may stay in the
    arrays in a form that adds nothing to any built-in method. The array "_entered" then flags the
    others by replicate and subject, and `by_subject` names the arrays and constants that have an
    entry for each subject, so that a user's function sees only those who have entered.

    `extent(block)` gives those of EXTENT that apply, each with one value for each replicate, of a
    whole block or of one from `stood`. The summary of a fixed design shows their means only if the
    block has the constant "_shows_extent".

    `check(generator, shares)` raises InputError if a generator's data cannot have these looks.
    """

    stood: Callable[["Block", float], Parts]
    extent: Callable[["Block"], Mapping[str, Floats]]
    by_subject: tuple[str, ...] = ()
    check: Callable[[Any, tuple[float, ...]], None] | None = None


@dataclass(frozen=True)
class Kind:
    """A sort of data, and how it passes to and from a user's own functions.

    A user's function sees one data set as a dict of its constants and arrays, less those whose
    names start with "_"; or, where `primary` names an array, as that array alone. A user's
    generator returns the same, and `adopt` checks it for the built-in methods.

    `adopt(arrays, constants)` gets several data sets of one shape, stacked with the replicate
    first, and the values that they share under the names in `constants`. It returns the arrays and
    constants of a block, or raises InputError. A bare array arrives under the name `primary`.

    `marker` names the array by which a user's data are known to be of this kind and of none that
    converts to it. `categories` names one whose last axis `merge_categories` may sum.
    """

    name: str
    adopt: Callable[[Arrays, Mapping[str, Any]], Parts]
    constants: tuple[str, ...] = ()
    primary: str | None = None
    marker: str | None = None
    categories: str | None = None
    # None for data that have no order of entry.
    _entry: Entry | None = field(default=None, kw_only=True, repr=False)
    # For data that are no counts: their arrays and constants with these categories merged.
    _merged: Callable[["Block", tuple[tuple[int, ...], ...]], Parts] | None = field(
        default=None, kw_only=True, repr=False
    )


@dataclass(eq=False)
class Block:
    """Replicates `first` to `first + size - 1` of one scenario.

    `arrays` have the replicate as their first axis, in any memory order, and are made read-only.
    `constants` hold for every replicate. `weights` are the probabilities of enumerated data sets,
    and `status` is not zero where a data set could not be drawn.
    """

    kind: Kind
    first: int
    arrays: Arrays
    constants: Mapping[str, Any] = field(default_factory=dict)
    weights: Floats | None = None
    status: Codes | None = None
    # The engine hands one such dict to all the blocks of a scenario that share their constants.
    prepared: dict[Hashable, Any] = field(default_factory=dict)
    _fits: dict[Hashable, Any] = field(default_factory=dict, init=False)
    # Where p-values serve only to decide tests, the largest α. A method may then give any p-value
    # above it in place of the true one that is, and so stop resampling early.
    _most_alpha: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        for array in (*self.arrays.values(), *self.constants.values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    @property
    def size(self) -> int:
        return len(next(iter(self.arrays.values())))

    @property
    def _lost(self) -> Mapping[int, Fault]:
        """The data sets that could not be drawn, by their index."""
        failed = [] if self.status is None else np.flatnonzero(self.status).tolist()
        return dict.fromkeys(failed, Fault(Status.GENERATION_FAILED))

    @property
    def _warnings(self) -> Mapping[str, Flags]:
        """The warnings that were raised while the data sets were drawn."""
        return {}

    def memo(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once for this block, so that several tests of one model cost one fit."""
        if key not in self._fits:
            self._fits[key] = compute()
        return cast(T, self._fits[key])

    def prepare(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute once for many blocks what depends on their constants and shapes alone.

        Threads share the result, so it must not be written to.
        """
        if key not in self.prepared:
            self.prepared[key] = compute()
        return cast(T, self.prepared[key])

    def _at_look(self, share: float) -> "Block":
        """The data as they stood at a look. Methods share this block, and so its fits."""
        entry = self.kind._entry
        if entry is None:
            raise InputError(
                f"'looks' need an order of entry, and this kind of data ({self.kind.name}) has "
                "none. Let the generator return a row for each subject, or leave out 'looks'."
            )

        def stood() -> Block:
            block = Block(self.kind, self.first, *entry.stood(self, share), None, self.status)
            block.prepared = self.prepare(("look", share), dict)
            block._most_alpha = self._most_alpha
            return block

        return self if share == 1 else self.memo(("look", share), stood)

    @property
    def _extent(self) -> Mapping[str, Floats]:
        entry = self.kind._entry
        return self.memo("extent", lambda: entry.extent(self)) if entry else {}

    def check_drawn(self, what: str) -> None:
        """For a method that is about to use random numbers: an exact run has no room for them."""
        if self.weights is not None:
            raise InputError(f"{what} is random, so its rates cannot be exact. Simulate instead.")

    def for_user(self, index: int | slice) -> Any:
        """A copy of one data set, or of a slice of them, as a user's function sees it.

        One data set lacks the subjects who have not entered. A slice keeps them, as its data sets
        have one shape, and flags the others as "entered".
        """
        if self.kind.primary:
            return self.arrays[self.kind.primary][index].copy()
        values = {**self.constants, **{name: array[index] for name, array in self.arrays.items()}}
        if (entered := values.get("_entered")) is not None and self.kind._entry:
            if isinstance(index, slice):
                values["entered"] = entered
            else:
                listed = self.kind._entry.by_subject
                values |= {name: values[name][entered] for name in listed if name in values}
        return {
            name: value.copy() if isinstance(value, np.ndarray) else value
            for name, value in values.items()
            if not name.startswith("_")
        }
