"""The step-detection study beside its peers; then other shapes, totals and methods."""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Row, cpu_seconds, engine_ns, peer_figures

STEP_TESTS = {name: fs.method("step-test", odds_ratio=name) for name in ("cumulative", "local")}
CLASSICAL = [
    "pearson-chi-square",
    "likelihood-ratio-chi-square",
    "linear-by-linear",
    "kruskal-wallis",
    "jonckheere-terpstra",
    "cumulative-chi-square",
]


def study(methods: dict[str, Any] = STEP_TESTS, n: int = 40, **shape: int) -> fs.Study:
    data = fs.generator("latent-shift", n=n, **shape)
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def main_job() -> Iterator[Row]:
    ours = engine_ns("step-detection", 500_000)
    for peer, script, replicates, target in [
        ("NumPy", "step_study_numpy.py", 10_000, 60),
        ("Numba", "step_study_numba.py", 20_000, 10),
        ("R", "step_study.R", 500, None),
    ]:
        figures = peer_figures(script, replicates)
        name, theirs = (peer, figures[0]) if figures else (f"{peer} is not installed", None)
        yield Row("step-detection", ours, name, theirs, target)


def shapes() -> Iterator[Row]:
    for rows, columns, replicates in [(2, 6, 10_000), (4, 5, 5000), (8, 8, 500)]:
        ours = engine_ns(study(rows=rows, columns=columns), 100 * replicates)
        figures = peer_figures("step_shapes.py", rows, columns, replicates)
        for peer, theirs in zip(["NumPy", "Numba"], figures, strict=True):
            yield Row(f"both step tests, {rows}×{columns}", ours, peer, theirs)
    for size, replicates in [(20, 5000), (32, 1000)]:
        large = study(n=200, rows=size, columns=size)
        yield Row(f"both step tests, {size}×{size}", engine_ns(large, replicates))


def rows() -> Iterator[Row]:
    yield from main_job()
    yield from shapes()
    for n in (1000, 10**6, 10**12):
        yield Row(f"both step tests, 3×4, n = {n:,}", engine_ns(study(n=n), 1_000_000))

    small, tables = study(n=9), 220**3
    exact = cpu_seconds(lambda: small.run(exact=True, workers=1)) / tables * 1e9
    drawn = engine_ns(small, tables)
    yield Row("an enumerated table, 3×4", exact, "a drawn one", drawn, 1, at_most=True)

    permuted = study({"permutation": fs.method("permutation-step-test", permutations=999)})
    yield Row("one permutation of the step test, 3×4", engine_ns(permuted, 1000) / 999)
    classical = study({name: fs.method(name) for name in CLASSICAL})
    yield Row("all six classical tests, 3×4", engine_ns(classical, 1_000_000))
