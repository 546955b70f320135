"""The values of a user's own measures, with Monte Carlo errors from a seeded bootstrap.

Only a caller that holds the functions computes them. A run folder stores the rows, so that it
opens without any code.
"""

import contextlib
import functools
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastsim.core.arrays import Array, Floats
from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.engine.define.own_measures import FRAME, OF_A_TERM, OF_THE_TEST, MeasureFunction
from fastsim.engine.model.study import Scenario
from fastsim.engine.model.summary import Measured, Row
from fastsim.engine.model.terms import counterparts
from fastsim.engine.results.kept_measures import KeptReplicates
from fastsim.engine.results.measures import Figure
from fastsim.engine.results.stops import at_stop
from fastsim.engine.store.state import RunState

# With these, the error of a Monte Carlo error is about 5% of it.
RESAMPLES = 200
# Beyond this a resample is smaller than the sample, and its spread is scaled by the root of that.
_LARGEST_RESAMPLE = 50_000
_NO_NUMBER = "the function gave no finite number"


def measure(state: RunState, name: str, function: MeasureFunction) -> Measured:
    found, kept = Measured({}, []), KeptReplicates(state)
    with contextlib.redirect_stdout(sys.stderr):
        for scenario in state.study.scenarios:
            rows = _OneScenario(state, kept, scenario, name, function)
            found.rows[scenario.id] = list(rows.rows())
            found.truths += rows.truths
    return found


class _Sample(NamedTuple):
    """What one method gave for one term, and which of its replicates the function can use."""

    method: str
    term: str | None
    columns: dict[str, Array]
    constants: dict[str, Any]
    valid: Array


class _OneScenario:
    def __init__(
        self,
        state: RunState,
        kept: KeptReplicates,
        scenario: Scenario,
        name: str,
        function: MeasureFunction,
    ) -> None:
        self.study, self.kept, self.scenario = state.study, kept, scenario
        self.name, self.function, self.takes = name, function.function, function.takes
        self.truths: list[tuple[str, str, str, float | None]] = []
        self._resampled: dict[tuple[str, str | None, float | None], Floats] = {}

    def rows(self) -> Iterator[Row]:
        versus, paired = self.study.compare_to, []
        # Those of the method that is compared to serve every pair.
        others = functools.cache(lambda stop: self._samples(str(versus), stop))
        for method in self.study.methods:
            further = self.study.further_stops(method, versus)
            for stop in (None, *further):
                samples = others(stop) if method == versus else self._samples(method, stop)
                theirs = others(stop) if versus and method != versus else {}
                matches = counterparts([*map(str, samples)], [*map(str, theirs)])
                by_name = {str(term): sample for term, sample in theirs.items()}
                for term, sample in samples.items():
                    for alpha in self._levels(stop, self.study.further_stops(method)):
                        yield from self._row(sample, None, alpha)
                    other = by_name.get(matches.get(str(term), ""))
                    if other and (other.term is None) == (term is None):
                        for alpha in self._levels(stop, further):
                            paired += self._row(sample, other, alpha)
        yield from paired

    def _levels(self, stop: float | None, further: list[float]) -> list[float | None]:
        """The α's of the rows for one stop. With interim looks, each α has its own replicates."""
        if further:
            return [stop or self.study.alpha[0]]
        return [] if stop else [*self.study.alpha] if "alpha" in self.takes else [None]

    def _samples(self, method: str, stop: float | None) -> dict[str | None, _Sample]:
        """None for a method that lacks something that the function takes."""
        blocks = list(at_stop(self.kept, stop).blocks(self.scenario.id, method)())
        names = dict.fromkeys(name for block in blocks for name in block)
        parts = [name.partition("|") for name in names]
        terms: list[str | None] = [*dict.fromkeys(t for field, _, t in parts if field in OF_A_TERM)]
        if {*OF_A_TERM, "truth", FRAME}.isdisjoint(self.takes) or not terms:
            terms = [None]
        samples = {}
        for term in terms:
            stored = {field: f"{field}|{term}" for field in OF_A_TERM}
            tested = term if f"p_value|{term}" in names else ""
            stored |= {field: f"{field}|{tested}" for field in OF_THE_TEST}
            needed = [field for field in self.takes if field in stored]
            truth = self._truth(method, term)
            if any(stored[f] not in names for f in needed) or (
                "truth" in self.takes and truth is None
            ):
                continue
            if FRAME in self.takes:
                columns = _frame_columns(blocks, stored, term, truth)
            else:
                columns = {field: _column(blocks, stored[field]) for field in needed}
            valid = np.ones(len(next(iter(columns.values()))), bool)
            for field in needed:
                valid &= ~np.isnan(columns[field])
            constants = {**self.scenario.labels, "truth": truth}
            samples[term] = _Sample(method, term, columns, constants, valid)
        return samples

    def _truth(self, method: str, term: str | None) -> float | None:
        if term is None or {"truth", FRAME}.isdisjoint(self.takes):
            return None
        value = self.scenario.estimand(method, term).value
        self.truths.append((self.scenario.id, method, term, value))
        return value

    def _row(self, sample: _Sample, other: _Sample | None, alpha: float | None) -> list[Row]:
        """A pair is compared on the replicates that are valid for both."""
        samples = [sample, other] if other else [sample]
        size = min(len(each.valid) for each in samples)
        used = np.flatnonzero(np.logical_and.reduce([each.valid[:size] for each in samples]))
        figure = self._figure(samples, used, alpha) if len(used) else Figure.undefined(0)
        if figure is None:
            return []
        what = sample.method, other.method if other else None, sample.term, self.name, alpha
        values = [x + 0.0 if math.isfinite(x) else None for x in figure[1:5]]
        return [(*what, *values, len(used), size - len(used), figure.verdict)]

    def _figure(self, samples: list[_Sample], used: Array, alpha: float | None) -> Figure | None:
        answers = [self._checked(sample, used, alpha) for sample in samples]
        if not (found := [answer for answer in answers if answer]) or len(found) < len(answers):
            return None
        value, mcse = found[0] if len(found) == 1 else (found[0][0] - found[1][0], None)
        if not math.isfinite(value):
            return Figure.undefined(len(used), _NO_NUMBER)
        if mcse is None:
            draws = [self._bootstrap(sample, used, alpha) for sample in samples]
            spread = float(np.std(draws[0] - draws[1] if draws[1:] else draws[0], ddof=1))
            mcse = spread * math.sqrt(min(1, _LARGEST_RESAMPLE / len(used)))
        return Figure.normal(len(used), value, mcse)

    def _bootstrap(self, sample: _Sample, used: Array, alpha: float | None) -> Floats:
        """Samples of one size get the same resamples, which pairs them. NaN if any one fails."""
        key, is_whole = (sample.method, sample.term, alpha), len(used) == sample.valid.sum()
        if is_whole and key in self._resampled:
            return self._resampled[key]
        rng = np.random.default_rng(stream_key(self.study.seed, self.scenario.id, "bootstrap"))
        draws, size = np.full(RESAMPLES, np.nan), min(len(used), _LARGEST_RESAMPLE)
        with warnings.catch_warnings(), contextlib.suppress(Exception):
            warnings.simplefilter("ignore")
            for k in range(RESAMPLES if len(used) > 1 else 0):
                picked = used[rng.integers(len(used), size=size)]
                answer = _answer(self._call(sample, picked, alpha))
                draws[k] = answer[0] if answer and math.isfinite(answer[0]) else np.nan
        if is_whole:
            self._resampled[key] = draws
        return draws

    def _call(self, sample: _Sample, picked: Array, alpha: float | None) -> Any:
        columns = {name: values[picked] for name, values in sample.columns.items()}
        known = {**columns, **sample.constants, "alpha": alpha}
        known |= {name: columns[name] for name in (*OF_A_TERM, *OF_THE_TEST) if name in columns}
        if FRAME in self.takes:
            import pandas as pd

            known[FRAME] = pd.DataFrame(columns)
        return self.function(**{name: known[name] for name in self.takes})

    def _checked(
        self, sample: _Sample, used: Array, alpha: float | None
    ) -> tuple[float, float | None] | None:
        term = f", term '{sample.term}'" if sample.term else ""
        case = f"for the method '{sample.method}'{term}, in {self.scenario.name}"
        try:
            returned = self._call(sample, used, alpha)
        except Exception as error:
            # The first two frames are this function and `_call`.
            frames = traceback.extract_tb(error.__traceback__)[2:3]
            place = "".join(f" ({Path(f.filename).name}, line {f.lineno})" for f in frames)
            raise InputError(
                f"the measure '{self.name}' raised {type(error).__name__}: {error}{place} {case}. "
                "Correct it, or return None where it does not apply."
            ) from error
        try:
            return _answer(returned)
        except TypeError:
            shape = getattr(returned, "shape", None)
            shown = f"an array of shape {shape}" if shape else f"{returned!r:.80}"
            raise InputError(
                f"the measure '{self.name}' returned {shown} {case}. Return one number, or a "
                "tuple of a number and its Monte Carlo error (at least 0), or None."
            ) from None


def _answer(returned: Any) -> tuple[float, float | None] | None:
    def number(value: Any) -> float:
        value = value.item() if getattr(value, "shape", None) == () else value
        if not isinstance(value, numbers.Real) or isinstance(value, bool):
            raise TypeError
        return float(value)

    if returned is None:
        return None
    if not (isinstance(returned, tuple) and len(returned) == 2):
        return number(returned), None
    if number(returned[1]) < 0:
        raise TypeError
    return number(returned[0]), number(returned[1])


def _column(blocks: list[Mapping[str, Array]], name: str, blank: float = math.nan) -> Array:
    return np.concatenate(
        [b[name] if name in b else np.full(len(b["replicate"]), blank) for b in blocks]
    )


def _frame_columns(
    blocks: list[Mapping[str, Array]], stored: dict[str, str], term: str | None, truth: float | None
) -> dict[str, Array]:
    columns = {"replicate": _column(blocks, "replicate")}
    columns["truth"] = np.full(len(columns["replicate"]), math.nan if truth is None else truth)
    columns |= {field: _column(blocks, name) for field, name in stored.items()}
    status = _column(blocks, "lost|", 0)
    for name in ("status|", f"status|{term}"):
        status = np.where(status == 0, _column(blocks, name, 0), status)
    columns["status"] = np.array([each.label for each in Status], dtype=object)[status]
    for name in dict.fromkeys(name for block in blocks for name in block):
        if name.startswith("extra|"):
            columns.setdefault(name.removeprefix("extra|"), _column(blocks, name))
    return columns
