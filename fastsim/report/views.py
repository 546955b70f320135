"""The part of a summary that one plot shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, unknown
from fastsim.display.records import Record
from fastsim.display.tables import printable
from fastsim.engine.model.bradley import BANDS
from fastsim.engine.model.study import Scenario
from fastsim.report.digest import Digest
from fastsim.report.tables import NAMES, Key, heading, pair_name, published_values


def level_text(level: Any) -> str:
    if isinstance(level, bool):
        return str(level).lower()
    return "none" if level is None else f"{level:.10g}" if isinstance(level, float) else str(level)


def describe(scenario: Scenario, factors: Iterable[str]) -> str:
    """Such as "n = 20, shift = 0.5". A level named like "N=10" speaks for itself."""
    levels = {name: scenario.labels[name] for name in factors}
    texts = {name: level_text(level) for name, level in levels.items() if level is not None}
    parts = (text if "=" in text[1:] else f"{name} = {text}" for name, text in texts.items())
    return printable(", ".join(parts))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | np.ndarray) else [value]


def chosen_scenarios(digest: Digest, where: Mapping[str, Any]) -> list[Scenario]:
    """`where` gives a level, or a list of them, for some of the factors."""
    scenarios = digest.scenarios
    for name, wanted in where.items():
        if name not in digest.factors:
            raise unknown("factor", name, digest.factors)
        known = dict.fromkeys(level_text(s.labels[name]) for s in digest.scenarios)
        levels = [level_text(level) for level in _listed(wanted)]
        for level in levels:
            if level not in known:
                raise unknown(f"level of {name}", level, known)
        scenarios = [s for s in scenarios if level_text(s.labels[name]) in levels]
    if not scenarios:
        raise InputError("no scenario has these levels together. Select fewer factors.")
    return scenarios


def chosen_methods(digest: Digest, method: str | Sequence[str] | None) -> list[str]:
    methods = list(digest.methods) if method is None else _listed(method)
    for name in methods:
        if name not in digest.methods:
            raise unknown("method", name, digest.methods)
    return methods


@dataclass(frozen=True)
class View:
    """One measure of some methods in some scenarios; with `versus`, their paired differences."""

    digest: Digest
    key: Key
    versus: str | None
    scenarios: list[Scenario]
    methods: list[str]
    cells: Mapping[tuple[str, str], Record]

    @classmethod
    def of(cls, digest: Digest, records: Sequence[Record]) -> "View":
        """From records of one measure, term and level."""
        cells = {(r["scenario"], r["method"]): r for r in records}
        ids, names = ({cell[k] for cell in cells} for k in (0, 1))
        first = records[0]
        return cls(
            digest,
            (first["measure"], first["term"], first["alpha"]),
            first["versus"],
            [scenario for scenario in digest.scenarios if scenario.id in ids],
            [method for method in digest.methods if method in names],
            cells,
        )

    @cached_property
    def levels(self) -> dict[str, list[Any]]:
        """Of the factors that vary here. Numbers rise, and the others keep the study's order."""
        found = {}
        for name in self.digest.factors:
            levels = list(dict.fromkeys(s.labels[name] for s in self.scenarios))
            if len(levels) > 1:
                found[name] = sorted(levels) if _are_numbers(levels) else levels
        return found

    @property
    def fixed(self) -> str:
        """The levels that all of its scenarios share."""
        return describe(self.scenarios[0], (f for f in self.digest.factors if f not in self.levels))

    def only(self, methods: Sequence[str]) -> "View":
        return View.of(self.digest, [r for r in self.cells.values() if r["method"] in methods])

    def is_numeric(self, factor: str) -> bool:
        return _are_numbers(self.levels[factor])

    def best_axis(self) -> str | None:
        """The numeric factor with the most levels."""
        numeric = [name for name in self.levels if self.is_numeric(name)]
        return max(numeric, key=lambda name: (len(self.levels[name]), name == "n"), default=None)

    def panels(self, x: str) -> dict[str, list[Scenario]]:
        """The scenarios that differ in `x` alone, in its order, by a description of the rest."""
        others = [name for name in self.levels if name != x]
        rank = {level: k for k, level in enumerate(self.levels[x])}
        groups: dict[tuple[Any, ...], list[Scenario]] = {}
        for scenario in self.scenarios:
            groups.setdefault(tuple(scenario.labels[f] for f in others), []).append(scenario)
        titles = [describe(group[0], others) for group in groups.values()]
        ordered = (sorted(g, key=lambda s: rank[s.labels[x]]) for g in groups.values())
        return dict(zip(titles, ordered, strict=True))

    def figures(self, scenarios: Sequence[Scenario], method: str) -> Floats:
        """Three rows: the values, and the ends of their 95% intervals. NaN where there is none."""
        rows = [self.cells.get((scenario.id, method), {}) for scenario in scenarios]
        found = np.array([[r.get(n) for r in rows] for n in ("value", "lower", "upper")], float)
        return np.where(np.isfinite(found), found, np.nan)

    @cached_property
    def _published(self) -> dict[tuple[str, str], float]:
        cited = {} if self.versus else published_values(self.digest, self.key)
        return {cell: value for cell, value in cited.items() if cell in self.cells}

    def published(self, scenarios: Sequence[Scenario], method: str) -> Floats:
        return np.array([self._published.get((s.id, method), np.nan) for s in scenarios])

    @property
    def has_published(self) -> bool:
        return bool(self._published)

    @property
    def is_size(self) -> bool:
        is_rate = self.key[0] in ("rejection_rate", "attained_size") and not self.versus
        return is_rate and all(own == null for own, null in self._nulls())

    def _nulls(self) -> list[tuple[str, str | None]]:
        """For each value, the ids of its scenario and of that one's null."""
        by_id = {scenario.id: scenario for scenario in self.scenarios}
        return [(own, by_id[own].null_for(method)) for own, method in self.cells]

    @property
    def quantity(self) -> str:
        """What the axis of values is called."""
        measure, term, alpha = self.key
        name = NAMES[measure]
        if measure == "rejection_rate" and self.is_size:
            name = "Size"
        elif measure == "rejection_rate" and all(n not in (None, k) for k, n in self._nulls()):
            name = "Power"
        name = heading(name, term, alpha)
        if self.versus and measure != "relative_precision":
            name = f"Difference in {name[0].lower()}{name[1:]}"
        return printable(name)

    def name(self, method: str) -> str:
        """What a legend calls a method's values."""
        return pair_name(self.key[0], method, self.versus)

    @property
    def most_failed(self) -> float:
        """The largest share of failed replicates behind any one value."""
        apart = not self.digest.counts_failures(self.key[0])
        counts = ((cell["failed"], cell["replicates"]) for cell in self.cells.values())
        return float(max(failed / max(failed * apart + used, 1) for failed, used in counts))

    def target(self, method: str) -> float | None:
        """What a faultless method would give, or what a power starts from."""
        measure, _, alpha = self.key
        if self.versus or measure in ("bias", "relative_error_in_model_se"):
            return 0.0
        return nominal_coverage(self.digest, method) if measure.endswith("coverage") else alpha

    def targets(self) -> list[float]:
        return sorted({t for t in map(self.target, self.methods) if t is not None})

    def band(self) -> tuple[float, float] | None:
        """Bradley's limits around a nominal size or coverage."""
        (least, most), targets = BANDS[self.digest.bradley], self.targets()
        if self.is_size:
            return least * targets[0], most * targets[0]
        if self.key[0].endswith("coverage") and not self.versus and len(targets) == 1:
            return 1 - most * (1 - targets[0]), 1 - least * (1 - targets[0])
        return None


def nominal_coverage(digest: Digest, method: str) -> float:
    level = digest.methods[method].settings.get("level")
    return level if isinstance(level, float) and 0 < level < 1 else digest.level


def _are_numbers(levels: Iterable[Any]) -> bool:
    return all(type(level) in (int, float) and np.isfinite(float(level)) for level in levels)
