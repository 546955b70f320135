"""Continuing a folder in which users' code has the fingerprints of the first release.

A function keeps the one that the folder has for it. That release took no fingerprint of a class, so
the keys of its records hold none. Such a folder keeps those keys, and its manifest gains the
fingerprint that the class has when the run is first continued. From then on an edit is noticed.
"""

from msgspec.structs import replace

from fastsim.core.streams import digest
from fastsim.engine.model.study import Component, ResolvedStudy


def _is_unverified(was: Component, now: Component) -> bool:
    return not was.own and was.name == now.name and now.version.startswith(f"{was.version}, source")


def unverified(old: ResolvedStudy, new: ResolvedStudy) -> list[str]:
    """The classes of which the folder cannot tell whether they have changed."""
    pairs = [(old.methods[k], method) for k, method in new.methods.items() if k in old.methods]
    pairs.append((old.generator, new.generator))
    return sorted({now.name for was, now in pairs if _is_unverified(was, now)})


def _keep_fingerprints(old: ResolvedStudy, new: ResolvedStudy) -> None:
    def adopted(was: Component, now: Component) -> bool:
        if was.version == now.version or not (now.recipe and now.recipe.was_known_as(was.version)):
            return False
        now.version = was.version
        return True

    for label in old.methods.keys() & new.methods.keys():
        if adopted(old.methods[label], new.methods[label]):
            new.methods[label].set_key(label)
    if adopted(old.generator, new.generator):
        source = "exact" if new.exact else new.seed
        for s in new.scenarios:
            s.key = digest(source, s.id, new.generator.version, s.truth, s.term)[:8].hex()


def inherit_keys(old: ResolvedStudy, new: ResolvedStudy, recompute: bool) -> ResolvedStudy:
    """Give `new` the keys under which the folder holds the results of its users' code.

    Returns `old` as it would be had it taken the fingerprints.
    """

    def upgraded(was: Component, now: Component | None) -> Component:
        if now and _is_unverified(was, now) and not recompute:
            return replace(was, version=now.version, own=True)
        return was

    def continues(was: Component, now: Component) -> bool:
        same = (was.name, was.version) == (now.name, now.version)
        return same and now.own and now.version.startswith("revision")

    _keep_fingerprints(old, new)
    methods = {label: upgraded(was, new.methods.get(label)) for label, was in old.methods.items()}
    old = replace(old, generator=upgraded(old.generator, new.generator), methods=methods)
    for label, now in new.methods.items():
        if (was := old.methods.get(label)) and continues(was, now) and was.settings == now.settings:
            now.key = was.key
    if continues(old.generator, new.generator) and (old.seed, old.exact) == (new.seed, new.exact):
        held = {scenario.id: scenario for scenario in old.scenarios}
        for scenario in new.scenarios:
            if (before := held.get(scenario.id)) and before.truth == scenario.truth:
                scenario.key = before.key
    return old
