"""The reader of data files: its cost beside pandas' own, and its growth with the rows."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.harness import Row, cpu_seconds
from fastsim.io import read_data

SMALL, LARGE = 20_000, 200_000


def survival_data(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": np.arange(size),
            "time": rng.exponential(300, size).round(4),
            "status": rng.integers(0, 2, size),
            "arm": rng.choice(["placebo", "low", "high"], size),
            "age": rng.uniform(20, 90, size).round(1),
        }
    )


def ns_per_row(path: Path, size: int) -> float:
    return cpu_seconds(lambda: read_data(path)) / size * 1e9


def bytes_per_row(path: Path, size: int) -> float:
    tracemalloc.start()
    try:
        read_data(path)
        return tracemalloc.get_traced_memory()[1] / size
    finally:
        tracemalloc.stop()


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large, german = (Path(folder, f"{name}.csv") for name in "abc")
        survival_data(SMALL).to_csv(small, index=False)
        survival_data(LARGE).to_csv(large, index=False)
        survival_data(LARGE).to_csv(german, index=False, sep=";", decimal=",")
        work, fewer = f"read a row of 5 cells, {LARGE:,} rows", f"the same, {SMALL:,} rows"
        ours = ns_per_row(large, LARGE)
        yield Row(
            work, ours, "pandas.read_csv", cpu_seconds(lambda: pd.read_csv(large)) / LARGE * 1e9
        )
        yield Row(work, ours, fewer, ns_per_row(small, SMALL), target=1.5, at_most=True)
        yield Row(f"{work}, decimal commas", ns_per_row(german, LARGE), "decimal points", ours)
        memory = bytes_per_row(large, LARGE), bytes_per_row(small, SMALL)
        yield Row(f"{work}, peak memory", memory[0], fewer, memory[1], 1.5, at_most=True, unit="B")
