"""The usual job: a wide grid of scenarios with 5,000 replicates each, as whole commands.

Its peer is one scenario from the middle of the grid, with as many replicates as the whole grid.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import tomli_w

from experiments.benchmarks.harness import FASTSIM, Row, in_turn

REPLICATES = 5000


def steps(shifts: int = 50) -> dict[str, Any]:
    return {
        "data": {"generator": "latent-shift", "rows": 3, "columns": 4},
        "vary": {"n": list(range(10, 210, 5)), "shift": [k / shifts / 2 for k in range(shifts)]},
        "methods": {k: {"method": "step-test", "odds_ratio": k} for k in ("cumulative", "local")},
    }


DIRICHLET = {
    "data": {
        "generator": "dirichlet-multinomial",
        "sizes": 12,
        "intercepts": [-2, -2],
        "phi": 0.15,
    },
    "vary": {"n": list(range(20, 41, 2)), "slope": [k / 20 for k in range(11)]},
    "methods": {
        "wald": {"method": "multinomial-regression", "estimator": "dirichlet", "test": "wald"}
    },
}
LOG_RANK = {
    "data": {"generator": "exponential-survival", "dropout": 0.2},
    "vary": {"n": list(range(50, 151, 10)), "effect": [k / 20 for k in range(11)]},
    "methods": {"logrank": {"method": "logrank"}},
}


def write(path: Path, study: dict[str, Any], replicates: int = REPLICATES) -> Path:
    path.write_text(tomli_w.dumps({"replicates": replicates, "seed": 1, **study}))
    return path


def command(path: Path, workers: int, out: Path | None = None) -> Callable[[], None]:
    words = [*FASTSIM, "run", str(path), "--format", "csv", "--workers", str(workers)]

    def run() -> None:
        subprocess.run(
            [*words, *(["--out", str(out)] if out else [])], check=True, capture_output=True
        )
        if out:
            shutil.rmtree(out)

    return run


def children_cpu() -> float:
    return sum(os.times()[2:4])


def against_one_scenario(folder: Path, name: str, study: dict[str, Any]) -> Iterator[Row]:
    (n, first), (effect, second) = study["vary"].items()
    count = len(first) * len(second)
    middle = {n: [first[len(first) // 2]], effect: [second[len(second) // 2]]}
    grid = write(folder / "grid.toml", study)
    one = write(folder / "one.toml", study | {"vary": middle}, count * REPLICATES)
    works = command(one, 1), command(grid, 1), command(grid, 1, folder / "run")
    alone, wide, stored = in_turn(*works, repeats=5, clock=children_cpu)
    yield Row(f"{count:,} {name} scenarios, CPU", wide, "one scenario", alone, 2, True, "s")
    yield Row("the same with --out", stored, "one scenario", alone, 2.5, True, "s")


def on_two_workers(folder: Path, shifts: int, target: float, repeats: int) -> Iterator[Row]:
    """Two commands with half of the grid each show the most that this machine's cores can give."""
    grid = write(folder / "grid.toml", steps(shifts))
    half = command(write(folder / "half.toml", steps(shifts // 2)), 1)

    def halves() -> None:
        with ThreadPoolExecutor(2) as threads:
            for started in [threads.submit(half), threads.submit(half)]:
                started.result()

    works = command(grid, 2), command(grid, 1), halves
    two, one, apart = in_turn(*works, repeats=repeats, clock=time.perf_counter)
    work = f"{40 * shifts:,} step scenarios, two workers"
    yield Row(work, two, "one", one, target, unit="s")
    yield Row(work, two, "two commands, half each", apart, unit="s")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, study in ("step", steps()), ("Dirichlet", DIRICHLET), ("log-rank", LOG_RANK):
            yield from against_one_scenario(folder, title, study)
        yield from on_two_workers(folder, 50, 1, 9)
        yield from on_two_workers(folder, 500, 1.7, 5)
