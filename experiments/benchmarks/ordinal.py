"""The step-detection study beside its peers; then other shapes, totals and methods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import (
    Program,
    Row,
    alternate,
    cpu_seconds,
    engine_ns,
    peer_figures,
    race,
)

STEP_TESTS = {name: fs.method("step-test", odds_ratio=name) for name in ("cumulative", "local")}
CLASSICAL = [
    "pearson-chi-square",
    "likelihood-ratio-chi-square",
    "linear-by-linear",
    "kruskal-wallis",
    "jonckheere-terpstra",
    "cumulative-chi-square",
]


def study(methods: dict[str, Any] = STEP_TESTS, n: int = 40, **shape: float) -> fs.Study:
    data = fs.generator("latent-shift", n=n, **shape)
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def main_job() -> Iterator[Row]:
    usual = Program("NumPy", "step_study_numpy.py", [10_000], target=60)
    numba = Program("Numba", "step_study_numba.py", [20_000], target=10)
    yield race("step-detection", "step-detection", 500_000, usual=usual, compiled=[numba])
    usual = Program("R", "step_study.R", [500])
    yield race("the same", "step-detection", 500_000, usual=usual, repeats=1)


def shapes() -> Iterator[Row]:
    for rows, columns, replicates in [(2, 6, 10_000), (4, 5, 5000), (8, 8, 500)]:
        ours = engine_ns(study(rows=rows, columns=columns), 100 * replicates)
        figures = peer_figures("step_shapes.py", rows, columns, replicates)
        for peer, theirs in zip(["NumPy", "Numba"], figures, strict=True):
            yield Row(f"both step tests, {rows}×{columns}", ours, peer, theirs)
    for size, replicates in [(20, 5000), (32, 1000)]:
        large = study(n=200, rows=size, columns=size)
        yield Row(f"both step tests, {size}×{size}", engine_ns(large, replicates))


def uniform(kind: str, estimator: str) -> fs.Study:
    data = fs.generator("association", n=40, odds_ratio=kind, log_odds_ratio=0.5)
    method = fs.method("association-wald", model="uniform", odds_ratio=kind, estimator=estimator)
    return fs.Study(data=data, methods={estimator: method}, replicates=1000, seed=1)


def likelihoods() -> Iterator[Row]:
    for kind in ("cumulative", "local", "local-cumulative", "continuation"):
        runs = [partial(engine_ns, uniform(kind, name), 200_000, 1) for name in ("ml", "wls")]
        (ml, wls), _ = alternate(runs, [])
        yield Row(f"uniform {kind} ratios by ML, 3×4", ml, "by WLS", wls, 8, at_most=True)
    glm = Program("R's glm.fit", "association_glm.R", [2000], target=200)
    yield race("uniform local ratios by ML, 3×4", uniform("local", "ml"), 200_000, usual=glm)


def permutations() -> Iterator[Row]:
    """A run that keeps its p-values needs them in full. Others stop where no α can reject."""
    methods = {"permutation": fs.method("permutation-step-test", permutations=999)}
    null, shifted = study(methods), study(methods, shift=0.3)
    for name, each in (("no association", null), ("a shift of 0.3", shifted)):
        work = f"permutation step test, 999 permutations, {name}"
        yield Row(work, engine_ns(each, 2000) / 1000, unit="µs")
    kept = fs.Study(
        data=fs.generator("latent-shift", n=40),
        methods=methods,
        replicates=1000,
        seed=1,
        keep_replicates=True,
    )
    yield Row("one permutation of the step test, 3×4", engine_ns(kept, 1000) / 999)


def rows() -> Iterator[Row]:
    yield from main_job()
    yield from shapes()
    for n in (1000, 10**6, 10**12):
        yield Row(f"both step tests, 3×4, n = {n:,}", engine_ns(study(n=n), 1_000_000))

    small, tables = study(n=9), 220**3
    exact = cpu_seconds(lambda: small.run(exact=True, workers=1)) / tables * 1e9
    drawn = engine_ns(small, tables)
    yield Row("an enumerated table, 3×4", exact, "a drawn one", drawn, 1, at_most=True)

    yield from likelihoods()
    yield from permutations()
    classical = study({name: fs.method(name) for name in CLASSICAL})
    yield Row("all six classical tests, 3×4", engine_ns(classical, 1_000_000))
