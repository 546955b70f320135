"""What a reader must be told about the true values of a study."""

from collections.abc import Callable

from fastsim.core.errors import unknown
from fastsim.display.records import Record
from fastsim.engine.model.study import ResolvedStudy


def truth_notes(study: ResolvedStudy, records: Callable[[], list[Record]]) -> list[str]:
    """A mistyped term would make bias and coverage vanish without a word."""
    stated = study.definition.get("truth")
    if not isinstance(stated, dict):
        return []
    terms = dict.fromkeys(r["term"] for r in records() if r["term"])
    return [f"[truth]: {unknown('term', t, terms)}" for t in stated if terms and t not in terms]
