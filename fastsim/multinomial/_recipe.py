"""What a method asks of a regression, apart from the design of the data."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, TypeVar, cast

import numpy as np

from fastsim.core.arrays import Ints
from fastsim.core.block import Block
from fastsim.core.distributions import Alternative
from fastsim.core.status import Status
from fastsim.core.term_tests import Margin
from fastsim.multinomial._kind import coded, group_indicators
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._model import Fits, Model

T = TypeVar("T")
TestName = Literal["likelihood-ratio", "wald", "score", "deviance", "pearson"]

# What each estimator's fit comes with. Any other covariance is computed at the same estimates.
_PLAIN_COVARIANCE = {"mle": "expected", "dirichlet": "linearised", "gee": "naive"}
# A design is small if it has at most so many values, and its models about so many coefficients.
_SMALL_DESIGN, _SMALL_MODEL = 4096, 128


@lru_cache(maxsize=256)
def _shared_by(design: Hashable) -> dict[Hashable, Any]:
    return {}


def prepared(block: Block, categories: int, key: Hashable, compute: Callable[[], T]) -> T:
    """Like `block.prepare`, for what depends on the covariates and the categories alone.

    A small design shares it with other scenarios too, as setting up its models takes about as long
    as fitting thousands of data sets.
    """

    def store() -> dict[Hashable, Any]:
        x, names = block.constants["x"], tuple(block.constants["names"])
        if x.size > _SMALL_DESIGN or len(np.unique(x)) * len(names) * categories > _SMALL_MODEL:
            return {}
        return _shared_by((x.shape, x.dtype, x.tobytes(), names, categories))

    found = block.prepare(("regression models", categories), store)
    if key not in found:
        found[key] = compute()
    return cast(T, found[key])


@dataclass(frozen=True)
class Recipe:
    """A model, apart from the data's design. Methods with one recipe share one fit."""

    link: str
    coding: str
    parallel: bool = False
    estimator: str = "mle"
    dispersion: str = "common"
    scale: str = "logit"

    def layout(self, block: Block, categories: int) -> Layout:
        x, names = block.constants["x"], block.constants["names"]
        return prepared(
            block,
            categories,
            (self, Layout),
            lambda: Layout(
                categories=categories,
                x=coded(x, names, self.coding),
                link=self.link,
                parallel=self.parallel,
                estimator=self.estimator,
                z=group_indicators(x) if self.dispersion == "groups" else None,
                scale=self.scale,
            ),
        )

    def model(self, block: Block, categories: int) -> Model:
        return prepared(block, categories, self, lambda: Model.of(self.layout(block, categories)))

    def fits(
        self,
        block: Block,
        counts: Ints,
        covariance: str | None,
        intercepts: bool,
        likelihood: bool = True,
    ) -> Fits:
        """By default with the plain covariance. That of the `intercepts` is often most of it."""
        model, plain = self.model(block, counts.shape[2]), _PLAIN_COVARIANCE[self.estimator]
        covariance = covariance or plain
        made: dict[tuple[str, bool], Fits] = block.memo((self, intercepts), dict)
        # Proportional odds is fitted in about the time that it takes to resume a fit, so each
        # method gets just what it needs.
        cheap = self.parallel and (self.estimator, self.link) == ("mle", "cumulative")
        cheap = cheap and model.categories > 2
        likelihood = likelihood or not cheap or (covariance, True) in made
        if (covariance, likelihood) in made:
            return made[covariance, likelihood]
        if covariance == plain or cheap:
            found = model.fit(counts, covariance, intercepts=intercepts, likelihood=likelihood)
        else:
            fits = self.fits(block, counts, plain, intercepts)
            given = replace(fits, status=fits.status * (fits.status != Status.SINGULAR))
            other = model.fit(counts, covariance, given=given, intercepts=intercepts)
            found = replace(other, log_likelihood=fits.log_likelihood)
        return made.setdefault((covariance, likelihood), found)


@dataclass(frozen=True)
class Question:
    """A model's estimates, with a test of the hypothesis `about`."""

    recipe: Recipe
    covariance: str
    intercepts: bool
    test: TestName
    about: str
    # A name, or the places of coefficients.
    term: str | tuple[int, ...] | None
    alternative: Alternative
    # As a tuple if it is a pair, since a question is a key.
    held: float | tuple[float, ...] = 0.0
    # Whether a Wald test of one coefficient gives z, and not its square.
    signed: bool = True
    # Whether the covariance of the estimates is wanted, and not their errors alone.
    correlates: bool = False

    @property
    def margin(self) -> Margin:
        return list(self.held) if isinstance(self.held, tuple) else self.held

    @property
    def needs_likelihood(self) -> bool:
        return self.test == "likelihood-ratio"

    @property
    def is_of_fit(self) -> bool:
        return self.test in ("deviance", "pearson")

    @property
    def recipes(self) -> tuple[Recipe, Recipe | None]:
        """The full model of the test, and the reduced one where a recipe describes it."""
        recipe = self.recipe
        if self.about == "linearity":
            return replace(recipe, coding="groups"), None
        if self.about == "parallel":
            return replace(recipe, parallel=False), replace(recipe, parallel=True)
        if self.about == "overdispersion":
            common = replace(recipe, dispersion="common")
            return common, replace(common, estimator="mle", scale="logit")
        if self.about == "equal-dispersion":
            return replace(recipe, dispersion="groups"), replace(recipe, dispersion="common")
        return recipe, None
