"""Cox studies beside R's bare routines; then other methods, and how exact fits grow with size."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import HERE, Row, engine_ns, peer_figures

DESIGN = {"effect": 0.5, "covariate_effects": [-0.25], "dropout": 0.2, "horizon": 2, "width": 0.2}


def study(method: Any, n: int = 100, **changes: Any) -> fs.Study:
    data = fs.generator("exponential-survival", n=n, **DESIGN | changes)
    return fs.Study(data=data, methods={"timed": method}, replicates=16, seed=1)


def cox(ties: str) -> Any:
    return fs.method("cox", ties=ties, term="all")


def against_r() -> Iterator[Row]:
    figures = peer_figures("cox_study.R", 1000)
    peer = "R survival" if figures else "R with survival is not installed"
    for k, (ties, target) in enumerate([("efron", 40), ("discrete", 200)]):
        ours = engine_ns(HERE / f"cox-{ties}.toml", 50_000) / 1e3
        yield Row(f"cox-{ties}", ours, peer, figures[k] if figures else None, target, unit="µs")


def peak_megabytes(work: fs.Study) -> float:
    tracemalloc.start()
    work.run(replicates=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(ties: str) -> Iterator[Row]:
    small, large = study(cox(ties), 5000), study(cox(ties), 50_000)
    work, base = f"{ties} ties, ten times, 100,000 subjects", "10,000 subjects"
    times = engine_ns(large, 4) / 1e6, engine_ns(small, 40) / 1e6
    yield Row(work, times[0], base, times[1], 15, at_most=True, unit="ms")
    memory = peak_megabytes(large), peak_megabytes(small)
    yield Row(f"{work}: memory", memory[0], base, memory[1], 15, at_most=True, unit="MB")


def rows() -> Iterator[Row]:
    yield from against_r()
    for name, work, replicates in [
        ("Breslow ties", study(cox("breslow")), 20_000),
        ("marginal ties", study(cox("marginal")), 2000),
        ("no ties", study(cox("efron"), width=None), 20_000),
        ("Efron ties, 10 covariates", study(cox("efron"), covariate_effects=[0.1] * 9), 5000),
        ("log-rank", study(fs.method("logrank")), 50_000),
        ("Weibull fit", study(fs.method("parametric-survival"), width=None), 10_000),
    ]:
        yield Row(f"{name}, 200 subjects", engine_ns(work, replicates) / 1e3, unit="µs")
    yield from growth("discrete")
    yield from growth("marginal")
