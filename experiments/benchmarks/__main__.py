"""Prints the benchmarks as Markdown: `python -m experiments.benchmarks [PART ...]`."""

import importlib
import platform
import sys
import warnings

from experiments.benchmarks import table
from fastsim._kernels import simd

PARTS = ("ordinal", "ordinal_trials", "multinomial", "binomial", "survival", "meta", "poisson")
PARTS += ("litters", "census", "paths", "engine", "storage", "grids", "cores", "files")


def main(parts: list[str]) -> None:
    if unknown := [name for name in parts if name not in PARTS]:
        sys.exit(f"There is no part '{unknown[0]}'. The parts are {', '.join(PARTS)}.")
    warnings.simplefilter("ignore", UserWarning)
    print(f"{platform.machine()}, Python {platform.python_version()}, {simd.current()} path")
    for name in parts or PARTS:
        part = importlib.import_module(f"experiments.benchmarks.{name}")
        print(f"\n### {name}\n", flush=True)
        for line in part.markdown() if hasattr(part, "markdown") else table.lines([*part.rows()]):
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
