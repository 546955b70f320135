"""Binomial regression as a method of a study."""

from dataclasses import dataclass, replace
from typing import Literal

from fastsim.binomial._kind import GROUPS, KERNEL_LINKS, Link
from fastsim.core.arrays import Ints
from fastsim.core.block import Block
from fastsim.core.estimands import Limit, limits_of
from fastsim.core.parameters import parameter
from fastsim.multinomial._methods import OWN_METHOD, RegressionMethod
from fastsim.multinomial._recipe import Question, Recipe, TestName


@dataclass(frozen=True, kw_only=True)
class BinomialRegression(RegressionMethod):
    """Logit, probit or complementary log-log regression, with one of its tests."""

    kind = GROUPS
    revision = 2

    estimator: Literal["mle", "quasi"] = parameter(
        "binomial ML, or the same with a constant scale for overdispersion",
        "mle",
        refused=OWN_METHOD,
    )
    link: Link = parameter("the link of the predictor", "logit")
    test: TestName = parameter("deviance and pearson test the model's fit", "likelihood-ratio")
    hypothesis: Literal["term", "linearity"] = parameter("what is tested", "term")
    covariance: Literal["expected", "observed"] = parameter("the information used", "expected")

    def __post_init__(self) -> None:
        self._check_test(self.test, self.hypothesis)

    @property
    def _revision(self) -> int:
        return 2 if self.link == "cloglog" else 1

    @property
    def _is_quasi(self) -> bool:
        return self.estimator == "quasi"

    @property
    def _tested(self) -> str:
        return self._in_words(self.test, self.hypothesis)

    def _large_sample(self, block: Block) -> dict[str, Limit]:
        return limits_of(replace(self, estimator="mle").analyse(block, 0))

    def _asked(self, block: Block) -> tuple[Ints, Question]:
        recipe, counts = Recipe(KERNEL_LINKS[self.link], self.coding), block.arrays["_counts"]
        return counts, self._question(recipe, self.test, self.hypothesis, self.covariance)
