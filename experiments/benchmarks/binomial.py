"""A replicate of the beetle regression beside R's glm.fit; then its growth, and enumeration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import fastsim as fs
from experiments.benchmarks.harness import Row, cpu_seconds, engine_ns, peer_figures

BEETLES = {
    "doses": [1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839],
    "n": [59, 60, 62, 56, 63, 59, 62, 60],
    "intercept": -60.7175,
    "slope": 34.2703,
}


def study(link: str = "logit", **data: Any) -> fs.Study:
    return fs.Study(
        data=fs.generator("binomial-groups", **{**BEETLES, **data}),
        methods={"wald": fs.method("binomial-regression", link=link, test="wald")},
        replicates=1000,
        seed=1,
    )


def rows() -> Iterator[Row]:
    for link, target in [("logit", 150), ("probit", None), ("cloglog", None)]:
        figures = peer_figures("beetle_glm.R", 2000, link)
        name, theirs = ("R's glm.fit", figures[0]) if figures else ("R is not installed", None)
        yield Row(f"beetle {link}", engine_ns(study(link), 500_000), name, theirs, target)
    for groups in (80, 800):
        spread = study(doses=np.linspace(1.69, 1.88, groups), n=60)
        yield Row(f"beetle logit, {groups} doses", engine_ns(spread, 4_000_000 // groups))
    yield Row("beetle logit, 10⁹ a dose", engine_ns(study(n=10**9), 200_000))
    yield Row("beetle-tests: five tests", engine_ns("beetle-tests", 50_000))

    small, data_sets = study(doses=[0, 1, 2, 3], n=20, intercept=-1, slope=0.5), 21**4
    exact = cpu_seconds(lambda: small.run(exact=True, workers=1)) / data_sets * 1e9
    yield Row("an enumerated data set, 4 doses", exact, "a drawn one", engine_ns(small, data_sets))
