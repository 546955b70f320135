"""One method's answers on consecutive replicates, in one flat form whoever wrote the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastsim.core.arrays import Array, Codes, Flags, Floats
from fastsim.core.block import Block
from fastsim.core.distributions import Reference
from fastsim.core.errors import InputError
from fastsim.core.floors import Floor
from fastsim.core.outcome import ABSENT, Estimate, Outcome, Test
from fastsim.core.status import Fault
from fastsim.engine.model import keys

TEST_FIELDS = ("statistic", "p_value")
TERM_FIELDS = ("estimate", "se", "lower", "upper")


@dataclass
class Columns:
    """`values` are keyed by field and term, and `status` by term; the test's term is "".

    The test of a single term has its status under `keys.part("test", term)`, and the covariance of
    two tested terms is under "covariance" and `keys.pair`.

    Other numbers to average have the field "extra", or "further" if only a measure that asks for
    them does. A replicate in `lost` is absent everywhere. With interim looks these answers are
    for the study's first α, and `stops` has those for its others.
    """

    size: int
    values: dict[tuple[str, str], Floats] = field(default_factory=dict)
    status: dict[str, Codes] = field(default_factory=dict)
    warnings: dict[str, Flags] = field(default_factory=dict)
    lost: dict[int, Fault] = field(default_factory=dict)
    reference: Reference | None = None
    levels: dict[str, float] = field(default_factory=dict)
    floors: dict[Floor, Flags] = field(default_factory=dict)
    stops: dict[float, "Columns"] = field(default_factory=dict)

    @classmethod
    def of(cls, outcome: Outcome, size: int) -> "Columns":
        if not isinstance(outcome, Outcome):
            raise InputError(
                f"it returned a {type(outcome).__name__}. Return a fastsim.family.Outcome."
            )
        columns = cls(size, warnings=dict(outcome.warnings), lost=dict(outcome._lost))
        columns.floors.update(outcome._floors)
        columns.stops = {alpha: cls.of(other, size) for alpha, other in outcome._stops.items()}
        if outcome.test is not None:
            columns._take("", outcome.test, TEST_FIELDS)
            if outcome.test.p_value is None:
                columns.reference = outcome.test.reference
            if outcome.test._evidence is not None:
                columns.values["evidence", ""] = outcome.test._evidence
        for term, test in outcome.tests.items():
            single = Test(test.statistic, p_value=test._p_values(), status=test.status)
            columns._take(term, single, TEST_FIELDS, keys.part("test", term))
        for term, estimate in outcome.terms.items():
            columns._take(term, estimate, TERM_FIELDS)
            if estimate.level is not None:
                columns.levels[term] = estimate.level
        for name, extra in outcome.extras.items():
            columns.values["extra", name] = np.ascontiguousarray(extra, np.float64)
        columns.values.update((("further", name), x) for name, x in outcome._further.items())
        tables: tuple[dict[Any, Any], ...] = columns.values, columns.status, columns.warnings
        for array in (array for table in tables for array in table.values()):
            if array.shape != (size,):
                raise InputError(
                    f"its outcome holds an array of the shape {array.shape}. Give one value for "
                    f"each replicate of the block, which has {size:,}."
                )
        return columns

    def outcome(self) -> Outcome:
        """The inverse of `of`, for an adapter that has worked on columns."""
        get = self.values.get
        terms = {
            term: Estimate(
                **{name: get((name, term)) for name in TERM_FIELDS},
                status=self.status.get(term),
                level=self.levels.get(term),
            )
            for term in dict.fromkeys(term for name, term in self.values if name in TERM_FIELDS)
        }
        test = Test(
            get(("statistic", "")), self.reference, get(("p_value", "")), self.status.get("")
        )
        test._evidence = get(("evidence", ""))
        extras = {term: x for (name, term), x in self.values.items() if name == "extra"}
        tests = {
            term: Test(get(("statistic", term)), None, p, self.status.get(keys.part("test", term)))
            for (name, term), p in self.values.items()
            if name == "p_value" and term
        }
        outcome = Outcome(test, terms, extras, self.warnings, tests)
        if any(name == "covariance" for name, _ in self.values):
            pairs = [[("covariance", keys.pair(a, b)) for b in tests] for a in tests]
            blank = np.full(self.size, np.nan)
            outcome._covariance = lambda: np.array([[get(k, blank) for k in row] for row in pairs])
        outcome._lost, outcome._floors = self.lost, self.floors
        outcome._further = {name: x for (kind, name), x in self.values.items() if kind == "further"}
        return outcome

    def _take(self, term: str, part: Any, fields: Sequence[str], status: str = "") -> None:
        for name in fields:
            if (values := getattr(part, name)) is not None:
                self.values[name, term] = np.ascontiguousarray(values, np.float64)
        if part.status is not None:
            self.status[status or term] = part.status

    def resolve(self) -> "Columns":
        """Trade the reference distribution for p-values, and for `evidence`, which ranks them."""
        if self.reference is not None:
            statistic = self.values["statistic", ""]
            with np.errstate(all="ignore"):
                self.values["evidence", ""] = self.reference.evidence(statistic)
            self.values["p_value", ""] = Test(statistic, self.reference)._p_values()
            self.reference = None
        return self

    def rejects(self, alpha: float, term: str = "") -> Flags:
        """Of a method's test, or a term's. It has no meaning where that failed."""
        if (crossed := self.values.get(("further", keys.EFFICACY))) is not None:
            return np.asarray(crossed == 1)
        with np.errstate(all="ignore"):
            if term or self.reference is None:
                return self.values["p_value", term] <= alpha
            return self.reference.rejects(self.values["statistic", ""], alpha)

    def lose(self, faults: dict[int, Fault]) -> "Columns":
        """Blank the given replicates."""
        if faults:
            gone = np.zeros(self.size, bool)
            gone[list(faults)] = True
            self.values = {key: np.where(gone, ABSENT, x) for key, x in self.values.items()}
            self.status = {term: codes * ~gone for term, codes in self.status.items()}
            self.warnings = {text: flags & ~gone for text, flags in self.warnings.items()}
            self.lost = {**self.lost, **faults}
        return self

    def at(self, alpha: float) -> "Columns":
        """The answers at the stop for one of the study's α's after its first."""
        return self.stops.get(alpha, self)

    def take_troubles(self, block: Block) -> "Columns":
        """Lose the data sets that could not be drawn, and note the generator's warnings."""
        for columns in (self, *self.stops.values()):
            if lost := block._lost:
                columns.lose({k: fault for k, fault in lost.items() if k not in columns.lost})
            columns.warnings.update(block._warnings)
        return self

    def take_extent(self, block: Block) -> None:
        """What each trial has used, unless the method has a number of that name."""
        for name, values in block._extent.items():
            self.values.setdefault(("extra", name), np.asarray(values, float))

    def part(self, start: int, stop: int) -> "Columns":
        """Some of the replicates. A reference may differ by replicate, so it gives p-values."""
        if stop - start == self.size:
            return self
        self.resolve()
        return Columns(
            stop - start,
            {key: x[start:stop] for key, x in self.values.items()},
            {term: codes[start:stop] for term, codes in self.status.items()},
            {text: flags[start:stop] for text, flags in self.warnings.items()},
            {k - start: fault for k, fault in self.lost.items() if start <= k < stop},
            levels=self.levels,
            floors={floor: flags[start:stop] for floor, flags in self.floors.items()},
        )


def join(pieces: Sequence[Columns]) -> Columns:
    """Consecutive pieces as one."""
    if len(pieces) == 1:
        return pieces[0]

    def joined(name: str, filler: Any) -> dict[Any, Array]:
        tables = [(getattr(piece.resolve(), name), piece.size) for piece in pieces]
        return {
            key: np.concatenate([t[key] if key in t else np.full(n, filler) for t, n in tables])
            for key in dict.fromkeys(key for table, _ in tables for key in table)
        }

    whole = Columns(
        0, joined("values", ABSENT), joined("status", np.uint8(0)), joined("warnings", False)
    )
    whole.floors = joined("floors", False)
    whole.stops = {a: join([piece.stops[a] for piece in pieces]) for a in pieces[0].stops}
    for piece in pieces:
        whole.lost.update((whole.size + k, fault) for k, fault in piece.lost.items())
        whole.levels.update(piece.levels)
        whole.size += piece.size
    return whole
