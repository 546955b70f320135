"""How a study contradicts the one that a folder holds."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from fastsim.engine.model.study import Component, ResolvedStudy, Scenario


def conflicts(
    old: ResolvedStudy, new: ResolvedStudy, has_results: Callable[[str | None], bool]
) -> list[str]:
    """More or fewer levels, methods or replicates are no contradiction; a change to one is.

    `has_results(method)` tells whether the folder holds a valid outcome of that method, or with
    None of any. What never gave one may be changed freely.
    """
    found = list(dict.fromkeys(_of_data(old, new)))
    if found and not has_results(None):
        found = []
    for label in old.methods.keys() & new.methods.keys():
        was, now = old.methods[label], new.methods[label]
        if was.key != now.key and has_results(label):
            changes = [*_of_code(was, now), *_of_values(was.settings, now.settings)]
            found += [f"method '{label}': {change}" for change in changes or ["its term changed"]]
    return sorted(found) if len(found) < 8 else [*sorted(found)[:7], f"and {len(found) - 7:,} more"]


def _of_code(was: Component, now: Component) -> Iterator[str]:
    if was.name != now.name:
        yield f"was '{was.name}' and is now '{now.name}'"
    elif was.version != now.version and was.own:
        what = "class" if was.version.startswith("revision") else "function"
        yield f"the {what} '{now.name}' changed (from {was.version} to {now.version})"
    elif was.version != now.version:
        yield f"'{now.name}' was {was.version}, and this release of fastsim has {now.version}"


def _of_values(was: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    def shown(values: Mapping[str, Any], name: str) -> str:
        text = repr(values[name]) if name in values else "its default"
        return text if len(text) <= 200 else f"{text[:197]}..."

    for name in sorted(was.keys() | now.keys()):
        if was.get(name) != now.get(name):
            yield f"'{name}' was {shown(was, name)} and is now {shown(now, name)}"


def _of_data(old: ResolvedStudy, new: ResolvedStudy) -> Iterator[str]:
    if old.exact != new.exact:
        yield "one run is exact and the other simulated"
    elif old.seed != new.seed and not new.exact:
        yield f"the seed was {old.seed} and is now {new.seed}"
    if changes := list(_of_code(old.generator, new.generator)):
        yield f"the generator: {changes[0]}"
        return
    varied = {name for study in (old, new) for s in study.shown for name in s.parameters}
    fixed = [{k: v for k, v in d.generator.settings.items() if k not in varied} for d in (old, new)]
    if changes := list(_of_values(*fixed)):
        yield from (f"[data]: {change}" for change in changes)
        return
    by_id = {scenario.id: scenario for scenario in old.shown}
    by_labels = {frozenset(scenario.labels.items()): scenario for scenario in old.shown}
    for now in new.shown:
        was = by_id.get(now.id) or by_labels.get(frozenset(now.labels.items()))
        if was is not None and was.id != now.id:
            changes = list(_of_values(was.parameters, now.parameters))
            yield from (f"scenario {now.name}: {change}" for change in changes)
    if set(old.factors) != set(new.factors) and not any(s.id in by_id for s in new.shown):
        factors = [", ".join(study.factors) or "none" for study in (old, new)]
        yield f"the factors were ({factors[0]}) and are now ({factors[1]})"


def rivalries(a: ResolvedStudy, b: ResolvedStudy) -> list[str]:
    """The conflicts of two studies of which neither follows the other, so their truths count."""

    def truths(scenario: Scenario) -> dict[str, float | None]:
        return scenario.truth | {
            f"{term}' in '{method}" if method else term: estimand.value
            for method, own in scenario.estimands.items()
            for term, estimand in own.items()
            if not method or (estimand.source == "stated" and method in shared)
        }

    held, shared = {s.id: s for s in a.scenarios}, a.methods.keys() & b.methods.keys()
    pairs = ((held[s.id], s) for s in b.scenarios if s.id in held)
    changes = (change for pair in pairs for change in _of_values(*map(truths, pair)))
    return conflicts(a, b, lambda method: True) or [f"the truth of {c}" for c in islice(changes, 1)]


def covers(old: ResolvedStudy, new: ResolvedStudy) -> bool:
    """Whether `old` asks for all that `new` does."""
    return (
        (old.replicates >= new.replicates or old.exact)
        and old.target_mcse == new.target_mcse
        and set(old.needs().values()) >= set(new.needs().values())
        and {s.key for s in old.scenarios} >= {s.key for s in new.scenarios}
    )
