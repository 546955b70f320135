"""The results of a shard, which has read only its own share of the folder."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from fastsim.engine.model.listing import Listing
from fastsim.engine.results.results import Results, file_notes
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.state import RunState


class ShardResults(Results):
    """Those of the whole folder, whose files of these `names` are read when they are first needed.

    They are added to `state`. `at_hand` is what can be shown without them. `complete` is None where
    only they can tell.
    """

    def __init__(
        self,
        at_hand: Results,
        state: RunState,
        folder: Path,
        names: Sequence[str],
        complete: bool | None,
    ) -> None:
        self._shown, self._begun, self._unread = at_hand, state, (folder.absolute(), names)
        self._measured, self._listings = at_hand._measured, at_hand._listings
        if complete is not None:
            self.complete = complete

    @cached_property
    def _state(self) -> RunState:  # type: ignore[override]
        Folder(self._unread[0]).refresh(self._begun, self._unread[1])
        return self._begun

    def _at_hand(self) -> Results:
        return self if "_state" in vars(self) else self._shown

    def _cautions(self) -> list[str]:
        return self._shown._cautions() if self._shown.complete else []

    def _trouble_lines(self, failures: bool = True) -> list[str]:
        return self._shown._trouble_lines(failures)


class OwnShare(Results):
    """What a shard prints while it has not seen the whole run."""

    def __init__(self, state: RunState, listings: Sequence[Listing], folder: Path) -> None:
        super().__init__(state, listings=listings)
        self._folder = folder

    def _partial(self) -> list[str]:
        return [
            *file_notes(self._state),
            "These results are partial, as a shard reads only its own share. For those of all "
            f"shards, run: fastsim summary {self._folder}",
        ]
