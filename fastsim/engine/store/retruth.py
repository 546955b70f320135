"""Continuing a folder after a change of the true values, which are part of a scenario's key.

The scenario keeps the key and the `truth` that it has in the folder. The new values become its
estimands, so only what depends on them is tallied again.
"""

from collections.abc import Callable

from fastsim.core.streams import digest
from fastsim.engine.model import keys
from fastsim.engine.model.study import EVERY_METHOD, Estimand, ResolvedStudy, Scenario
from fastsim.engine.model.tally import Need
from fastsim.engine.model.terms import UNNAMED
from fastsim.engine.store.state import RunState
from fastsim.engine.store.witnesses import successor

_MOST_RETIREMENTS = 20


def _unnamed_term(new: ResolvedStudy, before: Scenario) -> str | None:
    """The name that unnamed estimates had. None if more than the truth differs."""
    source = "exact" if new.exact else new.seed
    for term in dict.fromkeys([UNNAMED, *before.truth]):
        key = digest(source, before.id, new.generator.version, before.truth, term)[:8].hex()
        for _ in range(_MOST_RETIREMENTS):
            if key == before.key:
                return term
            key = successor(key)
    return None


def keep_records(old: ResolvedStudy, new: ResolvedStudy, stored: Callable[[], RunState]) -> None:
    """Give `new` the keys of `old` wherever only the truth differs. `stored()` opens `old`."""

    def has_unnamed(before: Scenario, term: str) -> bool:
        tallies = (stored().total(before, Need(k)) for k, m in old.methods.items() if m.own)
        return any(keys.order(term) in tally.firsts for tally in tallies)

    if (old.seed, old.generator.version) != (new.seed, new.generator.version) and not new.exact:
        return
    held = {scenario.id: scenario for scenario in old.scenarios}
    for now in new.scenarios:
        before = held.get(now.id)
        if not before or before.key == now.key or (term := _unnamed_term(new, before)) is None:
            continue
        shared = {t: Estimand(None, "none") for t in before.truth.keys() - now.truth.keys()}
        changed = (t for t, value in now.truth.items() if value != before.truth.get(t))
        shared |= {t: Estimand(now.truth[t], "generator") for t in changed}
        shared |= now.estimands.get(EVERY_METHOD, {})
        if term != now.term and has_unnamed(before, term):
            # Only the default name tells for certain that an estimate had none of its own.
            if term != UNNAMED:
                continue
            shared[UNNAMED], now.term = now.estimand(EVERY_METHOD, now.term), UNNAMED
        now.key, now.truth = before.key, before.truth
        now.estimands = now.estimands | ({EVERY_METHOD: shared} if shared else {})
    new.note_changes()
