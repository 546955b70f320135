"""Tallies that kept replicates can give, so that a changed truth or a new measure draws nothing."""

from collections.abc import Iterator

from fastsim.engine.evaluate.counting import Counter
from fastsim.engine.evaluate.kept_columns import from_kept
from fastsim.engine.execute.chunks import RangeResult, Span
from fastsim.engine.model.ranges import aligned_ranges, cut_at_multiples
from fastsim.engine.model.tally import KEPT, Need
from fastsim.engine.store.kept import WINDOW
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.state import RunState


def _units(state: RunState, span: Span) -> dict[str, Unit]:
    labels = (label for need in span.needs for label in need[:2] if label is not None)
    return {label: state.unit(span.scenario, Need(label, None, KEPT)) for label in labels}


def is_kept(state: RunState, span: Span) -> bool:
    if not state.follow_from_kept(span.needs):
        return False
    size = state.study.size(span.scenario)
    gaps = (gap for unit in _units(state, span).values() for gap in state.kept.gaps(unit, size))
    return not any(start < span.stop and stop > span.start for start, stop in gaps)


def tallied(state: RunState, span: Span) -> Iterator[RangeResult]:
    for window in cut_at_multiples(span.start, span.stop, WINDOW):
        for start, stop in aligned_ranges(*window):
            answers = {
                label: from_kept(state.kept.read(unit, start, stop), stop - start)
                for label, unit in _units(state, span).items()
            }
            counter = Counter(state.study, answers, start, [slice(0, stop - start)], span.scenario)
            (tallies,) = counter.tallies(span.needs)
            yield RangeResult(span.scenario.key, start, stop - start, tallies, {}, {})
