"""What the engine itself costs: start-up, users' functions, storing, and growth."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import fastsim as fs
from experiments.benchmarks.harness import FASTSIM, HERE, Row, cpu_seconds, in_turn, peer_figures

N = 20


def peak_megabytes(*command: object) -> float:
    """Of a grandchild: a process starts with the peak of the one that forked it."""
    code = (
        "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, "
        "stdout=s.DEVNULL, stderr=s.DEVNULL); "
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    found = subprocess.check_output([sys.executable, "-c", code, *map(str, command)])
    return int(found) / (2**20 if sys.platform == "darwin" else 2**10)


def main_job() -> Iterator[Row]:
    def command(*words: str) -> Callable[[], object]:
        return lambda: subprocess.run(words, check=True, capture_output=True)

    imports = command(sys.executable, "-c", "import numpy, scipy.special, joblib")
    whole = command(*FASTSIM, "run", "step-detection")
    ours, theirs = (1e3 * t for t in in_turn(whole, imports, repeats=15, clock=time.perf_counter))
    yield Row("fastsim run step-detection", ours, "the imports", theirs, 1.5, True, "ms")

    study = fs.Study.from_file("step-detection")
    many, few = (
        peak_megabytes(*FASTSIM, "run", "step-detection", "--replicates", n) for n in (10**8, 10**5)
    )
    yield Row("memory, 10⁸ replicates", many, "10⁵ replicates + 20 MB", few + 20, 1, True, "MB")

    def stored() -> None:
        with tempfile.TemporaryDirectory() as folder:
            study.run(folder, replicates=4_000_000, workers=1)

    kept, lost = in_turn(
        stored,
        lambda: study.run(replicates=4_000_000, workers=1),
        repeats=3,
        clock=time.perf_counter,
    )
    yield Row("with a run folder", kept, "without", lost, 1.05, True, "s")

    solving = cpu_seconds(lambda: study.solve("n", workers=1))
    (baseline,) = peer_figures("step_study_numpy.py", 20_000)
    yield Row(
        "solve, four answers", solving, "NumPy, 9 × 10⁵ replicates", baseline * 9e-4, 1, unit="s"
    )


def draw(rng: np.random.Generator) -> Any:
    return rng.normal(0.5, 1, N)


def draw_block(rng: np.random.Generator, size: int) -> Any:
    return rng.normal(0.5, 1, (size, N))


def t_test(x: Any) -> dict[str, Any]:
    mean, se = x.mean(axis=-1), x.std(axis=-1, ddof=1) / N**0.5
    p_value = 2 * special.stdtr(N - 1, -abs(mean / se))
    limits = {"lower": mean - 2.093 * se, "upper": mean + 2.093 * se}
    return {"p_value": p_value, "estimate": mean, "se": se, **limits}


def own_code() -> Iterator[Row]:
    rng, count = np.random.default_rng(1), 20_000
    study = fs.Study(data=draw, methods={"t": t_test}, truth=0.5, replicates=count, seed=1)
    works = lambda: study.run(workers=1), lambda: [t_test(draw(rng)) for _ in range(count)]
    ours, bare = (t / count * 1e6 for t in in_turn(*works, repeats=5))
    yield Row("own functions", ours, "a bare loop + 10 µs", bare + 10, 1, True, "µs")

    blocks, size = 200, 4096
    functions = {"data": fs.vectorized(draw_block), "methods": {"t": fs.vectorized(t_test)}}
    whole = fs.Study(**functions, truth=0.5, replicates=blocks * size, seed=1)
    fastest = np.random.Generator(np.random.SFC64(1))

    def loop() -> None:
        for _ in range(blocks):
            t_test(draw_block(fastest, size))

    times = in_turn(lambda: whole.run(workers=1), loop, repeats=9)
    ours, bare = (t / (blocks * size) * 1e9 for t in times)
    yield Row("own vectorized functions", ours, "a bare loop", bare, 1.1, True)


def with_children() -> float:
    return time.process_time() + sum(os.times()[2:4])


def r_code() -> Iterator[Row]:
    """The CPU time of fastsim and of R together, less that of a short run, which is the start."""
    count, few, file = 20_000, 2000, HERE / "peers" / "own_functions.R"
    tables = fs.generator("latent-shift", n=100, columns=4)
    trials = fs.generator("exponential-survival", n=50)
    cases = {
        "R, a p-value from a table": (tables, "pearson"),
        "R, chisq.test": (tables, "chisq"),
        "R, t.test on a data frame": (trials, "welch"),
        "R, a generator and t.test": (f"{file}:draw", "welch"),
    }
    loops = peer_figures(file.name, count // 2)
    for (work, (data, name)), bare in zip(cases.items() if loops else (), loops or (), strict=True):
        study = fs.Study(data=data, methods={"r": f"{file}:{name}"}, replicates=1, seed=1)
        runs = (partial(study.run, replicates=n, workers=1) for n in (count + few, few))
        long, short = in_turn(*runs, repeats=3, clock=with_children)
        yield Row(
            work, (long - short) / count * 1e6, "a bare R loop + 30 µs", bare + 30, 1, True, "µs"
        )


def grid(folder: Path, scenarios: int, replicates: int) -> Path:
    shifts = [k / scenarios for k in range(scenarios)]
    path = folder / f"grid-{scenarios}.toml"
    path.write_text(
        f'replicates = {replicates}\nseed = 1\ndata = {{ generator = "latent-shift", n = 20, '
        f'columns = 4 }}\nvary.shift = {shifts}\nmethods.step.method = "step-test"\n'
    )
    return path


def cost_of(*arguments: object) -> tuple[float, float]:
    before = os.times()
    megabytes = peak_megabytes(*FASTSIM, *arguments)
    return sum(os.times()[2:4]) - sum(before[2:4]), megabytes


def growth() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        costs = {"scenarios": [], "shards": []}
        for count in (10_000, 1000):
            out = "--out", folder / f"grid-{count}", "--format", "csv"
            costs["scenarios"].append(cost_of("run", grid(folder, count, 1000), *out))
        study = fs.Study.from_file("step-detection")
        for count in (1000, 100):
            for k in range(count):
                study.run(folder / f"shards-{count}", replicates=1000 * count, shard=(k, count))
            costs["shards"].append(cost_of("summary", folder / f"shards-{count}"))
    for work, (whole, tenth) in zip(
        ("10,000 scenarios", "1,000 shards read"), costs.values(), strict=True
    ):
        for k, unit in enumerate(("s", "MB")):
            yield Row(work, whole[k], "a tenth as many", tenth[k], 10, True, unit)


def rows() -> Iterator[Row]:
    yield from main_job()
    yield from own_code()
    yield from r_code()
    yield from growth()
