"""Rao and Scott's test and Williams's test of a trend with dose in litters."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fastsim._kernels.litters import DoseGroups
from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative, normal
from fastsim.core.errors import InputError
from fastsim.core.outcome import Outcome, Test
from fastsim.core.parameters import Probability, parameter
from fastsim.core.protocols import Method
from fastsim.core.term_tests import in_words
from fastsim.multinomial._kind import UNITS
from fastsim.multinomial._williams_law import law_of

Transform = Literal["none", "arcsine"]

MOST_WILLIAMS_DOSES = 50
UNDEFINED = "a design effect is undefined, and is taken as 1"
ONE_LITTER_EACH = "no dose has two litters, so there is no variance between litters"


class Doses(NamedTuple):
    """The distinct doses in rising order, the place of each litter's among them, and the kernel."""

    levels: Floats
    group: Ints
    kernel: DoseGroups

    @classmethod
    def of(cls, dose: Floats) -> "Doses":
        levels, group = np.unique(dose, return_inverse=True)
        if len(levels) < 2:
            raise InputError("a trend needs two or more doses, and these data have one.")
        return cls(levels, group, DoseGroups(group))


class WilliamsParts(NamedTuple):
    """What the kernel finds. `litters` and `mean` are by group and replicate."""

    rise: Floats
    fall: Floats
    variance: Floats
    litters: Floats
    mean: Floats
    status: Codes

    def rises(self, alternative: Alternative) -> Flags | bool:
        """Whether the test is of a rising trend. A two-sided one takes what the data favour."""
        return self.rise >= -self.fall if alternative == "two-sided" else alternative == "greater"

    def test(self, alternative: Alternative) -> Test:
        law = law_of(self.litters.astype(np.int64), alternative)
        return Test(
            np.where(self.rises(alternative), self.rise, self.fall), law, status=self.status
        )


@dataclass(frozen=True, kw_only=True)
class _LitterTest(Method):
    kind = UNITS

    alternative: Alternative = parameter(
        '"greater" is a share of the second category that rises with dose', "two-sided"
    )

    def _doses(self, block: Block) -> Doses:
        if (size := block.arrays["counts"].shape[2]) != 2:
            upper = ", ".join(map(str, range(1, size))) if size < 7 else f"1, ..., {size - 1}"
            raise InputError(
                f"this test is of one proportion in each litter, and these data have {size} "
                "categories. Merge them into the unaffected and then the affected, as in "
                f"merge_categories = [[0], [{upper}]]."
            )
        if len(names := block.constants["names"]) != 1:
            has = f"the covariates {', '.join(names)}" if names else "no covariate"
            raise InputError(
                f"this test is of a trend with one covariate, the dose, and these data have {has}. "
                "Give them one, or use a regression."
            )
        return block.prepare("dose groups", lambda: Doses.of(block.constants["x"][:, 0]))


@dataclass(frozen=True, kw_only=True)
class RaoScott(_LitterTest):
    """Rao and Scott's trend test: Cochran-Armitage's, adjusted for each dose's design effect."""

    scores: list[float] | None = parameter(
        "one for each dose, from the lowest up; by default the doses themselves", None
    )
    least_design_effect: Probability = parameter(
        "a smaller design effect is raised to this; 0 leaves them as they are estimated", 1.0
    )

    def __post_init__(self) -> None:
        if self.scores is not None and len(set(self.scores)) < 2:
            raise InputError("'scores' has no two that differ. Give each dose its score.")

    @property
    def _tested(self) -> str:
        return in_words("Rao-Scott", "a trend with dose", self.alternative)

    def run(self, doses: Doses, counts: Ints) -> tuple[Test, Floats]:
        """With the design effects by group and replicate, which are NaN where undefined."""
        scores = doses.levels if self.scores is None else np.array(self.scores, float)
        if len(scores) != len(doses.levels):
            raise InputError(
                f"'scores' has {len(scores)} values, and there are {len(doses.levels)} doses. Give "
                "one for each, the control first."
            )
        scores = scores / abs(scores).max()
        z, effects, status = doses.kernel.rao_scott(counts, scores, self.least_design_effect)
        return Test(z, normal(self.alternative), status=status), effects

    def analyse(self, block: Block, key: int) -> Outcome:
        test, effects = self.run(self._doses(block), block.arrays["counts"])
        return Outcome(test, warnings={UNDEFINED: np.isnan(effects.sum(axis=0))})


@dataclass(frozen=True, kw_only=True)
class Williams(_LitterTest):
    """Williams's test of the top dose against the control, on the litters' proportions."""

    transform: Transform = parameter(
        '"arcsine" analyses the arcsine of the root of each proportion', "none"
    )

    @property
    def _tested(self) -> str:
        return in_words("Williams", "a monotone trend from the lowest dose", self.alternative)

    def run(self, doses: Doses, counts: Ints) -> WilliamsParts:
        if len(doses.levels) > MOST_WILLIAMS_DOSES:
            raise InputError(
                f"there are {len(doses.levels):,} doses; the limit for Williams's test is "
                f"{MOST_WILLIAMS_DOSES}. Put the doses in groups, or use a regression."
            )
        return WilliamsParts(*doses.kernel.williams(counts, self.transform == "arcsine"))

    def analyse(self, block: Block, key: int) -> Outcome:
        parts = self.run(self._doses(block), block.arrays["counts"])
        warnings = {ONE_LITTER_EACH: parts.litters.max(axis=0) < 2}
        return Outcome(parts.test(self.alternative), warnings=warnings)
