"""The main job on each SIMD path that this machine has, beside NumPy and Numba.

The peers use the widest instructions that they can, whichever path fastsim is held to.
"""

from collections.abc import Iterator
from functools import partial

from experiments.benchmarks import table
from experiments.benchmarks.harness import Program, Row, alternate, engine_ns
from fastsim._kernels import simd

TIMES_NUMPY = {"avx2": 60, "avx512": 120}
PEERS = [
    Program("NumPy", "step_study_numpy.py", [10_000]),
    Program("Numba", "step_study_numba.py", [20_000]),
]


def on_path(path: str) -> float:
    usual = simd.current()
    simd.use(path)
    try:
        return engine_ns("step-detection", 300_000, repeats=2)
    finally:
        simd.use(usual)


def markdown() -> Iterator[str]:
    paths = simd.available()
    times, (numpy, numba) = alternate([partial(on_path, path) for path in paths], PEERS)
    rows = [
        Row(
            f"step detection, {path}",
            ours,
            numpy.name,
            numpy.time,
            TIMES_NUMPY.get(path),
            compiled=[numba],
        )
        for path, ours in zip(paths, times, strict=True)
    ]
    yield from table.lines(rows)
    for path in simd.NAMES[len(paths) :]:
        target = f"{TIMES_NUMPY[path]} times NumPy"
        yield f"\nThis machine lacks the {path} path, so its target of {target} was not measured."
