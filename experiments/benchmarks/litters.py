"""The logistic-normal model and the trend tests of litters, beside R."""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, engine_ns, race

LITTERS = {"n": 10, "sizes": [8, 10, 12, 14, 16], "link": "cumulative", "slope": 0.5, "sd": 1}
MIXED = fs.method("logistic-normal-regression", link="cumulative", parallel=True, test="wald")


def study_of(method: dict[str, Any], categories: int = 2) -> fs.Study:
    data = fs.generator("logistic-normal", **LITTERS, intercepts=[-0.5, -1.2][: categories - 1])
    return fs.Study(data=data, methods={"test": method}, replicates=1000, seed=1)


def rows() -> Iterator[Row]:
    for work, study, replicates, name, peer, theirs in [
        ("logistic-normal fit, 30 litters", study_of(MIXED), 5000, "lme4's glmer", "glmer", 10),
        ("the same with 3 categories", study_of(MIXED, 3), 5000, "ordinal's clmm", "clmm", 10),
        ("Rao-Scott test", study_of(fs.method("rao-scott")), 10**5, "plain R", "rao-scott", 2000),
    ]:
        usual = Program(name, "litters.R", [peer, theirs], unit="µs", checked=theirs)
        yield race(work, study, replicates, usual=usual, unit="µs", repeats=3)
    yield Row("Williams's test", engine_ns(study_of(fs.method("williams")), 10**5) / 1e3, unit="µs")
