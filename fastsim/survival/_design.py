"""What the survival generators share: entry, censoring and the date of the analysis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.survival import Trial
from fastsim.core.arrays import Array, Codes, Floats
from fastsim.core.block import Arrays, Block
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, NonNegative, parameter
from fastsim.core.status import Status
from fastsim.data.subjects import Effect, SubjectDesign, one_each
from fastsim.survival._censoring import Lifetimes, dropout_for_share, predictor_law
from fastsim.survival._kind import SURVIVAL


@dataclass(frozen=True, kw_only=True)
class TrialDesign(SubjectDesign):
    """A subclass gives the law of the lifetimes in each arm."""

    kind = SURVIVAL

    effect: Effect | list[Effect] = parameter(
        "the log hazard ratio to the control arm, or a list with one for each other arm", 0.0
    )
    stratum_effects: list[Effect] = parameter("what each stratum adds to the log hazard", [])
    dropout: NonNegative | list[NonNegative] = parameter(
        "the rate of exponential censoring, or one for each arm", 0.0
    )
    censored: Level | None = parameter(
        "the expected share censored from all causes, reached by setting the dropout rate", None
    )
    accrual: NonNegative = parameter("the time over which subjects enter, uniformly", 0.0)
    follow_up: NonNegative | None = parameter("the time from the last entry to the analysis", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_each("dropout", self.dropout, len(self._sizes), "arm")
        if self.censored is not None and self.dropout != 0:
            raise InputError("'censored' sets the dropout rate. Give it or 'dropout', not both.")
        if self.accrual > 0 and self.follow_up is None:
            raise InputError(
                "'accrual' needs 'follow_up', the time from the last entry to the analysis. With "
                "follow_up = 0, censoring is uniform on (0, accrual)."
            )
        if self.accrual == 0 and self.follow_up == 0:
            raise InputError("'accrual' and 'follow_up' are both 0, so nobody is followed up.")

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
        table, offset = self._table, self._offset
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
