"""What a study will cost, from a small pilot."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import msgspec

from fastsim.engine.define.definition import too_many
from fastsim.engine.execute.chunks import Chunk, ChunkResult, Span, Worker
from fastsim.engine.execute.failure_guard import FailureGuard
from fastsim.engine.execute.notices import Notices
from fastsim.engine.execute.pool import ending_programs, is_watched
from fastsim.engine.execute.progress import duration
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.store import parts
from fastsim.engine.store.state import RunState

_PILOT_SECONDS = 3.0
_MOST_PILOTS = 60
# The longest that an exact run may take: without a folder, and for each process with one.
_LONGEST_EXACT_SECONDS = 600, 86_400


@dataclass(frozen=True)
class Cost:
    """Of the missing replicates of one scenario. `piloted` is false where it is an average."""

    replicates: int
    seconds: float
    disk_bytes: int
    piloted: bool


def estimate(state: RunState, seconds: float = _PILOT_SECONDS) -> list[Cost]:
    """Times scenarios spread over the grid, until the time for the pilot is up.

    Faulty code or options raise here as they would in a run.
    """
    with ending_programs(state.study):
        return _estimate(state, seconds)


def _estimate(state: RunState, seconds: float) -> list[Cost]:
    study = state.study
    left = [
        sum(
            stop - start
            for start, stop, _ in state.gaps(s, dict.fromkeys(state.needs, study.size(s)))
        )
        if state.gaps(s)
        else 0
        for s in study.scenarios
    ]
    waiting = [k for k, count in enumerate(left) if count]
    # Multiples of the golden ratio fall evenly, and in step with no factor's period.
    order = sorted(waiting, key=lambda k: k * 0.6180339887498949 % 1)[:_MOST_PILOTS]
    worker, guard = _pilot(study), FailureGuard(study, [study.scenarios[k] for k in order])
    timed: dict[int, tuple[float, float, float]] = {}
    deadline = perf_counter() + seconds
    for k in order:
        if timed and perf_counter() > deadline:
            break
        scenario, turn = study.scenarios[k], seconds / len(order)
        result = worker(Chunk([Span(scenario, 0, study.size(scenario), state.all_needs)], turn))
        ranges, cost = result.ranges, result.costs[scenario.key]
        if result.left and result.replicates < 16:
            # A first call may only have been slow to import or to compile.
            result = worker(Chunk(result.left, turn))
            ranges, cost = ranges + result.ranges, result.last_cost
        for found in ranges:
            guard.watch(found)
        if study.needs_process:
            cost *= result.wall_seconds / result.seconds
        found = ranges[0]
        records = (((found.key, state.needs[need]), 0, 1, t) for need, t in found.tallies.items())
        kept = sum(x.nbytes for blocks in found.kept.values() for b in blocks for x in b.values())
        timed[k] = cost, len(parts.encode(records).text), kept / found.size
    guard.check()
    usual = [math.fsum(column) / len(timed) for column in zip(*timed.values(), strict=True)]
    manifest = len(msgspec.json.encode(study.stored())) * 2 // len(left)
    costs = []
    for k, count in enumerate(left):
        each, record, kept_bytes = timed.get(k, usual or (0, 0, 0))
        # The records of a range, then a summary about as large as one of them.
        disk = record * (count.bit_count() + 2) + kept_bytes * count + manifest
        costs.append(Cost(count, each * count, int(disk) if count else 0, k in timed))
    return costs


def _pilot(study: ResolvedStudy) -> Callable[[Chunk], ChunkResult]:
    if not is_watched(study):
        return Worker(study).run
    from fastsim.engine.execute.guard import Guard
    from fastsim.engine.execute.remote import PickledStudy

    return Guard(PickledStudy.of(study), Notices().tell).run


def check_exact_time(state: RunState, cpus: int, stored: bool) -> None:
    """Refuse an exact run that would take too long."""
    count = sum(map(state.study.size, state.study.scenarios))
    if count <= 100_000:
        return
    each, limit = (
        sum(c.seconds for c in estimate(state, 0.3)) / cpus,
        _LONGEST_EXACT_SECONDS[stored],
    )
    if each > limit:
        cure = "more shards would share that" if stored else "with --out the limit is a day"
        why = f"which would take about {duration(each)} (the limit is {duration(limit)}; {cure})"
        raise too_many(count, "this study", why)
