"""Studies beside R's bare routines and compiled peers; other methods; how exact fits grow."""

import math
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import HERE, Program, Row, alternate, engine_ns, race

DESIGN = {"effect": 0.5, "covariate_effects": [-0.25], "dropout": 0.2, "horizon": 2, "width": 0.2}


def study(method: Any, n: int = 100, **changes: Any) -> fs.Study:
    data = fs.generator("exponential-survival", n=n, **DESIGN | changes)
    return fs.Study(data=data, methods={"timed": method}, replicates=16, seed=1)


def cox(ties: str) -> Any:
    return fs.method("cox", ties=ties, term="all")


def r(work: str, replicates: int, target: float | None = None) -> Program:
    arguments = [replicates, 200, work]
    return Program(
        "R survival", "cox_study.R", arguments, unit="µs", target=target, checked=replicates
    )


def numba(script: str, *arguments: Any, **goals: float) -> Program:
    """The last argument is the number of replicates."""
    return Program("Numba", script, arguments, unit="µs", checked=arguments[-1], **goals)


def against_peers() -> Iterator[Row]:
    """rpact's trial is of the same size, but ends at its 140th event, so its rate differs."""
    rpact = Program("rpact", "logrank_rpact.R", [2000], unit="µs")
    logrank, others = fs.method("logrank"), "survival_numba.py"
    for work, timed, replicates, usual, compiled in [
        (
            "log-rank, untied",
            study(logrank, width=None, covariate_effects=[]),
            200_000,
            r("logrank", 1000),
            [numba("logrank_numba.py", 150_000, target=1.2, aim=2), rpact],
        ),
        (
            "log-rank, ten times",
            study(logrank, covariate_effects=[]),
            200_000,
            r("logrank-tied", 1000),
            [numba(others, "logrank-tied", 150_000)],
        ),
        (
            "Cox, untied",
            study(cox("efron"), width=None),
            80_000,
            r("untied", 500),
            [numba(others, "untied", 40_000)],
        ),
        (
            "Cox, Efron ties",
            HERE / "cox-efron.toml",
            80_000,
            r("efron", 500, target=40),
            [numba("cox_numba.py", 50_000, target=1.6, aim=3)],
        ),
        (
            "Cox, discrete ties",
            HERE / "cox-discrete.toml",
            15_000,
            r("exact", 100, target=200),
            [numba(others, "discrete", 5000)],
        ),
    ]:
        work += ", 200 subjects"
        yield race(work, timed, replicates, usual=usual, compiled=compiled, unit="µs")


def three_looks() -> Row:
    """rpact's design: one side at 0.025, O'Brien and Fleming's own bounds, and 140 events."""
    design = {"n": 100, "effect": 0.5, "dropout": 0.2, "accrual": 1, "events": 140}
    bounds = [2.004036 * math.sqrt(3 / look) for look in (1, 2, 3)]
    method = fs.method("logrank", alternative="greater", looks=[1 / 3, 2 / 3, 1], bounds=bounds)
    data = fs.generator("exponential-survival", **design)
    timed = fs.Study(data=data, methods={"timed": method}, alpha=0.025, replicates=16, seed=1)
    rpact = Program(
        "rpact", "logrank_rpact.R", [5000, 200, 3], unit="µs", target=15, aim=30, checked=5000
    )
    return race("log-rank, three looks, 200 subjects", timed, 100_000, compiled=[rpact], unit="µs")


def beside_logrank() -> Iterator[Row]:
    """At this effect about a fifth of MaxCombo's decisions need its integral."""
    methods = {
        "log-rank": fs.method("logrank"),
        "MaxCombo": fs.method("maxcombo"),
        "G(0, 1)": fs.method("logrank", gamma=1),
        "restricted mean": fs.method("rmst", at=1.5),
    }
    studies = [study(m, width=None, covariate_effects=[], effect=0.35) for m in methods.values()]
    works = [partial(engine_ns, each, 100_000, repeats=1) for each in studies]
    (plain, *times), _ = alternate(works, [], "µs")
    for name, time in zip([*methods][1:], times, strict=True):
        most = 4 if name == "MaxCombo" else None
        yield Row(f"{name}, 200 subjects", time, "log-rank", plain, most, at_most=True, unit="µs")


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
    yield from against_peers()
    yield three_looks()
    yield from beside_logrank()
    for name, work, replicates in [
        ("Breslow ties", study(cox("breslow")), 20_000),
        ("marginal ties", study(cox("marginal")), 5000),
        ("Efron ties, 10 covariates", study(cox("efron"), covariate_effects=[0.1] * 9), 5000),
        ("Weibull fit", study(fs.method("parametric-survival"), width=None), 10_000),
    ]:
        yield Row(f"{name}, 200 subjects", engine_ns(work, replicates) / 1e3, unit="µs")
    yield from growth("discrete")
    yield from growth("marginal")
