"""A chunk, the unit of work: as much of some spans of replicates as fits in its time."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from fastsim.core.arrays import Array
from fastsim.engine.evaluate.counting import Counter
from fastsim.engine.evaluate.evaluator import Session
from fastsim.engine.job import Case, Job
from fastsim.engine.model.tally import KEPT, Need, Tally
from fastsim.engine.store.ledger import aligned_size

CHUNK_SECONDS = 0.05
# A scenario of unknown cost starts with one replicate, and its blocks grow by this factor.
_GROWTH = 16
_MOST_KEPT = 1 << 16
_LANES = 8
_SLOWEST_IN_LANES = 0.25

_local = threading.local()

# Once glibc has freed a block this large, it keeps freed memory for reuse. Otherwise it returns
# each block's arrays to the system, and the next block pays a page fault for every 4 KB of them.
np.empty(1 << 23, np.uint8)


@dataclass(frozen=True)
class Span:
    """Replicates `start` to `stop - 1` of a scenario. `cost` is in seconds for each, if known."""

    case: Case
    start: int
    stop: int
    needs: tuple[Need, ...]
    cost: float | None = None

    @property
    def size(self) -> int:
        return self.stop - self.start


@dataclass
class Piece:
    """The tallies of one aligned range, and the first traceback of each method that raised."""

    key: str
    start: int
    size: int = 0
    tallies: dict[Need, Tally] = field(default_factory=dict)
    kept: dict[Need, list[dict[str, Array]]] = field(default_factory=dict)
    tracebacks: dict[str, str] = field(default_factory=dict)


@dataclass
class Done:
    """What a chunk did, the spans that it leaves, and each scenario's seconds per replicate."""

    pieces: list[Piece] = field(default_factory=list)
    left: list[Span] = field(default_factory=list)
    costs: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0
    number: int = 0


def affordable(job: Job, seconds: float, cost: float) -> int:
    """Replicates for this time. Kernels do a register of them for the price of one, so those get
    a whole register unless that could take seconds."""
    count = int(seconds / cost)
    return max(count, _LANES) if not job.runs_own_code and cost < _SLOWEST_IN_LANES else count


def run_chunk(
    job: Job,
    spans: Sequence[Span],
    seconds: float | None = None,
    announce: Callable[[Case, int, int], None] | None = None,
    singly: bool = False,
) -> Done:
    """Does one replicate at least. `announce` is told of each block before it is drawn.

    Spans that were cut by their known cost get time to spare, so that few are left unfinished.
    `singly` does all the spans, one replicate at a time.
    """
    began = perf_counter()
    seconds = seconds or CHUNK_SECONDS * (1 if spans[0].cost is None else 4)
    if singly:
        seconds = 1e9
        spans = [replace(s, start=k, stop=k + 1) for s in spans for k in range(s.start, s.stop)]
    done = Done()
    for span in spans:
        while span.size and (not done.pieces or perf_counter() < began + seconds):
            piece, cost = _run_piece(_session(job, span.case), span, began + seconds, announce)
            done.pieces.append(piece)
            done.costs[piece.key] = cost
            span = replace(span, start=span.start + piece.size, cost=cost)
        if span.size:
            done.left.append(span)
    done.seconds = perf_counter() - began
    return done


def _session(job: Job, case: Case) -> Session:
    """Each thread keeps its last scenario's tables, and no others."""
    session: Session | None = getattr(_local, "session", None)
    if session is None or session.job is not job or session.case.key != case.key:
        session = _local.session = Session(job, case)
    return session


def forget_session() -> None:
    _local.session = None


def _run_piece(
    session: Session, span: Span, deadline: float, announce: Callable[[Case, int, int], None] | None
) -> tuple[Piece, float]:
    """Grows one aligned range while time remains. Returns it with the last cost measured."""
    piece, cost = Piece(span.case.key, span.start), span.cost
    limit = aligned_size(span.start, span.stop)
    if any(need.level == KEPT for need in span.needs):
        limit = min(limit, _MOST_KEPT)
    while piece.size < limit:
        now = perf_counter()
        if cost is None:
            more = 1
        elif piece.size:
            more = min(int(max(deadline - now, 0) / cost), (_GROWTH - 1) * piece.size)
        else:
            more = affordable(session.job, max(deadline - now, 0), cost)
        goal = min(limit, 1 << (max(1, piece.size + more).bit_length() - 1))
        if goal <= piece.size:
            break
        before = piece.size
        while piece.size < goal:
            count = min(goal - piece.size, session.block_size)
            if announce:
                announce(span.case, span.start + piece.size, count)
            _run_block(session, span.needs, piece, count)
        latest = max(perf_counter() - now, 1e-9) / (goal - before)
        # A short remainder is mostly overhead, and says little about the cost of long stretches.
        short = cost is not None and (goal - before) * cost < CHUNK_SECONDS / 50
        cost = min(latest, cost) if cost and short and latest * (goal - before) < 0.005 else latest
    assert cost is not None
    return piece, cost


def _run_block(session: Session, needs: Sequence[Need], piece: Piece, count: int) -> None:
    first = piece.start + piece.size
    labels = dict.fromkeys(label for need in needs for label in need[:2] if isinstance(label, str))
    answers, weights = session.answers(first, count, labels)
    counter = Counter(answers, first, session.case.truth, weights)
    for need, tally in counter.tallies(need for need in needs if need.level != KEPT).items():
        piece.tallies[need] = piece.tallies[need] + tally if piece.size else tally
    for need in needs:
        if need.level == KEPT:
            piece.kept.setdefault(need, []).append(counter.kept(need.method))
    for label, columns in answers.items():
        for fault in columns.lost.values():
            if fault.traceback:
                piece.tracebacks.setdefault(label, fault.traceback)
    piece.size += count
