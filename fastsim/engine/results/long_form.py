"""Kept replicates in the long form that R's rsimsum reads: as one data frame, or as a stream."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.status import Status
from fastsim.display.records import Record
from fastsim.display.streaming import Batch
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS
from fastsim.engine.model.study import ResolvedStudy, leading_columns
from fastsim.engine.results.kept_measures import KeptReplicates

if TYPE_CHECKING:
    import pandas as pd

_LABELS = np.array([status.label for status in Status], dtype=object)
COLUMNS = ("method", "replicate", "term", "truth", *TERM_FIELDS, *TEST_FIELDS, "status")
# Frames are joined until a batch has this many rows.
_ROWS = 4096


class _Series(NamedTuple):
    """The rows of one term of a method in a scenario. `names` are its kept columns."""

    scenario: str
    levels: Record
    method: str
    term: str | None
    truth: float | None
    names: list[str]

    def rows(self, blocks: Sequence[Mapping[str, Array]]) -> Batch:
        """A value that counts toward no measure is NaN, and `status` says why."""
        term, columns = self.term, _joined(blocks, ["replicate", *self.names])
        status = columns["lost|"]
        for name in ("status|", f"status|{term}"):
            status = np.where(status == 0, columns.get(name, 0), status)
        rows = {"scenario": self.scenario, **self.levels, "method": self.method}
        rows |= {"replicate": columns["replicate"], "term": term}
        rows["truth"] = np.nan if self.truth is None else self.truth
        rows |= {field: columns.get(f"{field}|{term}", np.nan) for field in TERM_FIELDS}
        rows |= {field: columns.get(f"{field}|", np.nan) for field in TEST_FIELDS}
        rows["status"] = _LABELS[status]
        for name, values in columns.items():
            if name.startswith("extra|") and name != "extra|statistic":
                rows[name[6:] if name[6:] not in rows else f"{name[6:]}_extra"] = values
        return rows


class LongForm:
    def __init__(self, study: ResolvedStudy, kept: KeptReplicates) -> None:
        self._study, self._kept = study, kept

    def _series(self) -> Iterator[_Series]:
        for scenario in self._study.scenarios:
            levels = leading_columns(scenario, COLUMNS)
            del levels["scenario"]
            for method in self._study.methods:
                names = self._kept.names(scenario.id, method)
                parts = {name: name.partition("|") for name in names}
                terms = {name: t for name, (field, _, t) in parts.items() if field in TERM_FIELDS}
                for term in (dict.fromkeys(terms.values()) or [None]) if names else ():
                    truth = scenario.estimand(method, term).value if term else None
                    own = [name for name in names if terms.get(name, term) == term]
                    yield _Series(scenario.id, levels, method, term, truth, own)

    def _blocks(self, series: _Series) -> Iterator[Mapping[str, Array]]:
        return self._kept.blocks(series.scenario, series.method, *series.names)()

    def columns(self) -> list[str]:
        names = dict.fromkeys(name for series in self._series() for name in series.rows([]))
        return list(names) or ["scenario", *self._study.factors, *COLUMNS]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frames = [pd.DataFrame(each.rows([*self._blocks(each)])) for each in self._series()]
        if not frames:
            return pd.DataFrame(columns=self.columns())
        return pd.concat(frames, ignore_index=True)

    def batches(self, choose: Callable[[list[Record]], list[Record]]) -> Iterator[Batch]:
        """The values of the frame. `choose` filters records of a scenario, a method and a term."""
        kinds: dict[str, set[type]] = {}
        heads = []
        for series in self._series():
            heads.append({name: getattr(series, name) for name in ("scenario", "method", "term")})
            for factor, level in series.levels.items():
                kinds.setdefault(factor, set()).add(type(level))
        chosen = {tuple(head.values()) for head in choose(heads)}
        # In a frame, whole numbers among fractions become floats.
        floats = [factor for factor, types in kinds.items() if types == {int, float}]
        for series in self._series():
            if (series.scenario, series.method, series.term) in chosen:
                levels = {factor: float(series.levels[factor]) for factor in floats}
                yield from (series.rows(group) | levels for group in _grouped(self._blocks(series)))


def _grouped(blocks: Iterable[Mapping[str, Array]]) -> Iterator[list[Mapping[str, Array]]]:
    group, rows = [], 0
    for block in blocks:
        group.append(block)
        if (rows := rows + len(block["replicate"])) >= _ROWS:
            yield group
            group, rows = [], 0
    yield from [group] * bool(group)


def _joined(blocks: Sequence[Mapping[str, Array]], names: Sequence[str]) -> dict[str, Array]:
    def column(block: Mapping[str, Array], name: str) -> Array:
        blank = np.uint8(0) if name.startswith("status|") else np.nan
        return block[name] if name in block else np.full(len(block["replicate"]), blank)

    nothing = [np.empty(0, np.uint8)]
    return {name: np.concatenate([column(b, name) for b in blocks] or nothing) for name in names}
