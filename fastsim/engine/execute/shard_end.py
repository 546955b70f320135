"""The end of a shard: finding out, with little reading, whether the whole run is complete."""

import random
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from fastsim.engine.model.listing import Listing
from fastsim.engine.results.kept_measures import summary_reads_kept
from fastsim.engine.results.results import Results
from fastsim.engine.results.shard import OwnShare, ShardResults
from fastsim.engine.store import kept
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.shares import Share, marked, overlapping
from fastsim.engine.store.state import RunState
from fastsim.engine.store.totals import Totals


def end_of_shard(
    folder: Folder,
    state: RunState,
    share: Share,
    listings: Sequence[Listing],
    is_summarised: bool,
    tell: Callable[[str], None],
) -> Results | RunState:
    """Its results, or else the state of the whole folder, where that had to be read.

    `is_summarised` says that the folder had its summary, and that the shard has added nothing.
    """
    study, totals = state.study, Totals(folder, state, share)
    found = None if state.unfinished_shards(share.shards, [share.shard]) else totals.add_own()
    names = folder.names(state)
    records = found and totals.records(found)

    def summed(keep: bool) -> RunState:
        whole = RunState(replace(study, keep_replicates=keep), folder.parts)
        whole.writers = folder.writers()
        for record in records or ():
            whole.record(*record)
        return whole

    kept_names = [name for name in names if name.endswith(kept.SUFFIX)]
    if records and not summary_reads_kept(study, (tally for *_, tally in records)):
        results = Results(summed(keep=False), listings=listings)
        return ShardResults(results, summed(study.keep_replicates), folder.path, kept_names, True)
    if is_summarised or not _are_done(folder, state, share, totals.unheard_of(), names):
        own = OwnShare(state, listings, folder.path)
        complete = (True if records else None) if is_summarised else False
        return ShardResults(own, state, folder.path, names, complete)
    tell("The other shards seem done, so this one reads their work for the summary.")
    whole = summed(study.keep_replicates)
    folder.refresh(whole, kept_names if records else names)
    if not whole.complete:
        totals.forget(whole.unfinished_shards(share.shards))
    return whole


def _are_done(
    folder: Folder, own: RunState, share: Share, shards: list[int], names: list[str]
) -> bool:
    """A shard with no totals may be done all the same: by an earlier run, or just before a kill.

    They are tried in growing groups: first those that have no file, and otherwise in no order, so
    that one that is not done soon turns up.
    """
    state, count = RunState(own.study, folder.parts), 1
    random.Random(share.shard).shuffle(shards)
    begun = set(map(marked, names))
    shards.sort(key=lambda k: Share(k, *share[1:]) in begun)
    while group := shards[:count]:
        shares = [share._replace(shard=k) for k in group]
        folder.refresh(state, overlapping(names, own.study, shares))
        if state.unfinished_shards(share.shards, group):
            return False
        shards, count = shards[count:], 2 * count
    return True
