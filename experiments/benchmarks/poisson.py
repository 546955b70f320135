"""The Poisson Z tests beside batched NumPy; then enumeration, other tests and larger designs."""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Row, cpu_seconds, engine_ns, peer_figures

Z_TESTS = {name: fs.method("poisson-trend", test=name) for name in ("means", "square-roots")}
EARTHQUAKES = {"n": [28, 31, 30], "mean": [2 / 28, 4 / 31, 7 / 30]}


def study(methods: dict[str, Any] = Z_TESTS, **parameters: Any) -> fs.Study:
    data = fs.generator("poisson", **(parameters or EARTHQUAKES))
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def rows() -> Iterator[Row]:
    ours = engine_ns(study(), 20_000_000)
    (theirs,) = peer_figures("poisson_numpy.py", 3_000_000)
    yield Row("both Poisson Z tests, 3 groups", ours, "NumPy", theirs, 3)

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
