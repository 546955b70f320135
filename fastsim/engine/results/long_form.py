"""Kept replicates in the long form that R's rsimsum reads: as one data frame, or as a stream."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.status import Status
from fastsim.display.records import Record
from fastsim.display.streaming import Batch
from fastsim.engine.define.grid import label_of
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS
from fastsim.engine.model import keys
from fastsim.engine.model.points import Point
from fastsim.engine.model.study import ResolvedStudy, Scenario, leading_columns
from fastsim.engine.results.kept_measures import Blocks, KeptReplicates
from fastsim.engine.results.stops import at_stop

if TYPE_CHECKING:
    import pandas as pd

_LABELS = np.array([status.label for status in Status], dtype=object)
COLUMNS = ("method", "replicate", "term", "truth", *TERM_FIELDS, *TEST_FIELDS, "status")
# Frames are joined until a batch has this many rows.
_ROWS = 4096


class _Series(NamedTuple):
    """The rows of one term of a method in a scenario. `names` are its kept columns.

    `head` has the scenario, the method, the term and, with interim looks at several, an α.
    """

    head: Record
    levels: Record
    truth: float | None
    names: list[str]
    blocks: Blocks
    point: Point | None

    def rows(self, blocks: Sequence[Mapping[str, Array]]) -> Batch:
        """A value that counts toward no measure is NaN, and `status` says why."""
        term, columns = self.head["term"], _joined(blocks, ["replicate", *self.names])
        status = columns["lost|"]
        for name in ("status|", f"status|{term}"):
            status = np.where(status == 0, columns.get(name, 0), status)
        rows = {"scenario": None, **self.levels, "method": None, "replicate": columns["replicate"]}
        rows |= self.head
        if self.point:
            rows["replicate"] = self.point.numbered(columns["replicate"].astype(np.int64))
        rows["truth"] = np.nan if self.truth is None else self.truth
        rows |= {field: columns.get(f"{field}|{term}", np.nan) for field in TERM_FIELDS}
        tested = term if f"p_value|{term}" in self.names else ""
        rows |= {field: columns.get(f"{field}|{tested}", np.nan) for field in TEST_FIELDS}
        rows["status"] = _LABELS[status]
        for name, values in columns.items():
            if name.startswith("extra|") and name != "extra|statistic":
                rows[name[6:] if name[6:] not in rows else f"{name[6:]}_extra"] = values
        return rows


class LongForm:
    def __init__(self, study: ResolvedStudy, kept: KeptReplicates) -> None:
        self._study, self._kept = study, kept

    def _series(self) -> Iterator[_Series]:
        study = self._study
        has_alpha = any(map(study.further_stops, study.methods))
        for scenario, method in product(study.scenarios, study.methods):
            levels = leading_columns(scenario, COLUMNS) | prior_columns(study, scenario)
            stored, further = self._kept.names(scenario.id, method), study.further_stops(method)
            by_stop = keys.by_stop(dict.fromkeys(stored))
            later = {keys.at_stop(stop, name) for stop, own in by_stop.items() for name in own}
            for stop in (None, *further):
                names = by_stop.get(stop, {}) if stop else [n for n in stored if n not in later]
                alpha = {"alpha": (stop or study.alpha[0]) if further else np.nan}
                for term, own in _by_term(names).items():
                    head = {"scenario": levels["scenario"], "method": method, "term": term}
                    truth = scenario.estimand(method, term).value if term else None
                    blocks = at_stop(self._kept, stop).blocks(scenario.id, method, *own)
                    head |= alpha if has_alpha else {}
                    yield _Series(head, levels, truth, own, blocks, scenario.point)

    def columns(self) -> list[str]:
        names = dict.fromkeys(name for series in self._series() for name in series.rows([]))
        return list(names) or ["scenario", *self._study.factors, *COLUMNS]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        frames = [pd.DataFrame(each.rows([*each.blocks()])) for each in self._series()]
        if not frames:
            return pd.DataFrame(columns=self.columns())
        return pd.concat(frames, ignore_index=True)

    def batches(self, choose: Callable[[list[Record]], list[Record]]) -> Iterator[Batch]:
        """The values of the frame. `choose` filters the heads of its series."""
        every = list(self._series())
        kinds = {(name, type(level)) for each in every for name, level in each.levels.items()}
        # In a frame, whole numbers among fractions become floats.
        floats = [
            factor
            for factor in dict(kinds)
            if {kind for name, kind in kinds if name == factor} == {int, float}
        ]
        chosen = set(map(id, choose([series.head for series in every])))
        for series in (each for each in every if id(each.head) in chosen):
            levels = {factor: float(series.levels[factor]) for factor in floats}
            yield from (series.rows(group) | levels for group in _grouped(series.blocks()))


def prior_columns(study: ResolvedStudy, scenario: Scenario) -> Record:
    """A point's values, and the weight of each of its replicates, which add up to 1."""
    if not study.averaged:
        return {}
    point, names = scenario.point, study.definition["prior"]
    values = {f"{name}_value": label_of(scenario.parameters[name]) for name in names}
    weight = (point.weight if point else 1) / study.size(scenario)
    return {"scenario": point.of if point else scenario.id, **values, "prior_weight": weight}


def _by_term(names: Collection[str]) -> dict[str | None, list[str]]:
    """For each term, its own columns and those of no term."""
    parts = {name: name.partition("|") for name in names}
    fields = *TERM_FIELDS, *TEST_FIELDS
    owners = {name: term for name, (field, _, term) in parts.items() if term and field in fields}
    terms = dict.fromkeys(owners.values()) or [None] * bool(names)
    return {term: [name for name in names if owners.get(name, term) == term] for term in terms}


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
