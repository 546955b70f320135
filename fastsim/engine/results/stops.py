"""The kept replicates of methods with interim looks, whose trials stop elsewhere at each α."""

from collections.abc import Iterator, Mapping

from fastsim.core.arrays import Array
from fastsim.engine.model import keys
from fastsim.engine.results.kept_measures import Blocks, KeptReplicates

# Under the name of another α these are stored as floats.
_CODES = "status|", "lost|"


def at_stop(kept: KeptReplicates, stop: float | None) -> KeptReplicates:
    """As they are at one of the study's α's after its first, or with None at that one."""
    return kept if stop is None else _AtStop(kept, stop)


class _AtStop(KeptReplicates):
    def __init__(self, kept: KeptReplicates, stop: float) -> None:
        vars(self).update(vars(kept))
        self._kept, self._stop = kept, stop

    def blocks(self, scenario: str, method: str, *names: str) -> Blocks:
        if not self._state.study.methods[method].looks:
            return self._kept.blocks(scenario, method, *names)
        stored = self._kept.blocks(scenario, method, *(keys.at_stop(self._stop, n) for n in names))

        def renamed() -> Iterator[Mapping[str, Array]]:
            for block in stored():
                own = keys.by_stop(block).get(self._stop, {})
                codes = {k: x.astype("u1") for k, x in own.items() if k.startswith(_CODES)}
                yield {"replicate": block["replicate"], **own, **codes}

        return renamed
