"""DerSimonian-Laird beside NumPy and Numba; then other estimators, more studies and raw data;
then the pooling of tables and meta-regression beside NumPy and metafor.
"""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, engine_ns, race

VARIANCES = [0.01, 0.04, 0.03, 0.02, 0.01, 0.02, 0.03, 0.04, 0.02, 0.01]


def study(tau2: str, generator: str = "meta-effects", **parameters: Any) -> fs.Study:
    data = fs.generator(generator, effect=0.2, tau2=0.05, **parameters)
    methods = {tau2: fs.method("meta-pooled", tau2=tau2)}
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def of_one(data: dict[str, Any], name: str, **options: Any) -> fs.Study:
    return fs.Study(data=data, methods={"m": fs.method(name, **options)}, replicates=1000, seed=1)


def peers(work: str, batched: int) -> dict[str, Any]:
    in_numpy = Program("NumPy", "meta_models_numpy.py", [work, batched], checked=batched)
    return {"usual": Program("metafor", "meta_metafor.R", [work, 200]), "compiled": [in_numpy]}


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

    rare = fs.generator("meta-two-arm-events", n=100, studies=10, control_risk=0.02, effect=-0.5)
    for name, pooling in ("Mantel–Haenszel", "mantel-haenszel"), ("Peto", "peto"):
        ours = of_one(rare, "meta-pooled", pooling=pooling)
        yield race(f"{name}, 10 trials of rare events", ours, 400_000, **peers(pooling, 100_000))
    slope = fs.generator("meta-effects", variances=VARIANCES, n=20, tau2=0.05, slopes=0.1)
    ours = of_one(slope, "meta-regression", tau2="dl", knapp_hartung=True)
    yield race("Meta-regression by moments, 20 studies", ours, 400_000, **peers("dl", 200_000))
    ours = of_one(slope, "meta-regression", knapp_hartung=True)
    yield race("Meta-regression by REML, 20 studies", ours, 200_000, **peers("reml", 30_000))
    several = of_one(slope | {"n": 100, "slopes": [0.1] * 5}, "meta-regression")
    yield Row("Meta-regression by REML, 100 studies and 5 moderators", engine_ns(several, 10_000))
