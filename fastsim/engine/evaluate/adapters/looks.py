"""Any method as a sequential one, which analyses each trial at its looks until it stops."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fastsim.core.arrays import Array, Flags, Ints
from fastsim.core.block import Block
from fastsim.core.errors import InputError
from fastsim.core.outcome import ABSENT, Outcome
from fastsim.core.protocols import Method
from fastsim.core.status import Fault, Status
from fastsim.core.streams import stream_key
from fastsim.engine.evaluate.columns import Columns
from fastsim.engine.evaluate.validity import judge
from fastsim.engine.model import keys
from fastsim.engine.model.looks import Boundary, Looks, boundary

K = TypeVar("K")
_P_VALUE = "p_value", ""
NO_P_VALUE = (
    "'looks' compare a p-value with their bounds, and this method gave none. Return one, be it "
    "NaN, or leave out 'looks'."
)


class Look(NamedTuple):
    """`wanted()` flags the trials of the block in hand that have not stopped at every α."""

    share: float
    wanted: Callable[[], Flags]


class AtLook(Method):
    """A method on the data as they stood at one look, with what the trial had used by then."""

    def __init__(self, method: Method, share: float) -> None:
        self._method, self._share = method, share

    def analyse(self, block: Block, key: int) -> Outcome:
        stood = block._at_look(self._share)
        columns = Columns.of(self._method.analyse(stood, key), block.size)
        columns.take_extent(stood)
        return columns.take_troubles(block).outcome()


class Sequential(Method):
    """Its outcome is that at the stop for the study's first α, and holds those for the others.

    `make` gives the method for one look.
    """

    def __init__(
        self, looks: Looks, alphas: Sequence[float], make: Callable[[Look], Method]
    ) -> None:
        self._looks = looks
        self._boundaries = {alpha: boundary(looks, alpha) for alpha in alphas}
        self._wanted = np.ones(0, bool)
        self._methods = [make(Look(share, lambda: self._wanted)) for share in looks.shares]

    def analyse(self, block: Block, key: int) -> Outcome:
        trials = {a: _Trials(self._looks, b, block.size) for a, b in self._boundaries.items()}
        seen: list[Columns] = []
        for look, method in enumerate(self._methods):
            self._wanted = np.logical_or.reduce([each.going for each in trials.values()])
            if not self._wanted.any():
                break
            is_last = look == len(self._methods) - 1
            outcome = method.analyse(block, key if is_last else stream_key(key, "look", look))
            seen.append(columns := Columns.of(outcome, block.size))
            is_kept = block._most_alpha == 1
            valid = self._valid(columns.resolve() if is_kept else columns, look, is_last)
            for each in trials.values():
                each.decide(look, columns, valid, is_kept)
            if columns.reference is not None:
                # Its p-values may be costly, and now would serve only to tell the failed tests.
                finite = np.isfinite(columns.values["statistic", ""])
                columns.values[_P_VALUE] = np.where(finite, 1.0, np.nan)
        first, *others = (each.at_stop(seen).outcome() for each in trials.values())
        first._stops = dict(zip([*trials][1:], others, strict=True))
        return first

    def _valid(self, columns: Columns, look: int, is_last: bool) -> Flags:
        """Of the tests. A trial whose test fails before the end cannot tell whether to go on, so
        it is lost, with the look in its cause."""
        test = judge(columns).get(("test", ""))
        valid = np.full(columns.size, test is not None)
        if test and test.valid is not None:
            valid = test.valid
        for index in np.flatnonzero(self._wanted & ~valid).tolist():
            fault = columns.lost.get(index)
            if fault is None:
                if test is None or test.causes is None or not test.causes[index]:
                    raise InputError(NO_P_VALUE)
                fault = Fault(Status(test.causes[index]))
            if not is_last and fault.status != Status.GENERATION_FAILED:
                kind = f"{fault.kind} at look {look + 1}".strip()
                columns.lost[index] = fault._replace(kind=kind)
        return valid


class _Trials:
    """The course of a block's trials at one α."""

    def __init__(self, looks: Looks, bounds: Boundary, size: int) -> None:
        self._futility, self._bounds = looks.futility, bounds
        self.going, self._last = np.ones(size, bool), np.zeros(size, np.int64)
        self._rejects, self._futile = np.zeros((2, size), bool)
        self._p_value = np.full(size, np.nan)

    def decide(self, look: int, columns: Columns, valid: Flags, keeps_p_values: bool) -> None:
        self._last[self.going] = look
        self.going = tested = self.going & valid
        if not tested.any():
            return
        if level := self._bounds.levels[look]:
            self._rejects |= tested & columns.rejects(level)
        if look < len(self._futility) and (limit := self._futility[look]) < 1:
            self._futile |= tested & ~self._rejects & ~columns.rejects(limit)
        self.going = tested & ~(self._rejects | self._futile) & (look + 1 < len(self._bounds.z))
        if keeps_p_values:
            ended = tested & ~self.going
            self._p_value[ended] = self._bounds.stagewise(look, columns.values[_P_VALUE][ended])

    def at_stop(self, seen: Sequence[Columns]) -> Columns:
        """Each trial's values at its last look, and the warnings of all the looks that it had."""
        last, size = self._last, len(self._last)
        found = Columns(size, _chosen([c.values for c in seen], last, ABSENT))
        found.status = _chosen([c.status for c in seen], last, np.uint8(0))
        found.values.pop(("evidence", ""), None)
        # The p-values of single terms are nominal, and mean nothing after a stop.
        found.values = {k: x for k, x in found.values.items() if k[0] != "p_value" or not k[1]}
        if (nominal := found.values.get(_P_VALUE)) is not None:
            found.values[_P_VALUE] = np.where(np.isnan(self._p_value), nominal, self._p_value)
        course = {keys.LOOK: last + 1, keys.EFFICACY: self._rejects, keys.FUTILITY: self._futile}
        found.values |= {("further", name): x.astype(float) for name, x in course.items()}
        lost: dict[int, Fault] = {}
        for look, columns in enumerate(seen):
            found.levels |= columns.levels
            lost |= {k: fault for k, fault in columns.lost.items() if last[k] == look}
            for text, flags in self._warnings(look, columns).items():
                found.warnings[text] = found.warnings.get(text, False) | (flags & (last >= look))
        return found.lose(lost)

    def _warnings(self, look: int, columns: Columns) -> dict[str, Flags]:
        """A test that resamples may be unable to reach the look's own level."""
        level = float(f"{self._bounds.levels[look]:.3g}")
        floors = ((floor.warning(level), flags) for floor, flags in columns.floors.items() if level)
        return columns.warnings | {f"at look {look + 1}, {t}": flags for t, flags in floors if t}


def _chosen(
    tables: Sequence[dict[K, Array]], look: Ints, blank: float | np.uint8
) -> dict[K, Array]:
    """From the columns of each look, those with each trial's entry at its own look."""
    found: dict[K, Array] = {}
    for k, table in enumerate(tables):
        here = look == k
        for name, values in table.items():
            found[name] = np.where(here, values, found.get(name, blank))
    return found
