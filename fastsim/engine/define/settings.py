"""The top-level keys of a study, and their checks."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import Level, parameter
from fastsim.engine.model.hypotheses import FAMILY_MEASURES
from fastsim.engine.model.study import Component

# Counts of replicates stay exact in a double.
MOST_REPLICATES = 10**15

MEASURES = (
    "rejection_rate",
    "rejection_rate_min",
    "rejection_rate_max",
    *FAMILY_MEASURES,
    "efficacy_stop_rate",
    "futility_stop_rate",
    "size_adjusted_power",
    "attained_size",
    "right_cuts_found",
    "wrong_cut_found",
    "mean",
    "bias",
    "relative_bias",
    "median_bias",
    "empirical_se",
    "mse",
    "model_se",
    "relative_error_in_model_se",
    "relative_precision",
    "coverage",
    "bias_eliminated_coverage",
    "interval_width",
)
_FROM_SUMS = {*MEASURES} - {"bias_eliminated_coverage", "median_bias"}


def check_measures(measures: Iterable[str], own: Collection[str] = ()) -> None:
    for name in measures:
        if name not in MEASURES and name not in own:
            raise unknown("measure", name, [*own, *MEASURES])


@dataclass(frozen=True, kw_only=True)
class Settings:
    replicates: Annotated[int, Meta(ge=1, le=MOST_REPLICATES)] = parameter(
        "the number of data sets for each scenario, as in replicates = 5000"
    )
    seed: Annotated[int, Meta(ge=0)] = parameter("any whole number, as in seed = 1")
    title: str = ""
    description: str = ""
    alpha: Level | Annotated[list[Level], Meta(min_length=1, max_length=100)] = 0.05
    compare_to: str | None = None
    keep_replicates: bool = False
    size_adjusted: bool = False
    target_mcse: Annotated[float, Meta(ge=1e-9)] | None = None
    bradley: Literal["liberal", "stringent"] = "liberal"
    level: Level = 0.95
    failures: Literal["exclude", "accept"] = "exclude"
    time_limit: Annotated[float, Meta(ge=0.01, le=1e9)] | None = None
    on_crash: Literal["stop", "count"] = "stop"

    def __post_init__(self) -> None:
        if len(set(self.alphas)) < len(self.alphas):
            raise InputError("'alpha' lists a level twice. List each once.")

    @property
    def alphas(self) -> list[float]:
        return self.alpha if isinstance(self.alpha, list) else [self.alpha]

    def check_watchable(self, parts: Iterable[Component]) -> None:
        """Only the calls of a function are watched, and a class must not seem to be."""
        if self.time_limit is None and self.on_crash == "stop":
            return
        for part in parts:
            if part.own and not part.recipe.needs_process:
                raise InputError(
                    f"'time_limit' and 'on_crash' are for functions, and '{part.name}' is a class. "
                    "Write it as a function, or leave out those keys."
                )

    def check_with_prior(self) -> None:
        if self.size_adjusted:
            raise InputError(
                "size_adjusted needs many replicates of each null scenario, and the points of a "
                "[prior] have few. Remove size_adjusted, and read the size from a null scenario."
            )
        if self.target_mcse:
            raise InputError(
                "target_mcse cannot be used with a [prior], whose points share the replicates. Set "
                "replicates to 0.25 / target_mcse^2, which gives any rate that error or less."
            )

    def keeps(self, measures: Iterable[str]) -> bool:
        """Whether every replicate's outcome is kept: on request, or for a measure that needs it."""
        return self.keep_replicates or self.size_adjusted or not _FROM_SUMS.issuperset(measures)
