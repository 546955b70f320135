"""Timing for the benchmarks. Times are CPU time per replicate on one core.

A part is a module whose `rows()` yields `Row`s, or whose `markdown()` yields the lines of a table
of its own. `race` makes a row from a study and the programs in peers/ that do the same work:

    yield race(
        "Cox, Efron ties", HERE / "cox-efron.toml", 50_000, unit="µs",
        usual=Program("R's coxph.fit", "cox_study.R", [1000], unit="µs", target=40),
        compiled=[Program("Numba", "cox_numba.py", [50_000], unit="µs", target=1.6, aim=3)],
    )
"""

import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import fastsim as fs

HERE = Path(__file__).parent
FASTSIM = [sys.executable, "-m", "fastsim"]
REPEATS = 3
# A busy spell can outlast three turns of a race.
TURNS = 7
NANOSECONDS = {"ns": 1.0, "µs": 1e3, "ms": 1e6, "s": 1e9}


@dataclass
class Peer:
    """Another program's time, in its row's unit. If it did not run, `name` says why.

    `target` is the ratio that fastsim must reach, and `aim` the one that it hopes for.
    """

    name: str
    time: float | None
    target: float | None = None
    aim: float | None = None


@dataclass
class Row:
    """One piece of work. Each ratio is `theirs / ours`, unless `at_most` turns it over.

    `peer`, `theirs`, `target` and `aim` describe the usual peer, as the fields of a `Peer` do.
    The fastest of the `compiled` peers is printed beside it, and the others below.
    """

    work: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    target: float | None = None
    at_most: bool = False
    unit: str = "ns"
    _: KW_ONLY
    aim: float | None = None
    compiled: Sequence[Peer] = ()


class MissingPeerError(Exception):
    """R, an R package or a Python package that a peer needs is not installed."""


@dataclass
class Program:
    """A Python or R script in peers/, which times itself and runs on one thread.

    Its last line has the CPU time of a replicate in `unit`, as number `figure` from 0. It leaves
    out start-up and compilation, so a Numba peer calls its functions once before it starts the
    clock. `njit(cache=True)` spares the later runs the wait.

    If the line before that starts with the rejection rates of the study's tests, in the order of
    its summary, set `checked` to the number of replicates behind them. `race` then stops if they
    differ from fastsim's by more than chance allows.
    """

    name: str
    script: str
    arguments: Sequence[object] = ()
    _: KW_ONLY
    unit: str = "ns"
    figure: int = 0
    target: float | None = None
    aim: float | None = None
    checked: int = 0

    def lines(self) -> list[str]:
        """Run it once. OpenBLAS is left to pick its best kernels."""
        program = shutil.which("Rscript") if self.script.endswith(".R") else sys.executable
        if program is None:
            raise MissingPeerError("R is not installed")
        environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
        environment |= {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "NUMBA", "RAYON")}
        command = [program, str(HERE / "peers" / self.script), *map(str, self.arguments)]
        run = subprocess.run(command, capture_output=True, text=True, env=environment)
        if run.returncode:
            for sign in ("No module named ", "there is no package called "):
                if sign in run.stderr:
                    package = run.stderr.rpartition(sign)[2].split()[0].strip("'‘’")
                    raise MissingPeerError(f"{package} is not installed")
            raise RuntimeError(f"{self.script} failed:\n{run.stderr}")
        return run.stdout.splitlines()


def in_turn(
    *works: Callable[[], object], repeats: int, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The least time of each, run forwards and backwards so that a busy spell hits all alike."""
    least = [float("inf")] * len(works)
    for turn in range(repeats):
        for k, work in sorted(enumerate(works), reverse=turn % 2 == 1):
            start = clock()
            work()
            least[k] = min(least[k], clock() - start)
    return least


def cpu_seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The least CPU time of several runs: whatever else the machine does can only add to it."""
    return in_turn(work, repeats=repeats)[0]


def _loaded(study: fs.Study | Path | str) -> fs.Study:
    return study if isinstance(study, fs.Study) else fs.Study.from_file(study)


def engine_ns(study: fs.Study | Path | str, replicates: int, repeats: int = REPEATS) -> float:
    """A whole run through the engine with one worker, over its replicates in all scenarios."""
    loaded = _loaded(study)
    loaded.run(replicates=min(16, replicates), workers=1)
    seconds = cpu_seconds(lambda: loaded.run(replicates=replicates, workers=1), repeats)
    return seconds / (replicates * len(loaded.scenarios)) * 1e9


def alternate(
    ours: Sequence[Callable[[], float]],
    programs: Sequence[Program],
    unit: str = "ns",
    repeats: int = TURNS,
    check: Callable[[Program, list[str]], None] = lambda program, lines: None,
) -> tuple[list[float], list[Peer]]:
    """Run all of these in turn, `repeats` times over, and return the least time of each in `unit`.

    Each of `ours` times one run and returns nanoseconds. `check` sees each program's first output.
    """
    least = [math.inf] * len(ours)
    peers = [Peer(each.name, math.inf, each.target, each.aim) for each in programs]
    for turn in range(repeats):
        least = [min(t, work() / NANOSECONDS[unit]) for t, work in zip(least, ours, strict=True)]
        for program, peer in zip(programs, peers, strict=True):
            if peer.time is None:
                continue
            try:
                lines = program.lines()
            except MissingPeerError as error:
                peer.name, peer.time = f"{peer.name}: {error}", None
                continue
            if turn == 0:
                check(program, lines)
            taken = float(lines[-1].split()[program.figure]) * NANOSECONDS[program.unit]
            peer.time = min(peer.time, taken / NANOSECONDS[unit])
    return least, peers


def _check_rates(study: fs.Study, replicates: int, program: Program, lines: list[str]) -> None:
    """Five standard errors of the difference, and a little more for the rounding of the output."""
    if not program.checked:
        return
    summary = study.run(replicates=replicates, workers=1).summary()
    rates = summary["value"][summary["measure"] == "rejection_rate"].tolist()
    for ours, theirs in zip(rates, map(float, lines[-2].split()[: len(rates)]), strict=True):
        variance = ours * (1 - ours) * (1 / replicates + 1 / program.checked)
        if not abs(ours - theirs) <= 5 * math.sqrt(variance) + 1e-4:
            raise RuntimeError(f"{program.script} rejects {theirs:.4f}, and fastsim {ours:.4f}.")


def race(
    work: str,
    study: fs.Study | Path | str,
    replicates: int,
    *,
    usual: Program | None = None,
    compiled: Sequence[Program] = (),
    unit: str = "ns",
    repeats: int = TURNS,
) -> Row:
    """Alternate the study with its usual, interpreted peer and its compiled ones."""
    loaded = _loaded(study)
    (ours,), peers = alternate(
        [lambda: engine_ns(loaded, replicates, repeats=1)],
        [*compiled, usual] if usual else compiled,
        unit,
        repeats,
        lambda program, lines: _check_rates(loaded, replicates, program, lines),
    )
    peer = peers.pop() if usual else Peer("", None)
    return Row(
        work, ours, peer.name, peer.time, peer.target, unit=unit, aim=peer.aim, compiled=peers
    )


def peer_figures(script: str, *arguments: object) -> list[float] | None:
    """The least of each number on a program's last line, or None if it lacks R or a package."""
    try:
        runs = [Program(script, script, arguments).lines() for _ in range(REPEATS)]
    except MissingPeerError as error:
        print(f"{script}: {error}", file=sys.stderr)
        return None
    columns = zip(*(map(float, run[-1].split()) for run in runs), strict=True)
    return [min(column) for column in columns]
