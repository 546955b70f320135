"""The logistic-normal model of one design, as studies and fits of real data both use it.

Nothing here calls BLAS or sums in an order of NumPy's choosing, so results are the same everywhere.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary, litters
from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Codes, Flags, Floats, Ints
from fastsim.core.distributions import interval_factor
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.multinomial._layout import Layout, product
from fastsim.multinomial._model import of_likelihood, standard_errors

Nodes = Annotated[int, Meta(ge=1, le=100)]
# Where the number of nodes is left open, a data set takes these in turn, until it is accurate.
_LADDER = 9, 19, 39, 79, 159
MOST_CATEGORIES, MOST_COEFFICIENTS, MOST_DESIGN_CELLS = 20, 200, 5_000_000
# Past this size of a unit, rounding in the likelihood hides its maximum.
LARGEST_UNIT = 10**8
SD = "sd"
# Of the quadrature, in standard errors: far below the noise of a simulation.
STUDY_ACCURACY = 0.01


@cache
def hermite_rule(count: int) -> Floats:
    """Gauss's nodes x for the standard normal, and the logarithm of each weight plus x² / 2.

    NumPy's differ by machine in their last bits. These come from bisection on Sturm's sequence,
    and then from Newton's method.
    """
    x, reach = np.full(count, 0.01), 2 * np.sqrt(count)
    while (reach := reach / 2) > 1e-3:
        ratio, above = x, (x < 0) * 1
        for k in range(1, count):
            ratio = x - k / ratio
            above += ratio < 0
        x = x + np.where(count - above > np.arange(count), -reach, reach)
    for _ in range(4):
        before, value = np.zeros(count), np.ones(count)
        for k in range(count):
            before, value = value, (x * value - np.sqrt(k) * before) / np.sqrt(k + 1)
        x = x - value / (np.sqrt(count) * before)
    return np.array([x, x * x / 2 - 2 * elementary.log(np.sqrt(count) * abs(before))])


@dataclass(frozen=True, eq=False)
class MixedFits:
    """One model fitted to many data sets. The replicate is the last axis, and sd the last term."""

    estimate: Floats
    covariance: Floats
    # Its lower triangle, in the orthogonal columns, if it was asked for.
    information: Floats
    log_likelihood: Floats
    # With sd = 0, which is the multinomial fit.
    plain_log_likelihood: Floats
    # How far more nodes would move the estimates, in standard errors, or the log-likelihood.
    rule_error: Floats
    status: Codes
    nodes: Ints

    @property
    def likelihood_status(self) -> Codes:
        return of_likelihood(self.status)

    @property
    def at_zero(self) -> Flags:
        return np.asarray(self.estimate[-1] == 0)

    @cached_property
    def errors(self) -> Floats:
        return standard_errors(self.covariance)


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedModel:
    """The coefficients in `held` are not fitted, but have the `value`.

    Without `nodes`, each data set gets enough of them to keep its `rule_error` within `accuracy`.
    With `differenced`, the information is that of the rule itself, and not of the integral.
    """

    layout: Layout
    nodes: int | None = None
    accuracy: float = STUDY_ACCURACY
    held: tuple[int, ...] = ()
    value: float = 0.0
    differenced: bool = False

    def __post_init__(self) -> None:
        layout = self.layout
        if layout.categories > MOST_CATEGORIES:
            raise InputError(
                f"there are {layout.categories:,} categories; the limit for the logistic-normal "
                f"model is {MOST_CATEGORIES}. Merge some, or use the dirichlet estimator."
            )
        if SD in layout.names:
            raise InputError(f"a covariate is called '{SD}', as this model's term is. Rename it.")
        cells = len(layout.patterns[0]) * (layout.categories - 1) * layout.slopes
        if layout.slopes > MOST_COEFFICIENTS or cells > MOST_DESIGN_CELLS:
            raise InputError(
                f"the model has {layout.slopes:,} coefficients, and its design {cells:,} cells; "
                f"the limits for the logistic-normal model are {MOST_COEFFICIENTS} and "
                f"{MOST_DESIGN_CELLS:,}. Use fewer terms or categories, or parallel slopes."
            )

    @property
    def names(self) -> list[str]:
        return [*self.layout.names, SD]

    @property
    def work(self) -> int:
        """Roughly the arithmetic operations in one fit, on the scale of `Model.work`."""
        k, n = self.layout.categories, self.layout.slopes + 1
        each = len(self.layout.x.matrix) * ((self.nodes or _LADDER[2]) + 8) * (40 * k + 6 * k * k)
        return (
            8 * (each + len(self.layout.patterns[0]) * k * n * n) * (1 + 2 * n * self.differenced)
        )

    @cached_property
    def _stacked(self) -> Floats:
        """A row for each pattern and predictor, and a column for each coefficient."""
        x, index = self.layout.x.matrix[self.layout.patterns[0]], self.layout.index
        stacked = np.zeros((len(x), index.shape[1], self.layout.slopes))
        for a, places in enumerate(index.T):
            stacked[:, a, places] = x
        return stacked.reshape(-1, self.layout.slopes)

    @cached_property
    def _free(self) -> list[int]:
        return [k for k in range(self.layout.slopes) if k not in self.held]

    @cached_property
    def _orthogonal(self) -> tuple[Floats, Floats, Floats]:
        return kernel.orthogonalise(self._stacked[:, self._free])

    @cached_property
    def to_user(self) -> Floats:
        """Takes the coefficients of the orthogonal columns, and sd, to the free ones and sd."""
        matrix = np.eye(len(self._free) + 1)
        matrix[:-1, :-1] = self._orthogonal[1]
        return matrix

    @cached_property
    def _kernels(self) -> dict[int, litters.LogisticNormal]:
        return {}

    def _new_kernel(self, nodes: int) -> litters.LogisticNormal:
        layout, first, design = self.layout, self.layout.patterns[0], self._orthogonal[0]
        r = layout.categories - 1
        offset = np.zeros(len(design)) if layout.offset is None else layout.offset[first].repeat(r)
        # The start gives a held slope to all predictors, so that cumulative curves do not cross.
        shift = np.zeros(len(first))
        for place in self.held if self.value else ():
            offset += self.value * self._stacked[:, place]
            column = layout.x.matrix[first, np.argwhere(layout.index == place)[0, 0]]
            shift += self.value * (column - column.cumsum()[-1] / len(first))
        wanted = shift.repeat(r) - offset
        return litters.LogisticNormal(
            link=layout.link,
            pattern=self.layout.patterns[1],
            design=design,
            offset=offset.reshape(-1, r),
            guess=(design * wanted[:, None]).cumsum(axis=0)[-1] / len(design),
            to_user=self.to_user,
            rule=hermite_rule(nodes),
            finer=hermite_rule(max(2 * nodes + 1, _LADDER[0])),
            differenced=self.differenced or nodes < 3,
        )

    def _fit_with(self, nodes: int, counts: Ints, keep_information: bool) -> list[Any]:
        if nodes not in self._kernels:
            self._kernels[nodes] = self._new_kernel(nodes)
        return [*self._kernels[nodes].fit(counts, keep_information), np.full(len(counts), nodes)]

    def fit(self, counts: Ints, *, keep_information: bool = False) -> MixedFits:
        """Fit counts[replicate, unit, category]. The estimates leave out those that are held."""
        if not self._orthogonal[1].diagonal().all():
            n = len(self.to_user)
            square = np.broadcast_to(np.nan, (n, n, len(counts)))
            gap, status = square[0, 0], np.full(len(counts), Status.COLLINEAR, np.uint8)
            return MixedFits(square[0], square, square, gap, gap, gap, status, 0 * counts[:, 0, 0])
        first, *further = [self.nodes] if self.nodes else _LADDER
        parts = self._fit_with(first, counts, keep_information)
        for nodes in further:
            found = MixedFits(*parts)
            rough = (found.rule_error > self.accuracy) | (found.status == Status.NOT_CONVERGED)
            if not rough.any():
                break
            again = self._fit_with(nodes, counts[rough], keep_information)
            for whole, part in zip(parts, again, strict=True):
                if part.size:
                    whole[..., rough] = part
        return MixedFits(*parts)

    def predictors(self, estimate: Floats, x: Floats, offset: Floats | None) -> Floats:
        """Of a unit whose effect is 0, at each row of x, from one column of estimates."""
        whole = np.full(self.layout.slopes, self.value)
        whole[self._free] = estimate[:-1]
        found = product(x, whole[self.layout.index])
        return np.asarray(found if offset is None else found + offset[:, None])


def sd_limits(sd: Floats, se: Floats, level: float) -> tuple[Floats, Floats]:
    """Wald's, on the log scale. Those of a tiny sd are kept from overflowing."""
    reach = elementary.exp(np.minimum(interval_factor(level) * se / sd, 100))
    return sd / reach, sd * reach


def check_unit_sizes(largest: int) -> None:
    if largest > LARGEST_UNIT:
        raise InputError(
            f"a unit has {largest:,} members; the limit for the logistic-normal model is "
            f"{LARGEST_UNIT:,}. Use the gee estimator."
        )
