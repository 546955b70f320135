"""Using a folder whose built-in methods have been revised since it was filled.

Results of two revisions never mix. But where such a method has nothing left to simulate, its stored
results can stand, under the revision that made them.
"""

from collections.abc import Callable

from msgspec.structs import replace

from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.store.state import RunState


def keep_finished(
    old: ResolvedStudy, new: ResolvedStudy, open_: Callable[[ResolvedStudy], RunState]
) -> list[str]:
    """Give `new` the folder's revisions if it needs no more of those methods. Returns notes."""
    revised = {
        label: replace(now, version=was.version, key=was.key)
        for label, now in new.methods.items()
        if (was := old.methods.get(label)) and not (was.own or now.own)
        if (was.name, was.settings) == (now.name, now.settings) and was.version != now.version
    }
    if not revised:
        return []
    state = open_(replace(new, methods=new.methods | revised))
    for scenario in new.scenarios:
        for _, _, needs in state.gaps(scenario):
            involved = any(need.method in revised or need.versus in revised for need in needs)
            # With a target, one gap that is filled may open another.
            if new.target_mcse or (involved and not state.follow_from_kept(needs)):
                return []
    notes = [
        f"results of '{method.name}' at {method.version}, and this release has "
        f"{new.methods[label].version}. They are kept; --recompute (recompute=True) replaces them."
        for label, method in revised.items()
    ]
    new.methods |= revised
    return list(dict.fromkeys(notes))
