"""The permutation test of equal compositions, which holds its size at any number of categories."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Floats, Ints
from fastsim.core.block import Block
from fastsim.core.errors import InputError, unknown
from fastsim.core.floors import Floor, Resampled
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import MOST_DRAWS, parameter
from fastsim.core.protocols import Method
from fastsim.core.status import Status
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._layout import distinct_rows

PERMUTATIONS = 999
MOST_PERMUTATIONS = 100_000


class Comparison:
    """Groups are the distinct rows of the `tested` columns, and strata those of the rest."""

    def __init__(self, x: Floats, tested: Sequence[int]) -> None:
        self.first, self.group = distinct_rows(x[:, tested])
        self.stratum = distinct_rows(np.delete(x, tested, axis=1))[1]
        if len(self.first) < 2:
            raise InputError(
                "the composition test compares groups, and all units are in one. Give them a "
                "covariate with two or more values."
            )
        self.kernel = kernel.Composition(self.group, self.stratum)
        self.floors = _floors_of_splits(self.group, self.stratum)

    @property
    def has_replicates(self) -> bool:
        """Unlike where a covariate was measured, and gives most units a group or stratum each."""
        labels = self.group, self.stratum
        return all(2 * np.sum(np.bincount(own) == 1) < len(own) for own in labels)


def _floors_of_splits(group: Ints, stratum: Ints) -> list[Floor]:
    """Few units have few splits into groups, so that many permutations repeat the observed one."""
    cells = Counter(zip(group.tolist(), stratum.tolist(), strict=True))
    of_group = defaultdict(set)
    for (own, place), size in cells.items():
        of_group[own].add((place, size))
    # Groups with equally many units in each stratum can swap without changing the statistic.
    alike = Counter(map(frozenset, of_group.values()))
    log_splits = math.fsum(math.lgamma(size + 1) for size in np.bincount(stratum))
    log_splits -= math.fsum(math.lgamma(size + 1) for size in (*cells.values(), *alike.values()))
    if log_splits > math.log(MOST_DRAWS):
        return []
    splits = round(math.exp(log_splits))
    reason = (
        f"the composition test rejects only by luck, as the units can be split into such groups in "
        f"just {splits:,} way{'s' * (splits > 1)}. It needs more units in each group"
    )
    return [Floor(1 / splits, reason)]


def _tested_columns(term: str | None, names: Sequence[str]) -> list[int]:
    """Of one covariate, or of several as in "a + b". A name may hold such a plus itself."""
    if term is None:
        return list(range(len(names)))
    if term in names:
        return [names.index(term)]
    for plus in re.finditer(r" \+ ", term):
        if (name := term[: plus.start()]) in names:
            return sorted({names.index(name), *_tested_columns(term[plus.end() :], names)})
    raise unknown("term", term, names)


@dataclass(frozen=True, kw_only=True)
class CompositionTest(Method):
    """A permutation test of equal compositions in all groups, for any number of categories."""

    kind = UNITS

    permutations: Annotated[int, Meta(ge=1, le=MOST_PERMUTATIONS)] = parameter(
        "the number of times that each replicate's units are permuted", PERMUTATIONS
    )
    term: str | None = parameter(
        "the covariate whose groups are compared within the levels of the others; by default all",
        None,
    )

    @property
    def _tested(self) -> str:
        groups = f"the groups of {self.term}" if self.term else "all groups"
        return f"A permutation test of equal compositions in {groups}."

    def analyse(self, block: Block, key: int) -> Outcome:
        block.check_drawn("the composition test")
        x, names = block.constants["x"], list(block.constants["names"])
        comparison = block.prepare(
            (Comparison, self.term), lambda: Comparison(x, _tested_columns(self.term, names))
        )
        count = self.permutations
        most_hits = int(block._most_alpha * (1 + count))
        statistic, hits, varying, _ = comparison.kernel.test(
            block.arrays["counts"], key, block.first, 0, count, most_hits
        )
        p_value = np.where(varying, (1 + hits) / (1 + count), np.nan)
        status = np.where(varying, np.uint8(Status.OK), np.uint8(Status.NO_VARIATION))
        outcome = Outcome(Test(statistic, p_value=p_value, status=status))
        floors = Resampled.of("'permutations'", count, MOST_PERMUTATIONS), *comparison.floors
        outcome._floors = dict.fromkeys(floors, np.ones(block.size, bool))
        return outcome
