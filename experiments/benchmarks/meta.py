"""DerSimonian-Laird beside NumPy and Numba; then other estimators, more studies and raw data."""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, engine_ns, race

VARIANCES = [0.01, 0.04, 0.03, 0.02, 0.01, 0.02, 0.03, 0.04, 0.02, 0.01]


def study(tau2: str, generator: str = "meta-effects", **parameters: Any) -> fs.Study:
    data = fs.generator(generator, effect=0.2, tau2=0.05, **parameters)
    methods = {tau2: fs.method("meta-pooled", tau2=tau2)}
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def numba(work: str, replicates: int) -> Program:
    return Program("Numba", "meta_numba.py", [work, replicates], checked=replicates)


def rows() -> Iterator[Row]:
    yield race(
        "DerSimonian–Laird, 10 studies",
        study("dl", variances=VARIANCES),
        3_000_000,
        usual=Program("NumPy", "meta_numpy.py", [1_000_000], target=3, checked=1_000_000),
        compiled=[numba("effects", 2_000_000)],
    )
    events = study("dl", "meta-two-arm-events", n=30, studies=10, control_risk=0.2)
    work = "DerSimonian–Laird, 10 two-arm trials of events"
    yield race(work, events, 400_000, compiled=[numba("events", 500_000)])
    yield Row("Paule–Mandel, 10 studies", engine_ns(study("pm", variances=VARIANCES), 1_000_000))
    for n in (10, 100, 1000):
        ours = engine_ns(study("reml", variances=VARIANCES, n=n), 5_000_000 // n)
        yield Row(f"REML, {n:,} studies", ours)
    means = study("dl", "meta-two-arm-means", n=30, studies=10)
    yield Row("DerSimonian–Laird, 10 two-arm trials of means", engine_ns(means, 300_000))
