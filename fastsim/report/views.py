"""The part of a summary that one plot shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastsim.core.arrays import Floats
from fastsim.display.records import Record
from fastsim.display.tables import printable
from fastsim.engine.model.bradley import BANDS
from fastsim.engine.model.hypotheses import ERROR_RATES
from fastsim.engine.model.study import Scenario
from fastsim.report.digest import Digest
from fastsim.report.pivot import Key, at_each_alpha, heading, key_of, pair_name, published_values
from fastsim.report.selection import describe


def leading_terms(terms: Iterable[str | None]) -> list[str | None]:
    return sorted(dict.fromkeys(terms), key=lambda term: "intercept" in str(term).casefold())


def leading(digest: Digest, records: Sequence[Record], preferred: Sequence[str]) -> list[Record]:
    """Those of the first measure, term and level that have a value. An intercept comes last."""
    records = at_each_alpha(digest, records)
    keys = dict.fromkeys(key_of(digest, r) for r in records if r["value"] is not None)
    present = {key[0] for key in keys}
    measure = next(name for name in (*preferred, *digest.known_measures) if name in present)
    term = leading_terms(key[1] for key in keys if key[0] == measure)[0]
    first = next(key for key in keys if key[:2] == (measure, term))
    return [record for record in records if key_of(digest, record) == first]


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
            key_of(digest, first),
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
        wanted = set(methods)
        return View.of(self.digest, [r for r in self.cells.values() if r["method"] in wanted])

    def is_numeric(self, factor: str) -> bool:
        return _are_numbers(self.levels[factor])

    def best_axis(self, taken: Sequence[str] = ()) -> str | None:
        """The numeric factor with the most levels."""
        numeric = [name for name in self.levels if self.is_numeric(name) and name not in taken]
        return max(numeric, key=lambda name: (len(self.levels[name]), name == "n"), default=None)

    def panels(self, x: str) -> list[list[Scenario]]:
        """The scenarios that differ in `x` alone."""
        others = [name for name in self.levels if name != x]
        groups: dict[tuple[Any, ...], list[Scenario]] = {}
        for scenario in self.scenarios:
            groups.setdefault(tuple(scenario.labels[f] for f in others), []).append(scenario)
        return list(groups.values())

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

    @cached_property
    def is_size(self) -> bool:
        is_rate = self.key[0] in ("rejection_rate", "attained_size", *ERROR_RATES)
        errors = map(self.digest.is_error_rate, self.cells.values())
        return is_rate and not self.versus and all(errors)

    @property
    def _is_power(self) -> bool:
        """Whether each scenario has a null other than itself."""
        by_id = self.digest.by_id
        return all(by_id[own].null_for(method) not in (None, own) for own, method in self.cells)

    @property
    def quantity(self) -> str:
        """What the axis of values is called."""
        measure = self.key[0]
        name = self.digest.measure(measure).title
        if measure == "rejection_rate" and self.is_size:
            name = "Size"
        elif measure == "rejection_rate" and not self.key[1] and self._is_power:
            name = "Assurance" if self.digest.definition.get("prior") else "Power"
        name = heading(name, [*self.cells.values()], self.key)
        if self.versus and measure != "relative_precision":
            start = name[0] if measure in self.digest.own_measures else name[0].lower()
            name = f"Difference in {start}{name[1:]}"
        if self.versus and self._names_versus:
            name += f", against {self.digest.short_labels[self.versus]}"
        return printable(name)

    def style(self, method: str) -> dict[str, Any]:
        return dict(self._styles[method])

    @cached_property
    def _styles(self) -> dict[str, dict[str, Any]]:
        from fastsim.report.styles import method_styles

        return method_styles(self.digest.methods)

    def name(self, method: str) -> str:
        """What a legend calls a method's values."""
        short = self.digest.short_labels
        versus = None if self._names_versus else self.versus
        return pair_name(self.key[0], short[method], versus and short[versus])

    @property
    def _names_versus(self) -> bool:
        """Among many differences, the method that they share is named once, on the axis."""
        return self.versus is not None and len(self.methods) > 3

    @property
    def most_failed(self) -> float:
        """The largest share of failed replicates behind any one value."""
        return max(map(self.digest.failed_share, self.cells.values()))

    def target(self, method: str) -> float | None:
        return 0.0 if self.versus else self.digest.reference(self.key[0], method, self.key[2])

    def targets(self) -> list[float]:
        return sorted({t for t in map(self.target, self.methods) if t is not None})

    def band(self) -> tuple[float, float] | None:
        """Bradley's limits around a nominal size or coverage."""
        (least, most), targets = BANDS[self.digest.bradley], self.targets()
        if self.is_size:
            return least * targets[0], most * targets[0]
        if (
            self.digest.measure(self.key[0]).reference == "level"
            and not self.versus
            and len(targets) == 1
        ):
            return 1 - most * (1 - targets[0]), 1 - least * (1 - targets[0])
        return None


def _are_numbers(levels: Iterable[Any]) -> bool:
    return all(type(level) in (int, float) and np.isfinite(float(level)) for level in levels)
