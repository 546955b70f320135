"""How a run uses many cores, and what it costs on a busy machine.

The serial share of a run is the CPU time of the coordinating process, with all its threads, over
that of all processes. Workers are processes that share no lock, so nothing else is serial. It is
taken from reading the study file to the finished CSV, and leaves out the start of Python and the
imports. Amdahl's law then bounds the speed-up on 64 cores. That is a projection, not a measurement.

`python -m experiments.benchmarks.cores STUDY REPLICATES` prints the two times for one run.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import joblib

import fastsim as fs
from experiments.benchmarks import grids
from experiments.benchmarks.harness import FASTSIM, REPEATS, Row, engine_ns, in_turn

SECONDS = 10
STUDIES = {
    "ordinal": "step-detection",
    "multinomial": "overdispersion",
    "binomial": "beetle-tests",
    "survival": "tied-events",
    "meta-analysis": "meta-analysis",
    "Poisson": "poisson-trend",
}


def replicates_for(study: str, cpu_seconds: float) -> int:
    loaded, count = fs.Study.from_file(study), 256
    while (each := engine_ns(loaded, count) * len(loaded.scenarios) / 1e9) * count < 0.1:
        count *= 8
    return int(cpu_seconds / each)


def serial_share(title: str, study: object, replicates: int) -> Row:
    probe = [sys.executable, "-m", __name__, str(study), str(replicates)]
    runs = (subprocess.check_output(probe, text=True).split() for _ in range(REPEATS))
    own, workers = min((float(own), float(workers)) for own, workers in runs)
    share = own / (own + workers)
    bound = 1 / (share + (1 - share) / 64)
    work = f"serial CPU, {title} (projects to at most {bound:.0f}× on 64 cores)"
    return Row(work, own, "1% of all CPU", (own + workers) / 100, 1, True, "s")


def long_run() -> Row:
    replicates = replicates_for("step-detection", 2 * SECONDS)

    def commands(count: int, workers: int) -> None:
        words = ["run", "step-detection", "--replicates", replicates // count, "--workers", workers]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started = [subprocess.Popen([*FASTSIM, *map(str, words)], **quiet) for _ in range(count)]
        if any(process.wait() for process in started):
            raise RuntimeError("a run failed")

    works = lambda: commands(1, 2), lambda: commands(2, 1)
    together, apart = in_turn(*works, repeats=3, clock=time.perf_counter)
    return Row("a long run on two workers", together, "two processes", apart, 0.95, unit="s")


def on_a_busy_machine(study: str) -> Row:
    words = [*FASTSIM, "run", study, "--format", "csv", "--workers", "1"]

    def cpu() -> float:
        def run() -> None:
            subprocess.run(words, check=True, capture_output=True)

        return in_turn(run, repeats=3, clock=grids.children_cpu)[0]

    quiet = cpu()
    with ExitStack() as stack:
        spin = [sys.executable, "-c", "for _ in range(10**10): pass"]
        for _ in range(4 * joblib.cpu_count()):
            stack.callback(stack.enter_context(subprocess.Popen(spin)).kill)
        busy = cpu()
    return Row(f"{study}, CPU beside 4 busy processes a core", busy, "alone", quiet, 1.3, True, "s")


def rows() -> Iterator[Row]:
    yield long_run()
    for family, study in STUDIES.items():
        yield serial_share(family, study, replicates_for(study, 2 * SECONDS))
    with tempfile.TemporaryDirectory() as folder:
        grid = grids.write(Path(folder, "grid.toml"), grids.steps(1000))
        yield serial_share("40,000 step scenarios", grid, grids.REPLICATES)
    yield on_a_busy_machine("overdispersion")


if __name__ == "__main__":
    from joblib.externals.loky import get_reusable_executor

    warnings.simplefilter("ignore", UserWarning)
    # This imports the engine and the family.
    fs.Study.from_file(sys.argv[1] if sys.argv[1] in STUDIES.values() else "step-detection")
    began = time.process_time()
    fs.Study.from_file(sys.argv[1]).run(replicates=int(sys.argv[2]), workers=2)._csv()
    coordinator = time.process_time() - began
    # A child's time is counted once it has ended.
    get_reusable_executor(reuse=True).shutdown()
    print(coordinator, sum(os.times()[2:4]))
