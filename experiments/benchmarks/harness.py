"""Timing for the benchmarks. Times are CPU nanoseconds per replicate on one core."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import fastsim as fs

HERE = Path(__file__).parent
FASTSIM = [sys.executable, "-m", "fastsim"]
REPEATS = 3


@dataclass
class Row:
    """One line of the table. The ratio is `theirs / ours`, unless `at_most` turns it over.

    Where a peer is missing `theirs` is None, and `peer` says why.
    """

    work: str
    ours: float
    peer: str = ""
    theirs: float | None = None
    target: float | None = None
    at_most: bool = False
    unit: str = "ns"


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


def engine_ns(study: fs.Study | Path | str, replicates: int) -> float:
    """A whole run through the engine with one worker, over its replicates in all scenarios."""
    loaded = study if isinstance(study, fs.Study) else fs.Study.from_file(study)
    loaded.run(replicates=16, workers=1)
    seconds = cpu_seconds(lambda: loaded.run(replicates=replicates, workers=1))
    return seconds / (replicates * len(loaded.scenarios)) * 1e9


def peer_figures(script: str, *arguments: object) -> list[float] | None:
    """Run a program in peers/ on one thread, and return the least of each number on its last line.

    None if it is an R program that cannot run, for want of R or of a package; R's own error shows.
    OpenBLAS is left to pick its best kernels.
    """
    program = shutil.which("Rscript") if script.endswith(".R") else sys.executable
    if program is None:
        return None
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    command = [program, str(HERE / "peers" / script), *map(str, arguments)]
    environment["OMP_NUM_THREADS"] = "1"
    try:
        runs = [
            subprocess.check_output(command, text=True, env=environment) for _ in range(REPEATS)
        ]
    except subprocess.CalledProcessError:
        if not script.endswith(".R"):
            raise
        return None
    columns = zip(*(map(float, run.splitlines()[-1].split()) for run in runs), strict=True)
    return [min(column) for column in columns]
