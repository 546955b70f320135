"""Writing a study's data sets as one long table, a block at a time."""

import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.errors import InputError, RunError, located
from fastsim.display.streaming import Batch, stream
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.settings import MOST_REPLICATES
from fastsim.engine.evaluate.evaluator import Evaluator
from fastsim.engine.evaluate.long_data import PLACES, long_rows
from fastsim.engine.evaluate.replay import matching
from fastsim.engine.model.ranges import cut_at_multiples
from fastsim.engine.model.recipe import releasing
from fastsim.engine.model.study import ResolvedStudy, Scenario, leading_columns
from fastsim.engine.results.long_form import prior_columns
from fastsim.engine.store.files import write_output

_PARQUET, _TEXT = (".parquet", ".pq"), (".csv", ".txt")
# A scenario's columns are those of its first data set. If none of this many is drawn, it has none.
_MOST_FAILURES = 48
_ROWS_IN_A_GROUP = 1 << 17


def export(
    definition: Definition,
    target: Path | BinaryIO,
    where: Mapping[str, Any],
    replicates: Any,
    seed: int | None,
) -> list[str]:
    """To a file, or as CSV to a stream. `replicates` is their number, or has numbers and ranges.

    Returns a line for each cause of data sets that were not drawn.
    """
    suffix = target.suffix.lower() if isinstance(target, Path) else ".csv"
    if suffix not in (*_PARQUET, *_TEXT):
        raise InputError(
            f"{target}: the data go to CSV or Parquet. End the name in .csv or .parquet."
        )
    write = _parquet_writer() if suffix in _PARQUET else _write_csv
    is_listed = isinstance(replicates, Iterable) and not isinstance(replicates, str)
    study = definition.resolve(None if is_listed else replicates, seed)
    scenarios = _scenarios(definition, study, where)
    chosen, evaluator = _in_ranges(replicates) if is_listed else None, Evaluator(study)
    with evaluator.at_work(), releasing(study.recipes):
        table = _Table(evaluator, scenarios, chosen)
        if isinstance(target, Path):
            write_output(target, lambda file: write(table, file))
        else:
            write(table, target)
    return [
        f"{count:,} of the data sets could not be drawn, and each has one blank row: {cause}"
        for cause, count in table.failures.items()
    ]


def _scenarios(
    definition: Definition, study: ResolvedStudy, where: Mapping[str, Any]
) -> list[Scenario]:
    """Those that are run, which with a prior are its points."""
    found, points = matching(definition, study.shown, where), study.points()
    # A list may be one level. If it is several, a slip in one of them must not pass unseen.
    for name, levels in where.items():
        held = [definition.grid.settings(scenario.values).get(name) for scenario in found]
        if isinstance(levels, list | tuple) and not any(isinstance(x, list | tuple) for x in held):
            for level in levels:
                matching(definition, study.shown, {name: level})
    return [point for scenario in found for point in points[scenario.id]]


def _in_ranges(chosen: Iterable[int | range]) -> list[range]:
    """In order, with each replicate once."""
    given = []
    for item in [chosen] if isinstance(chosen, range) and chosen.step == 1 else chosen:
        each = range(item, item + 1) if isinstance(item, numbers.Integral) else item
        if not (isinstance(each, range) and 0 <= each.start < each.stop <= MOST_REPLICATES):
            raise InputError(
                f"the replicates cannot be {item!r}. Use whole numbers from 0, as in range(100)."
            )
        given += [each] if each.step == 1 else _in_ranges(each)
    if not given:
        raise InputError("no replicate is chosen. Give their number, or a list of some.")
    found: list[range] = []
    for each in sorted(given, key=lambda each: each.start):
        if found and each.start <= found[-1].stop:
            found[-1] = range(found[-1].start, max(found[-1].stop, each.stop))
        else:
            found.append(each)
    return found


class _Table:
    """`columns` has the type of each: bool, int, float or str."""

    def __init__(
        self, evaluator: Evaluator, scenarios: list[Scenario], chosen: list[range] | None
    ) -> None:
        self._evaluator, self._scenarios, self._chosen = evaluator, scenarios, chosen
        self.failures: Counter[str] = Counter()
        self._drawn = _types(
            (name, self._type_of(name, x))
            for scenario in scenarios
            for name, x in self._first(scenario).items()
        )
        if not self._drawn:
            cause = next(iter(self.failures), "they are empty")
            raise RunError(f"none of the generator's first data sets has a row: {cause}")
        levels = (pair for scenario in scenarios for pair in self._levels(scenario).items())
        self.columns = _types((name, type(level)) for name, level in levels) | self._drawn

    def _ranges(self, scenario: Scenario) -> list[range]:
        """The points of a prior take turns among their scenario's replicates."""
        if not self._chosen:
            return [range(self._evaluator.study.size(scenario))]
        turn, count = (scenario.point.index, scenario.point.count) if scenario.point else (0, 1)
        ends = ((-((turn - k) // count) for k in (r.start, r.stop)) for r in self._chosen)
        return [range(*each) for each in ends]

    def _first(self, scenario: Scenario) -> dict[str, Array]:
        tried = (range(k, k + 1) for k in islice(chain(*self._ranges(scenario)), _MOST_FAILURES))
        return next((columns for columns in self._rows(scenario, tried) if len(columns) > 1), {})

    def _type_of(self, name: str, x: Array) -> type:
        if x.dtype == object:
            return str
        # A later data set of a user's generator may have a fraction, or a missing value.
        may_change = self._evaluator.study.generator.own and name not in PLACES
        return float if x.dtype.kind == "f" or may_change else int

    def _levels(self, scenario: Scenario) -> dict[str, Any]:
        """As the kept replicates have them, with the values of a prior."""
        study = self._evaluator.study
        return leading_columns(scenario, self._drawn) | prior_columns(study, scenario)

    def _rows(self, scenario: Scenario, ranges: Iterable[range]) -> Iterator[dict[str, Array]]:
        evaluator = self._evaluator
        evaluator.enter(scenario)
        whole = evaluator._generator._aligned_to
        for start, stop in (x for r in ranges for x in cut_at_multiples(r.start, r.stop, whole)):
            while start < stop:
                block = evaluator.draw(start, min(stop - start, evaluator.block_size))
                start += block.size
                for fault in block._lost.values():
                    self.failures[f"{fault.cause}: {fault.message}".rstrip(": ")] += 1
                with located(scenario.name if scenario.labels else None):
                    yield from long_rows(block)

    def batches(self) -> Iterator[Batch]:
        self.failures.clear()
        for scenario in self._scenarios:
            levels = self._levels(scenario)
            for columns in self._rows(scenario, self._ranges(scenario)):
                if scenario.point:
                    columns["replicate"] = scenario.point.numbered(columns["replicate"])
                for name, x in columns.items():
                    kind = self._drawn.get(name)
                    if kind is None or (x.dtype == object and kind is not str and any(x)):
                        raise InputError(
                            f"in replicate {columns['replicate'][0]} of {scenario.name} the column "
                            f"'{name}' is new, or has turned to text. Let the generator return the "
                            "same columns each time."
                        )
                flags = {name: x.view(np.int8) for name, x in columns.items() if x.dtype == bool}
                yield levels | columns | flags


def _types(seen: Iterable[tuple[str, type]]) -> dict[str, type]:
    """For each name, the type that can hold all its values."""
    found: dict[str, set[type]] = {}
    for name, kind in seen:
        found.setdefault(name, set()).update({kind} - {type(None)})
    return {
        name: kinds.pop() if len(kinds) == 1 else float if kinds == {int, float} else str
        for name, kinds in found.items()
    }


def _write_csv(table: _Table, file: BinaryIO) -> None:
    for text in stream([*table.columns], table.batches, "csv"):
        file.write(text.encode(errors="replace"))


def _parquet_writer() -> Callable[[_Table, BinaryIO], None]:
    try:
        import pyarrow as pa
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            "a Parquet file needs PyArrow. Install it with: pip install pyarrow, or write CSV."
        ) from None
    types = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}

    def column(x: Any, kind: type, size: int) -> Any:
        if isinstance(x, np.ndarray):
            return pa.array(x, from_pandas=True).cast(types[kind])
        return pa.repeat(pa.scalar(None if x is None else kind(x), types[kind]), size)

    def write(table: _Table, file: BinaryIO) -> None:
        schema = pa.schema({name: types[kind] for name, kind in table.columns.items()})
        with pyarrow.parquet.ParquetWriter(file, schema) as writer:
            group, rows = [], 0
            for batch in table.batches():
                size = len(batch["replicate"])
                arrays = [column(batch.get(k), kind, size) for k, kind in table.columns.items()]
                group.append(pa.record_batch(arrays, schema=schema))
                # Each batch has an overhead, and that of a user's generator is one data set.
                if (rows := rows + max(size, 64)) >= _ROWS_IN_A_GROUP:
                    writer.write_table(pa.Table.from_batches(group, schema))
                    group, rows = [], 0
            if group:
                writer.write_table(pa.Table.from_batches(group, schema))

    return write
