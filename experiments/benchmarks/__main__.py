"""Prints the benchmark table: `python -m experiments.benchmarks [PART ...]`."""

import importlib
import platform
import sys
import warnings

from experiments.benchmarks.harness import Row
from fastsim._kernels import simd

PARTS = ("ordinal", "multinomial", "binomial", "survival", "meta", "poisson")
PARTS += ("engine", "grids", "cores", "files")


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def line(row: Row) -> str:
    theirs = ratio = target = ""
    if row.theirs is not None:
        value = row.ours / row.theirs if row.at_most else row.theirs / row.ours
        theirs, ratio = f"{figure(row.theirs)} {row.unit}", figure(value)
        if row.target is not None:
            met = value <= row.target if row.at_most else value >= row.target
            target = f"{'≤' if row.at_most else '≥'} {row.target:g}{'' if met else ' MISSED'}"
    cells = [row.work, f"{figure(row.ours)} {row.unit}", row.peer, theirs, ratio, target]
    return "| " + " | ".join(cells) + " |"


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore", UserWarning)
    print(f"{platform.machine()}, Python {platform.python_version()}, {simd.current()} path\n")
    print("| work | fastsim | against | theirs | ratio | target |\n|---|--:|---|--:|--:|---|")
    for part in parts or PARTS:
        for row in importlib.import_module(f"experiments.benchmarks.{part}").rows():
            print(line(row), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
