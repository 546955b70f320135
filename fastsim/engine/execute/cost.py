"""What a study will cost, from a small pilot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import msgspec

from fastsim.engine.execute.chunks import Span, forget_session, run_chunk
from fastsim.engine.execute.failure_guard import Alarm
from fastsim.engine.job import Case, Job
from fastsim.engine.store.parts import encoded_row
from fastsim.engine.store.state import Work

_PILOT_SECONDS = 3.0
_MOST_PILOTS = 60


@dataclass(frozen=True)
class Cost:
    """Of the missing replicates of one scenario. `piloted` is false where it is an average."""

    replicates: int
    seconds: float
    disk_bytes: int
    piloted: bool


def estimate(
    work: Work, job: Job, cases: Sequence[Case], seconds: float = _PILOT_SECONDS
) -> list[Cost]:
    """Times scenarios spread over the grid, until the time for the pilot is up."""
    design = work.design
    left = [
        sum(
            stop - start
            for start, stop, _ in work.gaps(s, dict.fromkeys(work.needs, design.size(s)))
        )
        if work.gaps(s)
        else 0
        for s in design.scenarios
    ]
    waiting = [k for k, count in enumerate(left) if count]
    # Multiples of the golden ratio fall evenly, and in step with no factor's period.
    order = sorted(waiting, key=lambda k: k * 0.6180339887498949 % 1)[:_MOST_PILOTS]
    alarm = Alarm(job, {cases[k].key: cases[k].name for k in order})
    timed: dict[int, tuple[float, float, float]] = {}
    deadline = perf_counter() + seconds
    for k in order:
        if timed and perf_counter() > deadline:
            break
        span = Span(cases[k], 0, design.size(design.scenarios[k]), tuple(work.needs))
        done = run_chunk(job, [span], min(0.1, seconds / len(order)))
        if done.left and sum(piece.size for piece in done.pieces) < 16:
            # A first call may only have been slow to import or to compile.
            again = run_chunk(job, done.left, min(0.1, seconds / len(order)))
            done.costs, done.pieces = again.costs, done.pieces + again.pieces
        for piece in done.pieces:
            alarm.watch(piece)
        piece = done.pieces[0]
        rows = [encoded_row((piece.key, work.needs[n]), 0, 1, t) for n, t in piece.tallies.items()]
        kept = sum(x.nbytes for blocks in piece.kept.values() for b in blocks for x in b.values())
        each = done.costs[piece.key] if done.left else done.seconds / span.size
        timed[k] = each, len(msgspec.json.encode(rows)), kept / piece.size
    forget_session()
    alarm.check()
    usual = [math.fsum(column) / len(timed) for column in zip(*timed.values(), strict=True)]
    manifest = len(msgspec.json.encode(design)) * 2 // len(left)
    costs = []
    for k, count in enumerate(left):
        each, record, kept_bytes = timed.get(k, usual or (0, 0, 0))
        # The records of a range, then a summary about as large as one of them.
        disk = record * (count.bit_count() + 2) + kept_bytes * count + manifest
        costs.append(Cost(count, each * count, int(disk) if count else 0, k in timed))
    return costs
