"""The rows that one scenario gives to the summary, to the failures and to the warnings."""

from typing import Any

from msgspec import Struct

SUMMARY_COLUMNS = (
    *("method", "versus", "term", "measure", "alpha", "value", "mcse", "lower", "upper"),
    *("replicates", "failed", "verdict"),
)
FAILURE_COLUMNS = (
    *("method", "part", "term", "cause", "count", "attempted", "valid"),
    *("first_replicate", "message"),
)
WARNING_COLUMNS = ("method", "warning", "count", "attempted", "first_replicate")
# Follows the last two in an exact run.
PROBABILITY = "probability"

Row = tuple[Any, ...]


class ScenarioSummary(Struct, gc=False):
    """Rows have the columns above. `csv` is `rows` as text, each led by the scenario's columns.

    For an average over a prior, `attempted` has each method's replicates, and `levels` the nominal
    coverage of each method's terms.
    """

    rows: list[Row]
    failures: list[Row]
    warnings: list[Row]
    csv: str
    attempted: dict[str, int] = {}
    levels: dict[tuple[str, str | None], float] = {}


class Measured(Struct):
    """The rows of a user's own measure by scenario id, and each true value that it was given."""

    rows: dict[str, list[Row]]
    # A scenario's id, a method, a term and the value.
    truths: list[tuple[str, str, str, float | None]]
