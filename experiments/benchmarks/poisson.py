"""Poisson tests beside NumPy and Numba; then enumeration, other tests and larger designs."""

import math
from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, cpu_seconds, engine_ns, race

Z_TESTS = {name: fs.method("poisson-trend", test=name) for name in ("means", "square-roots")}
EARTHQUAKES = {"n": [28, 31, 30], "mean": [2 / 28, 4 / 31, 7 / 30]}
LOG_SCORES = [math.log(dose) for dose in (1, 2, 7, 20)]


def study(methods: dict[str, Any] = Z_TESTS, **parameters: Any) -> fs.Study:
    data = fs.generator("poisson", **(parameters or EARTHQUAKES))
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def numba(work: str, replicates: int) -> Program:
    return Program("Numba", "poisson_numba.py", [work, replicates], checked=replicates)


def against_peers() -> Iterator[Row]:
    yield race(
        "both Poisson Z tests, 3 groups",
        study(),
        10_000_000,
        usual=Program("NumPy", "poisson_numpy.py", [1_500_000], target=3, checked=1_500_000),
        compiled=[numba("z", 10_000_000)],
    )
    singles = study(
        {"timed": fs.method("poisson-dispersion")}, n=30, mean=[1] * 3, observations=True
    )
    work = "dispersion test, 3 groups of 30"
    yield race(work, singles, 300_000, compiled=[numba("dispersion", 500_000)])
    logs = study({"timed": fs.method("poisson-exact-trend")}, n=10, mean=1, scores=LOG_SCORES)
    work = "exact trend on 4 log scores, 999 random tables, no trend"
    yield race(work, logs, 10_000, compiled=[numba("exact", 50_000)], unit="µs")


def rows() -> Iterator[Row]:
    yield from against_peers()

    large = study(n=300, groups=3, mean=1)
    outcomes = large.run(exact=True, workers=1).summary()["replicates"].iloc[0]
    exact = cpu_seconds(lambda: large.run(exact=True, workers=1)) / outcomes * 1e9
    drawn = engine_ns(large, int(outcomes))
    yield Row("enumerated Poisson totals, 3 groups", exact, "drawn ones", drawn, 1, at_most=True)

    for groups in (30, 250, 2500):
        many = study(n=30, groups=groups, mean=0.15)
        yield Row(f"both Poisson Z tests, {groups} groups", engine_ns(many, 10_000_000 // groups))
    huge = study(n=10**12, groups=3, mean=1)
    yield Row("both Poisson Z tests, 3 groups of 10¹²", engine_ns(huge, 2_000_000))
    regression = study({"regression": fs.method("poisson-regression")})
    yield Row("Poisson regression, 3 groups", engine_ns(regression, 1_000_000))
    for events in (12, 1200, 12_000):
        exact_test = study({"exact": fs.method("poisson-exact-trend")}, n=events / 3, mean=[1] * 3)
        yield Row(f"exact Poisson trend test, {events:,} events", engine_ns(exact_test, 500_000))
