"""The beetle regression beside its peers; then its growth, adjustments and enumeration."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, alternate, cpu_seconds, engine_ns, race

BEETLES = {
    "doses": [1.6907, 1.7242, 1.7552, 1.7842, 1.8113, 1.8369, 1.8610, 1.8839],
    "n": [59, 60, 62, 56, 63, 59, 62, 60],
    "intercept": -60.7175,
    "slope": 34.2703,
}


def study(link: str = "logit", term: str | None = None, **data: Any) -> fs.Study:
    return fs.Study(
        data=fs.generator("binomial-groups", **{**BEETLES, **data}),
        methods={"wald": fs.method("binomial-regression", link=link, test="wald", term=term)},
        replicates=1000,
        seed=1,
    )


def adjusted_trial() -> fs.Study:
    """200 subjects, with an arm and two normal covariates."""
    x1, x2 = np.random.default_rng(1).normal(size=(2, 200))
    return study(
        term="arm",
        n=1,
        doses=None,
        covariates={"arm": np.arange(200) % 2, "x1": x1, "x2": x2},
        intercept=np.log(0.3 / 0.7),
        slope=0,
        coefficients={"arm": 0.8, "x1": 0.3, "x2": 0.3},
    )


def adjustments() -> Iterator[Row]:
    """Three doses against a control, with all the tallies of several hypotheses."""

    def doses(test: str, adjust: str | None) -> fs.Study:
        options = {"coding": "groups", "test": test, "adjust": adjust}
        return fs.Study(
            data=fs.generator("binomial-groups", n=80, probabilities=[0.2, 0.2, 0.35, 0.45]),
            methods={"doses": fs.method("binomial-regression", **options)},
            replicates=1000,
            seed=1,
        )

    peers = {"wald": (None, "the joint test"), "likelihood-ratio": ("none", "no adjustment")}
    for test, (plain, peer) in peers.items():
        studies = (doses(test, adjust) for adjust in (plain, "holm", "dunnett"))
        (theirs, *ours), _ = alternate([partial(engine_ns, s, 500_000, 1) for s in studies], [])
        for name, time, target in zip(("Holm", "Dunnett"), ours, (1.2, 2), strict=True):
            yield Row(f"three doses, {test} tests by {name}", time, peer, theirs, target, True)


def rows() -> Iterator[Row]:
    for link, target in [("logit", 150), ("probit", None), ("cloglog", None)]:
        usual = Program("R's glm.fit", "beetle_glm.R", [1000, link], target=target)
        numba = [Program("Numba", "beetle_numba.py", [300_000])] * (link == "logit")
        yield race(f"beetle {link}", study(link), 500_000, usual=usual, compiled=numba)
    yield race(
        "logistic, 200 subjects and two covariates, which only the peers draw anew",
        adjusted_trial(),
        40_000,
        usual=Program("R's glm.fit", "logistic_glm.R", [500], unit="µs"),
        compiled=[Program("MCPower", "logistic_mcpower.py", [20_000], unit="µs")],
        unit="µs",
    )
    for groups in (80, 800):
        spread = study(doses=np.linspace(1.69, 1.88, groups), n=60)
        yield Row(f"beetle logit, {groups} doses", engine_ns(spread, 4_000_000 // groups))
    yield Row("beetle logit, 10⁹ a dose", engine_ns(study(n=10**9), 200_000))
    yield Row("beetle-tests: five tests", engine_ns("beetle-tests", 50_000))
    yield from adjustments()

    small, data_sets = study(doses=[0, 1, 2, 3], n=20, intercept=-1, slope=0.5), 21**4
    exact = cpu_seconds(lambda: small.run(exact=True, workers=1)) / data_sets * 1e9
    yield Row("an enumerated data set, 4 doses", exact, "a drawn one", engine_ns(small, data_sets))
