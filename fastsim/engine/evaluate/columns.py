"""One method's answers on consecutive replicates, in one flat form whoever wrote the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fastsim.core.arrays import Array, Codes, Flags, Floats
from fastsim.core.distributions import Reference
from fastsim.core.outcome import Outcome
from fastsim.core.status import Status

TEST_FIELDS = ("statistic", "p_value")
TERM_FIELDS = ("estimate", "se", "lower", "upper")

# A NaN that stands for "not returned", as against a NaN that was returned. A column exists in a
# block only if some replicate fills it, so without this mark a count would depend on the blocks.
_ABSENT_BITS = 0x7FF8_0000_0000_AB5E
ABSENT: float = np.array(_ABSENT_BITS, np.uint64).view(np.float64).item()


def is_absent(values: Floats) -> Flags:
    return np.asarray(values.view(np.uint64) == _ABSENT_BITS)


class Fault(NamedTuple):
    """Why a whole replicate was lost. `kind` is the class of the exception, if there was one."""

    status: Status
    kind: str = ""
    message: str = ""
    traceback: str = ""

    @property
    def cause(self) -> str:
        return f"{self.status.label} ({self.kind})" if self.kind else self.status.label


@dataclass
class Columns:
    """`values` are keyed by field and term, and `status` by term; the test's term is "".

    Other numbers to average have the field "extra". A replicate in `lost` is absent everywhere.
    """

    size: int
    values: dict[tuple[str, str], Floats] = field(default_factory=dict)
    status: dict[str, Codes] = field(default_factory=dict)
    warnings: dict[str, Flags] = field(default_factory=dict)
    lost: dict[int, Fault] = field(default_factory=dict)
    reference: Reference | None = None
    levels: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, outcome: Outcome, size: int) -> "Columns":
        columns = cls(size, warnings=dict(outcome.warnings))
        if outcome.test is not None:
            columns._take("", outcome.test, TEST_FIELDS)
            if outcome.test.p_value is None:
                columns.reference = outcome.test.reference
        for term, estimate in outcome.terms.items():
            columns._take(term, estimate, TERM_FIELDS)
            if estimate.level is not None:
                columns.levels[term] = estimate.level
        for name, extra in outcome.extras.items():
            columns.values["extra", name] = np.ascontiguousarray(extra, np.float64)
        return columns

    def _take(self, term: str, part: Any, fields: Sequence[str]) -> None:
        for name in fields:
            if (values := getattr(part, name)) is not None:
                self.values[name, term] = np.ascontiguousarray(values, np.float64)
        if part.status is not None:
            self.status[term] = part.status

    def resolve(self) -> "Columns":
        """Trade the reference distribution for p-values, and for `evidence`, which ranks them."""
        if self.reference is not None:
            statistic = self.values["statistic", ""]
            with np.errstate(all="ignore"):
                p_value = self.reference.p_value(statistic)
                self.values["evidence", ""] = self.reference.evidence(statistic)
            self.values["p_value", ""] = np.where(np.isfinite(statistic), p_value, np.nan)
            self.reference = None
        return self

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

    def part(self, start: int, stop: int) -> "Columns":
        """Some of the replicates. Like `join`, it needs p-values and not a reference."""
        if stop - start == self.size:
            return self
        return Columns(
            stop - start,
            {key: x[start:stop] for key, x in self.values.items()},
            {term: codes[start:stop] for term, codes in self.status.items()},
            {text: flags[start:stop] for text, flags in self.warnings.items()},
            {k - start: fault for k, fault in self.lost.items() if start <= k < stop},
            levels=self.levels,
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
    for piece in pieces:
        whole.lost.update((whole.size + k, fault) for k, fault in piece.lost.items())
        whole.levels.update(piece.levels)
        whole.size += piece.size
    return whole
