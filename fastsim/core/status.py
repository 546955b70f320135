"""Why a replicate, or a fit, has no result."""

from enum import IntEnum
from typing import NamedTuple


class Status(IntEnum):
    """The same codes as csrc/base/status.h. Run folders store the label, never the number."""

    OK = 0
    GENERATION_FAILED = 1
    EXCEPTION = 2
    NON_FINITE = 3
    INVALID_P_VALUE = 4
    NOT_CONVERGED = 5
    SINGULAR = 6
    INFINITE_ESTIMATE = 7
    BOUNDARY = 8
    SEPARATION = 9
    EMPTY_CATEGORY = 10
    CROSSING = 11
    COLLINEAR = 12
    NO_EVENTS = 13
    MONOTONE_LIKELIHOOD = 14
    ZERO_CELL = 15
    UNIDENTIFIED = 16
    NO_VARIATION = 17
    TIME_LIMIT = 18
    CRASH = 19

    @property
    def label(self) -> str:
        words = self.name.lower().replace("_", " ")
        return words.replace("non finite", "non-finite output").replace("p value", "p-value")


class Fault(NamedTuple):
    """Why a whole replicate was lost. `kind` is the class of the exception, or another detail."""

    status: Status
    kind: str = ""
    message: str = ""
    traceback: str = ""

    @property
    def cause(self) -> str:
        return f"{self.status.label} ({self.kind})" if self.kind else self.status.label
