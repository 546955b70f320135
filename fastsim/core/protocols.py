"""What a family gives the engine.

Generators and methods are frozen, keyword-only dataclasses whose fields come from `parameter`. The
first line of the docstring is what `fastsim list` prints. `__post_init__` checks what the types
cannot, and raises InputError; it runs for every scenario before any work, so it must be cheap.
Tables belong in a `cached_property`. Threads share one instance.

`revision` goes up with any change to a result, be it in the last bit.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from fastsim.core.arrays import Floats
from fastsim.core.block import Block, Kind
from fastsim.core.estimands import Limit
from fastsim.core.outcome import Outcome


@dataclass(frozen=True)
class SampleSpace:
    """How many data sets there are to enumerate, and a bound on the probability of all others."""

    size: int
    neglected: float = 0.0


class Generator:
    """Draws the data sets of one scenario."""

    kind: ClassVar[Kind]
    revision: ClassVar[int] = 1
    # For adapters: the engine asks for no block that reaches across a multiple of this.
    _aligned_to: int | None = None

    def draw(self, key: int, first: int, count: int) -> Block:
        """Replicates from `first` on. Each depends on the 64-bit key and its own number alone."""
        raise NotImplementedError

    @property
    def replicate_bytes(self) -> int:
        """About how much memory one data set takes; the engine sizes blocks by it."""
        raise NotImplementedError

    @property
    def total_size(self) -> float:
        """The number of subjects, or other units, in one data set."""
        raise NotImplementedError

    @property
    def _other_sizes(self) -> Mapping[str, float]:
        """What else a planner must count in one data set, such as its clusters."""
        return {}

    @property
    def truth(self) -> Mapping[str, float]:
        """The true value of each term that has one."""
        return {}

    def _expected(self) -> Block | None:
        """One data set of the population's `expected_counts`, if the data are counts."""
        return None

    @property
    def sample_space(self) -> SampleSpace | None:
        """None where the data sets cannot be enumerated. Cheap, however large the space."""
        return None

    def enumerate(self, first: int, count: int) -> Block:
        """The data sets from `first` on, in a fixed order, with their probabilities as weights."""
        raise NotImplementedError


class Method:
    """Analyses blocks of one kind. One instance serves every scenario."""

    kind: ClassVar[Kind]
    revision: ClassVar[int] = 1

    @property
    def _revision(self) -> int:
        """The last revision that changed a result of these options. Stored results go by it."""
        return self.revision

    @property
    def _tested(self) -> str:
        """A sentence on what is tested with these options, which `solve` prints."""
        return (self.__doc__ or "").partition("\n")[0]

    def analyse(self, block: Block, key: int) -> Outcome:
        """A replicate's outcome must not depend on which others share its block.

        A method that resamples draws from `key`, with `block.first + i` as the replicate. Options
        that do not suit the data, such as an unknown term, raise InputError.
        """
        raise NotImplementedError

    def _separately(self, block: Block, key: int) -> Outcome:
        """Like `analyse`, with `tests` of the terms one by one, in the order that was asked for."""
        return self.analyse(block, key)

    def _large_sample(self, block: Block) -> Mapping[str, Limit]:
        """What its terms tend to, from a block of expected counts."""
        return {}

    def _estimands(self, generator: Generator) -> Mapping[str, float | str]:
        """Where there are no expected counts: a term's true value, or why it has none.

        The generator's value stands for each term that is left out.
        """
        return {}

    def _cut_p_values(self, block: Block, key: int) -> Floats:
        """For a step test, the least α at which each cut is found: [replicate, row, column]."""
        raise NotImplementedError

    def _cut_ratios(self, block: Block) -> Floats:
        """For a step test, in that shape, what it tests against 0 at each cut."""
        raise NotImplementedError
