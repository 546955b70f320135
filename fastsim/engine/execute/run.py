"""A run from start to finish: the folder, the checks before any work, and the stored summary."""

import contextlib
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.display.progress import duration
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.recipes import functions_in
from fastsim.engine.execute.cost import check_exact_time
from fastsim.engine.execute.pool import Pool
from fastsim.engine.execute.recheck import Recheck
from fastsim.engine.execute.runner import Runner
from fastsim.engine.execute.shard_end import end_of_shard
from fastsim.engine.model.listing import Listing, listing_key
from fastsim.engine.model.software import software
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.summary import Measured
from fastsim.engine.results.results import Results, file_notes
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.parts import PartWriter
from fastsim.engine.store.reading import exists
from fastsim.engine.store.shares import Shard, Share, share_of
from fastsim.engine.store.state import RunState

MOST_SHARDS = 100_000


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The arguments of `Study.run`, and three that the command line sets.

    With `isolate`, code that asks for a process of its own gets it even with one worker. `tell` is
    given news of the run, and `warn` whatever calls for care.
    """

    out: str | os.PathLike[str] | None = None
    replicates: int | None = None
    seed: int | None = None
    workers: int | None = None
    shard: str | Shard | None = None
    exact: bool = False
    scheduler: str | None = None
    recompute: bool = False
    progress: bool | None = None
    isolate: bool = False
    tell: Callable[[str], None] = lambda text: None
    warn: Callable[[str], None] = lambda text: None


def run(definition: Definition, options: RunOptions) -> Results:
    began, shard = perf_counter(), _shard(options)
    study = definition.resolve(options.replicates, options.seed, options.exact)
    folder = None if options.out is None else Folder(options.out, options.warn)
    share = share_of(study, shard)
    with Pool(study, options.workers, options.scheduler, options.isolate) as pool:
        if study.exact:
            cpus = pool.workers * (shard[1] if shard else 1)
            check_exact_time(RunState(study), cpus, folder is not None)
        claimed, writer = False, None
        if folder:
            recheck = Recheck(folder, pool, options.warn)
            recheck.compare(options.recompute, shard is not None)
            claimed = folder.claim(study, options.recompute, shard is not None)
            state = folder.open(study, share)
            has_work = _has_work(state, share)
            writer = _writer(folder, state, share, recheck if has_work else None, options.warn)
            listings = _stored_listings(folder, _listings(definition, study), state, has_work)
            pool.start_afresh()
        else:
            state, listings = RunState(study), _listings(definition, study)
            state.writers = [software(study)]
        unread = folder.records() if folder and share else ()
        runner = Runner(state, pool, writer, shard, options.progress, unread)
        runner.execute(recheck.computed if folder and not shard else [])
    options.tell(
        f"Computed {runner.computed:,} {'data sets' if study.exact else 'replicates'} in "
        f"{duration(perf_counter() - began)} on {pool.workers} "
        f"worker{'s' * (pool.workers > 1)} ({simd.current()})."
    )
    ended: Results | RunState = state
    is_summarised = False
    if folder and writer and shard:
        written = [*writer.paths, *filter(None, [state.kept.path])]
        folder.note_read(state, written)
        if share:
            is_summarised = claimed and not has_work and exists(folder.summary)
            ended = end_of_shard(folder, state, share, listings, is_summarised, options.tell)
        else:
            folder.refresh(state, folder.names(state))
    if isinstance(results := ended, RunState):
        results = Results(results, _measured(definition, results, folder), listings)
    if folder and not claimed:
        options.tell(f"{folder.path} still holds the larger study, and its summary is of that.")
    elif folder and folder.is_still_claimed(study) and not is_summarised and results.complete:
        results._at_hand()._store_summary(folder)
    return results


def _has_work(state: RunState, share: Share | None) -> bool:
    return (
        bool(state.unfinished_shards(share.shards, [share.shard])) if share else not state.complete
    )


def _listings(definition: Definition, study: ResolvedStudy) -> list[Listing]:
    if not (definition.loader.scripts or any(True for _ in functions_in(definition.stated))):
        return []
    from fastsim.engine.define.listings import listings

    return listings(definition, study)


def _stored_listings(
    folder: Folder, listings: list[Listing], state: RunState, has_work: bool
) -> list[Listing]:
    """The folder's, with these added. A complete folder that cannot be written to is left alone."""
    if not listings:
        return []
    study, units = state.study, state.ledger.units
    begun = {unit[1].partition("/")[0] for unit, records in units.items() if records}
    parts = [m for m in study.methods.values() if m.key in begun] + [study.generator] * bool(begun)
    with contextlib.suppress(InputError):
        before = {listing_key(part.name, part.version) for part in parts}
        folder.note_code(listings, before, runs=has_work)
    return folder.code.read()


def _measured(
    definition: Definition, state: RunState, folder: Folder | None
) -> dict[str, Measured]:
    """Every complete run computes them anew, so no edit of a function goes unnoticed."""
    if not (definition.own_measures and state.study.keep_replicates and state.complete):
        return {}
    from fastsim.engine.results.own_measures import measure

    try:
        found = {name: measure(state, name, own) for name, own in definition.own_measures.items()}
    except InputError as error:
        if folder:
            error.args = (f"{error} The replicates are in {folder.path}, and are not drawn again.",)
        raise
    if folder:
        folder.measured.add(state.study, found)
    return found


def _writer(
    folder: Folder,
    state: RunState,
    share: Share | None,
    recheck: Recheck | None,
    warn: Callable[[str], None],
) -> PartWriter:
    """`recheck` is None where there is nothing to compute."""
    if recheck:
        folder.check_writable()
        recheck.deposit()
        folder.note_writers(software(state.study))
        state.writers = folder.writers()
    state.damaged = [path for path in state.damaged if path.suffix == ".part" or recheck]
    for note in file_notes(state):
        warn(note)
    folder.set_aside(state.damaged)
    state.damaged, state.unreadable = [], {}
    return PartWriter(folder.parts, state.ledger, share.mark if share else "")


def _shard(options: RunOptions) -> Shard | None:
    if (given := options.shard) is None:
        return None
    text = "/".join(map(str, given)) if isinstance(given, tuple | list) else given
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
    if not found or not int(found[1]) < int(found[2]) <= MOST_SHARDS:
        raise InputError(
            f"the shard cannot be {text}. Write I/N, where I counts from 0 to N - 1 and N is "
            f"at most {MOST_SHARDS:,}."
        )
    if options.out is None:
        raise InputError("a shard needs a folder to store its work in. Add --out DIR.")
    return int(found[1]), int(found[2])
