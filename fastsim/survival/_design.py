"""What the survival generators share: entry, censoring and the date of the analysis."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fastsim._kernels import elementary
from fastsim._kernels.survival import Trial
from fastsim.core.arrays import Array, Codes, Flags, Floats
from fastsim.core.block import Arrays, Block, count_at
from fastsim.core.errors import InputError
from fastsim.core.parameters import Level, NonNegative, Positive, Size, parameter
from fastsim.core.status import Status
from fastsim.data.subjects import Effect, SubjectDesign, one_each
from fastsim.survival._calendar import cut
from fastsim.survival._censoring import Accrual, Lifetimes, dropout_for_share, predictor_law
from fastsim.survival._kind import SURVIVAL

MOST_PIECES = 10_000
TOO_FEW_EVENTS = (
    "the trial never reached its 'events', so all subjects were followed to their end. Raise 'n', "
    "or lower 'events'"
)


class _EventDriven(Block):
    @property
    def _warnings(self) -> Mapping[str, Flags]:
        return {TOO_FEW_EVENTS: self.arrays["_events"] < self.constants["_design"].events}


@dataclass(frozen=True, kw_only=True)
class TrialDesign(SubjectDesign):
    """A subclass gives the law of the lifetimes in each arm."""

    kind = SURVIVAL
    _is_discrete: ClassVar[bool] = False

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
    accrual: NonNegative = parameter("the time over which subjects enter", 0.0)
    follow_up: NonNegative | None = parameter("the time from the last entry to the analysis", None)
    accrual_breaks: list[Positive] = parameter("the times at which the rate of entry changes", [])
    accrual_rates: list[NonNegative] | None = parameter(
        "the relative rate of entry in each piece of 'accrual'; by default entry is uniform", None
    )
    events: Size | None = parameter("the analysis is on the date of this event, of all arms", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_each("dropout", self.dropout, len(self._sizes), "arm")
        if self.censored is not None and self.dropout != 0:
            raise InputError("'censored' sets the dropout rate. Give it or 'dropout', not both.")
        if self.accrual > 0 and self.follow_up is None and self.events is None:
            raise InputError(
                "'accrual' needs 'follow_up', the time from the last entry to the analysis, or "
                "'events'. With follow_up = 0, censoring is uniform on (0, accrual)."
            )
        if self.accrual == 0 and self.follow_up == 0:
            raise InputError("'accrual' and 'follow_up' are both 0, so nobody is followed up.")
        if self.accrual_breaks or self.accrual_rates is not None:
            self._check_accrual()
        if self.events is not None and self.events > self.total_size:
            raise InputError(
                f"'events' is {self.events:,}, but there are only {self.total_size:,} subjects in "
                "all arms. Lower 'events', or raise 'n'."
            )
        if self.events is not None and self.censored is not None:
            raise InputError("'events' decides the share that is 'censored'. Give 'dropout'.")

    def _check_accrual(self) -> None:
        if self.accrual == 0:
            raise InputError(
                "'accrual_breaks' and 'accrual_rates' need 'accrual', the time over which subjects "
                "enter. Set it."
            )
        if any(a >= b for a, b in itertools.pairwise([*self.accrual_breaks, self.accrual])):
            raise InputError(
                f"'accrual_breaks' must rise, and end before 'accrual', which is {self.accrual:g}. "
                "Give only the times at which the rate changes."
            )
        if len(self.accrual_breaks) >= MOST_PIECES:
            raise InputError(f"'accrual_breaks' has too many times; the limit is {MOST_PIECES:,}.")
        pieces = len(self.accrual_breaks) + 1
        if self.accrual_rates is None:
            raise InputError(f"'accrual_breaks' needs 'accrual_rates'. Give {pieces} of them.")
        one_each("accrual_rates", self.accrual_rates, pieces, "piece that 'accrual_breaks' makes")
        if not any(self.accrual_rates):
            raise InputError("'accrual_rates' is 0 throughout, so nobody enters. Raise it.")

    def _check_looks(self, shares: Sequence[float]) -> None:
        if len(shares) > 1 and self.events is None and self.accrual == 0:
            raise InputError(
                "'looks' needs an order of entry or of events, and these subjects all enter at "
                "once. Give the generator 'events', the number at the final analysis, or 'accrual'."
            )
        total, what = self.events or int(self.total_size), "events" if self.events else "subjects"
        for early, late in itertools.pairwise(shares):
            if (count := count_at(early, total)) == count_at(late, total):
                raise InputError(
                    f"the 'looks' at {early:g} and {late:g} both fall at {count:,} of {total:,} "
                    f"{what}. Move them apart, or plan for more {what}."
                )

    @cached_property
    def _constants(self) -> Mapping[str, Any]:
        shows = self.events is not None or self.accrual_rates is not None
        return {**super()._constants, "_shows_extent": shows}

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
        accrual = Accrual(self.accrual, self.accrual_breaks, self.accrual_rates)
        table, offset = self._table, self._offset
        dropout = one_each("dropout", self.dropout, len(self._sizes), "arm")
        if self.censored is not None:
            predictor = predictor_law(self.covariate_effects, self._chances, table, offset)
            entry = (accrual, follow_up, horizon)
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
            law=law.baseline,
            discrete=law.discrete,
            accrual=self.accrual,
            follow_up=follow_up,
            horizon=horizon,
            # An event-driven trial rounds its times once it has been cut.
            width=0.0 if self.events else width,
            periods=accrual.table,
        )

    def _times_effects(self, baseline: Sequence[float], profile: Sequence[float] = (1,)) -> Floats:
        """Each arm's rate in each piece."""
        return elementary.exp(np.outer(self._effects, profile)) * baseline

    def draw(self, key: int, first: int, count: int) -> Block:
        time, status, x, entry, unrounded, extremes = self._trial.draw(key, first, count)
        arrays: dict[str, Array] = {"time": time, "status": status, "covariates": x}
        if entry is not None:
            arrays["entry" if self._constants["_shows_extent"] else "_entry"] = entry
        if unrounded is not None:
            arrays["_unrounded"] = unrounded
        if self.events:
            arrays = self._cut(arrays, self.events)
        lost = self._lost(arrays["time"], arrays["status"], *extremes)
        constants = {**self._constants, "_design": self}
        return (_EventDriven if self.events else Block)(
            SURVIVAL, first, arrays, constants, None, lost
        )

    def _cut(self, arrays: Arrays, count: int) -> dict[str, Array]:
        """On the date of that event, or in a design with no 'events', of that entry."""
        return cut(arrays, count, bool(self.events), self._horizon_and_width[1], self._is_discrete)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The times whose power, and whose cumulative baseline hazard, a double can hold."""
        law = self._lifetimes()
        if law.baseline:
            return 1e-305, float(law.baseline.time_at(np.array([1e199]))[0])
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
        each = 10 + 8 * len(self.covariate_effects) + 16 * bool(self.accrual or self.events)
        return (sum(self._sizes) * each + 16 * columns**2) // 4
