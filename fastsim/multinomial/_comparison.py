"""The composition test of a fit to real data."""

from collections.abc import Mapping
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats
from fastsim.core.floors import Resampled
from fastsim.core.parameters import MOST_DRAWS
from fastsim.core.streams import stream_key
from fastsim.data.fit import floor_warnings
from fastsim.data.plan import Evidence
from fastsim.data.resampling import in_blocks
from fastsim.display.tables import level_name
from fastsim.multinomial._analysis import Analysis
from fastsim.multinomial._composition import Comparison
from fastsim.multinomial._inference import ALL_SLOPES
from fastsim.multinomial._model import MANY_CATEGORIES

_MOST_GROUPS_SHOWN = 6
# A block of permutations adds up about so many values.
_BLOCK = 2 * 10**8


@dataclass(frozen=True)
class Compared:
    """One test. Under the null, its statistic has a mean of about `df`."""

    comparison: Comparison
    statistic: float
    df: int
    p_value: float
    # Each category's part of the statistic.
    parts: Floats

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.statistic, self.df, self.p_value)


class Comparisons:
    """The tests of all slopes and of the `chosen` columns. `planned` is that of a plan."""

    def __init__(
        self,
        analysis: Analysis,
        chosen: Mapping[str, list[int]],
        permutations: int,
        alpha: float,
        seed: int,
    ) -> None:
        self._analysis, self._permutations, self._began = analysis, permutations, perf_counter()
        # All tests share their permutations, so that equal hypotheses get equal p-values.
        self._key = stream_key(seed, "composition permutations")
        self.warnings: list[str] = []
        x = analysis.model.x
        wanted = {ALL_SLOPES: x.slopes, **chosen} if x.slopes else {}
        found = {name: self._test(name, own, alpha) for name, own in wanted.items()}
        self.tests = {name: test for name, test in found.items() if test}
        self.planned = self.tests.get(next(iter(chosen), ALL_SLOPES))
        if self.tests:
            floor = Resampled.of("'permutations'", permutations, MOST_DRAWS)
            self.warnings += floor_warnings(floor, alpha)
        if wanted and analysis.model.categories >= MANY_CATEGORIES:
            self.warnings.append(
                "With many categories and few units, the tests that rest on chi-square reject too "
                "often. "
                + ("Go by the composition test." if self.tests else "Simulate their size.")
            )

    def _test(self, name: str, columns: list[int], alpha: float) -> Compared | None:
        analysis, count = self._analysis, self._permutations
        comparison = Comparison(analysis.model.x.matrix, columns)
        if not comparison.has_replicates:
            self.warnings.append(
                f"There is no composition test of {name}: it compares groups, and too few units "
                "share the values of their covariates. Use a formula of groups alone."
            )
            return None

        def block(first: int, size: int) -> Any:
            return comparison.kernel.test(analysis.counts, self._key, 0, first, size, size)

        step = max(100, _BLOCK // analysis.counts.size)
        blocks = in_blocks("permutations", count, step, block, self._began)
        (statistic,), _, (varying,), parts = blocks[0]
        if not varying:
            self.warnings.append(
                f"There is no composition test of {name}: the units do not differ."
            )
            return None
        for floor in comparison.floors:
            self.warnings += floor_warnings(floor, alpha)
        self._check_sizes(comparison)
        p_value = (1 + sum(int(hits[0]) for _, hits, _, _ in blocks)) / (1 + count)
        df = int(varying) * (len(comparison.first) - 1)
        return Compared(comparison, float(statistic), df, p_value, parts)

    def _check_sizes(self, comparison: Comparison) -> None:
        """Beside a constant, the units' sizes are a composition whose test is one of their logs."""
        sizes = self._analysis.sample.sizes
        pairs = np.column_stack([sizes, np.ones_like(sizes)])[None]
        _, (hits,), (varying,), _ = comparison.kernel.test(pairs, self._key, 0, 0, 199, 1)
        means = np.bincount(comparison.group, sizes) / np.bincount(comparison.group)
        if varying and hits <= 1 and means.max() > 1.1 * means.min():
            self.warnings.append(
                f"The groups differ in their units' sizes, with means from {means.min():,.0f} to "
                f"{means.max():,.0f}. That alone can make the composition test reject, as larger "
                "units show more rare categories. Pool those, or subsample the units to one size."
            )

    def records(self) -> list[dict[str, Any]]:
        return [
            {"name": f"{name} (composition-test)", "statistic": t.statistic, "p_value": t.p_value}
            for name, t in self.tests.items()
        ]

    def by_category(self) -> dict[str, pd.DataFrame]:
        """The table of the categories, if there is a test."""
        test, sample = self.planned or next(iter(self.tests.values()), None), self._analysis.sample
        if test is None:
            return {}
        columns: dict[str, Any] = {"category": sample.labels}
        if sample.taxonomy:
            columns["taxonomy"] = [sample.taxonomy.get(label) for label in sample.labels]
        columns |= {"statistic": test.parts, "units": (sample.counts > 0).sum(axis=0)}
        shares, groups = sample.counts / sample.sizes[:, None], test.comparison
        if len(groups.first) <= _MOST_GROUPS_SHOWN:
            for group, name in enumerate(self._group_names(groups)):
                columns[f"share in {name}"] = shares[groups.group == group].mean(axis=0)
        return {"composition": pd.DataFrame(columns)}

    def _group_names(self, groups: Comparison) -> list[str]:
        """By the covariates that are the same within each group."""
        sample = self._analysis.sample
        values = [sample.frame[name].to_numpy() for name in sample.variables]
        fixed = [own for own in values if (own == own[groups.first][groups.group]).all()]
        names = [", ".join(level_name(own[unit]) for own in fixed) for unit in groups.first]
        is_clear = len(set(names)) == len(names)
        return names if is_clear else [f"group {k + 1}" for k in range(len(names))]
