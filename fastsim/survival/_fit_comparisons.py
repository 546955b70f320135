"""Weighted log-rank tests, MaxCombo and restricted means, for the groups of real data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.errors import InputError
from fastsim.core.parameters import Positive, checked
from fastsim.data.fit import chi_square_test, coefficient_table
from fastsim.survival._input import Observed
from fastsim.survival._logrank import RankSums, logrank
from fastsim.survival._maxcombo import check_combination, maxcombo
from fastsim.survival._rmst import restricted_means
from fastsim.survival._weights import (
    COMBINED_GAMMA,
    COMBINED_RHO,
    Exponent,
    SurvivalFloor,
    Weight,
    WeightName,
    weights_of,
)


def _listed(name: str, value: Any, kind: Any) -> list[Any]:
    given = [] if value is None else value if np.ndim(value) else [value]
    return [checked(name, item, kind) for item in given]


def chosen_weights(
    weights: Any, rho: Any, gamma: Any, floor: Any, combined: bool
) -> tuple[Weight, ...]:
    """Exponents alone name Fleming and Harrington's weights, and MaxCombo alone its usual four."""
    names, floor = _listed("weights", weights, WeightName), checked("floor", floor, SurvivalFloor)
    rhos, gammas = _listed("rho", rho, Exponent), _listed("gamma", gamma, Exponent)
    has_exponents = bool(rhos or gammas)
    if has_exponents or (combined and not names):
        names = names if "fleming-harrington" in names else ["fleming-harrington", *names]
    if combined and not has_exponents:
        rhos, gammas = COMBINED_RHO, COMBINED_GAMMA
    found = weights_of(names, rhos or [0.0], gammas or [0.0], floor, has_exponents)
    if combined:
        check_combination(found)
    return found


@dataclass
class Comparisons:
    """What these add to a Kaplan-Meier fit."""

    data: Observed
    tests: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def _sums(self, weights: Sequence[Weight]) -> RankSums:
        data = self.data
        columns = [data.groups.codes == k for k in range(1, len(data.groups))]
        return logrank(data.time[None], data.status, columns, data.strata.codes, weights)

    def add_weighted(self, weights: Sequence[Weight], combined: bool) -> None:
        labels = self.data.groups.labels
        if len(labels) < 2:
            raise InputError("a weighted test compares groups. Name their column with --group.")
        if combined and len(labels) > 2:
            raise InputError(
                f"MaxCombo compares two groups, and there are {len(labels)}. Leave out "
                "--maxcombo, or keep the rows of two groups."
            )
        for weight in weights:
            found = self._sums([weight]).test
            record = chi_square_test(f"log-rank, {weight}", found.statistic[0], int(found.df[0]))
            if len(labels) == 2:
                record["z"] = float(found.sided("less").statistic[0])  # type: ignore[index]
            self.tests.append(record)
            if found.status[0]:
                self.warnings.append(f"The weight {weight} has no test, as it has no variance.")
        if len(labels) == 2:
            self.notes.append(f"A log-rank z is negative where {labels[1]} has the lower hazard.")
        if combined:
            test = maxcombo(self._sums(weights), "two-sided")
            assert test.statistic is not None and test.reference is not None
            z, p_value = test.statistic[0], test.reference.p_value(test.statistic)[0]
            self.tests.append({"name": "maxcombo", "statistic": abs(z), "p_value": p_value, "z": z})

    def add_restricted_means(self, at: Any, level: float) -> None:
        at, data, labels = checked("rmst", at, Positive), self.data, self.data.groups.labels
        stratum = data.strata.codes if len(data.strata) > 1 else None
        found = restricted_means(
            data.time[None], data.status, data.groups.codes, len(labels), at, stratum
        )
        means = coefficient_table(labels, found.area[0], np.sqrt(found.variance[0]), level)
        means = means.drop(columns=["statistic", "p_value"])
        self.tables["restricted_means"] = means.rename(columns={"term": "group"})
        averaged = ", averaged over the strata by their sizes" * (stratum is not None)
        self.notes.append(f"A restricted mean is the area under a curve up to {at:g}{averaged}.")
        if short := [name for name, x in zip(labels, found.area[0], strict=True) if np.isnan(x)]:
            self.warnings.append(
                f"There is no restricted mean for {', '.join(short)}: follow-up ends before {at:g} "
                f"with survivors{', or has no subjects, in a stratum' * bool(averaged)}. Choose an "
                f"earlier time{', or fewer strata' * bool(averaged)}."
            )
        if len(labels) < 2:
            return
        gaps = [found.difference(k) for k in range(1, len(labels))]
        self.tables["restricted_mean_differences"] = coefficient_table(
            [f"{label} - {labels[0]}" for label in labels[1:]],
            [gap.estimate[0] for gap in gaps],
            [gap.se[0] for gap in gaps],
            level,
        )
        equal = found.all_equal()
        self.tests.append(chi_square_test("restricted mean", equal.statistic[0], len(gaps)))
