"""What the survival generators share: arms, covariates, strata and censoring."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from fastsim._kernels import elementary
from fastsim._kernels.survival import Trial
from fastsim.core.arrays import Array, Codes, Floats, Ints
from fastsim.core.block import Arrays, Block
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, NonNegative, Positive, Probability, Size, parameter
from fastsim.core.protocols import Generator
from fastsim.core.status import Status
from fastsim.survival._censoring import Lifetimes, dropout_for_share, predictor_law
from fastsim.survival._kind import SURVIVAL, arm_terms, check_size, covariate_terms

Effect = Annotated[float, Meta(ge=-100, le=100)]
MOST_STRATA = 100_000


def one_each(name: str, value: Any, count: int, what: str) -> list[Any]:
    """A list of `count` values, from one for all or from such a list."""
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise InputError(f"'{name}' has {len(value)} values. Give one for each {what}: {count}.")
    return value


@dataclass(frozen=True, kw_only=True)
class TrialDesign(Generator):
    """A subclass gives the law of the lifetimes in each arm."""

    kind = SURVIVAL

    n: Size | list[Size] = parameter("the subjects in each arm, or a list with one size per arm")
    allocation: list[Positive] | None = parameter(
        "each arm's multiple of n, control first; by default [1, 1], and [1] for no arms", None
    )
    effect: Effect | list[Effect] = parameter(
        "the log hazard ratio to the control arm, or a list with one for each other arm", 0.0
    )
    covariate_effects: list[float] = parameter("the coefficient of each further covariate", [])
    covariates: list[Literal["normal"] | Probability] | None = parameter(
        'for each covariate "normal" (standard; the default) or the chance that it is 1, not 0',
        None,
    )
    covariate_rows: list[list[float]] | None = parameter(
        "rows of covariates, of which each subject draws one, in place of 'covariates'", None
    )
    covariate_names: list[str] | None = parameter("the covariates' terms; by default x1, ...", None)
    stratum_effects: list[Effect] = parameter("what each stratum adds to the log hazard", [])
    stratum_shares: list[Positive] | None = parameter(
        "the strata's relative sizes within every arm; by default equal", None
    )
    dropout: NonNegative | list[NonNegative] = parameter(
        "the rate of exponential censoring, or one for each arm", 0.0
    )
    censored: Level | None = parameter(
        "the expected share censored from all causes, reached by setting the dropout rate", None
    )
    accrual: NonNegative = parameter("the time over which subjects enter, uniformly", 0.0)
    follow_up: NonNegative | None = parameter("the time from the last entry to the analysis", None)

    def __post_init__(self) -> None:
        arms, covariates = len(self._sizes), len(self.covariate_effects)
        check_size(sum(self._sizes), arms - 1 + covariates)
        one_each("dropout", self.dropout, arms, "arm")
        if arms == 1 and self.effect != 0:
            raise InputError("'effect' needs a second arm. Give 'allocation' two shares or more.")
        one_each("effect", self.effect, arms - 1, "arm but the control")
        self._check_covariates(covariates)
        one_each("stratum_shares", self.stratum_shares, len(self.stratum_effects), "stratum effect")
        if len(self.stratum_effects) > MOST_STRATA:
            raise InputError(f"there are too many strata; the limit is {MOST_STRATA:,}.")
        if self.censored is not None and self.dropout != 0:
            raise InputError("'censored' sets the dropout rate. Give it or 'dropout', not both.")
        if self.accrual > 0 and self.follow_up is None:
            raise InputError(
                "'accrual' needs 'follow_up', the time from the last entry to the analysis. With "
                "follow_up = 0, censoring is uniform on (0, accrual)."
            )
        if self.accrual == 0 and self.follow_up == 0:
            raise InputError("'accrual' and 'follow_up' are both 0, so nobody is followed up.")

    def _check_covariates(self, count: int) -> None:
        covariate_terms(self.covariate_names, count)
        one_each("covariates", self.covariates, count, "of 'covariate_effects'")
        if self.covariate_rows is None:
            return
        if self.covariates is not None:
            raise InputError("give 'covariates' or 'covariate_rows', not both.")
        if count == 0 or {len(row) for row in self.covariate_rows} != {count}:
            raise InputError(
                f"'covariate_rows' needs rows with one value per covariate effect: {count}."
            )

    @cached_property
    def _sizes(self) -> list[int]:
        if isinstance(self.n, list):
            if self.allocation is not None:
                raise InputError("'n' lists the arms' sizes, so leave out 'allocation'.")
            sizes = self.n
        else:
            shares = [1, 1] if self.allocation is None else self.allocation
            sizes = [max(1, int(min(self.n * share, 1e18) + 0.5)) for share in shares]
        if not sizes:
            raise InputError("'n' or 'allocation' is an empty list. Give a value for each arm.")
        return sizes

    @property
    def _effects(self) -> list[float]:
        """Of each arm, the control included."""
        return [0.0, *one_each("effect", self.effect, len(self._sizes) - 1, "other arm")]

    @cached_property
    def _constants(self) -> Mapping[str, Any]:
        sizes, names = self._sizes, covariate_terms(self.covariate_names, len(self._chances))
        constants: dict[str, Any] = {"arms": len(sizes), "covariate_names": names}
        constants["arm"] = np.repeat(np.arange(len(sizes)), sizes)
        constants["_truth"] = self.truth
        if self.stratum_effects:
            shares = self.stratum_shares or [1.0] * len(self.stratum_effects)
            constants["stratum"] = np.concatenate([_spread(shares, size) for size in sizes])
        return constants

    @property
    def _chances(self) -> list[float]:
        """Negative for a normal covariate."""
        laws = self.covariates or [-1.0] * len(self.covariate_effects)
        return [-1.0 if isinstance(law, str) else law for law in laws]

    def _lifetimes(self) -> Lifetimes:
        raise NotImplementedError

    @property
    def _horizon_and_width(self) -> tuple[float, float]:
        raise NotImplementedError

    @cached_property
    def _trial(self) -> Trial:
        law, (horizon, width) = self._lifetimes(), self._horizon_and_width
        follow_up = math.inf if self.follow_up is None else self.follow_up
        horizon = min(horizon, self.accrual + follow_up)
        table = None if self.covariate_rows is None else np.array(self.covariate_rows, float)
        offset = None
        if self.stratum_effects:
            offset = np.array(self.stratum_effects, float)[self._constants["stratum"]]
        dropout = one_each("dropout", self.dropout, len(self._sizes), "arm")
        if self.censored is not None:
            predictor = predictor_law(self.covariate_effects, self._chances, table, offset)
            entry = (self.accrual, follow_up, horizon)
            rate = dropout_for_share(self.censored, law, self._sizes, predictor, *entry)
            dropout = [rate] * len(self._sizes)
        if horizon == math.inf and ((law.rate[:, -1] == 0) & (np.array(dropout) == 0)).any():
            raise InputError("the last hazard is 0, so some never have an event. Set a 'horizon'.")
        return Trial(
            sizes=self._sizes,
            rate=law.rate,
            length=law.length,
            dropout=dropout,
            effect=self.covariate_effects,
            chance=self._chances,
            table=table,
            offset=offset,
            shape=law.shape,
            discrete=law.discrete,
            accrual=self.accrual,
            follow_up=follow_up,
            horizon=horizon,
            width=width,
        )

    def _times_effects(self, baseline: Sequence[float], profile: Sequence[float] = (1,)) -> Floats:
        """Each arm's rate in each piece."""
        return elementary.exp(np.outer(self._effects, profile)) * baseline

    def draw(self, key: int, first: int, count: int) -> Block:
        time, status, x, extremes = self._trial.draw(key, first, count)
        arrays: Arrays = {"time": time, "status": status, "covariates": x}
        lost = self._lost(time, status, *extremes)
        return Block(SURVIVAL, first, arrays, self._constants, status=lost)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The times whose power, and whose cumulative baseline hazard, a double can hold."""
        law = self._lifetimes()
        longest = 1e306 / max(float(law.rate.max()), 1.0)
        return 1e-305 ** (1 / max(law.shape, 1)), longest ** (1 / max(law.shape, 1))

    def _lost(self, time: Floats, event: Array, least: float, most: float) -> Codes | None:
        """The data sets in which a time has lost its value by underflow or overflow."""
        shortest, longest = self._range
        if least >= shortest and most <= longest:
            return None
        outside = ((time < shortest) & (event != 0)) | (time > longest)
        return np.asarray(outside.any(axis=1) * np.uint8(Status.GENERATION_FAILED))

    @property
    def replicate_bytes(self) -> int:
        """A quarter of it: the kernels take a few data sets at a time, so a block need not fit
        in the cache, and larger blocks spread the cost of their Python."""
        columns = len(self._sizes) + len(self.covariate_effects)
        return (sum(self._sizes) * (10 + 8 * len(self.covariate_effects)) + 16 * columns**2) // 4

    @property
    def total_size(self) -> float:
        return sum(self._sizes)

    @property
    def truth(self) -> Mapping[str, float]:
        names = covariate_terms(self.covariate_names, len(self.covariate_effects))
        terms = [*arm_terms(len(self._sizes)), *names]
        return dict(zip(terms, [*self._effects[1:], *self.covariate_effects], strict=True))


def _spread(shares: Sequence[float], size: int) -> Ints:
    """The stratum of each of an arm's subjects, in proportion to the shares."""
    ends = np.cumsum(shares, dtype=float)
    return np.asarray(np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1]), np.int64)
