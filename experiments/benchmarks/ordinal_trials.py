"""A trial with an ordered outcome and a covariate beside its peer; then its other analyses."""

from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import Program, Row, engine_ns, race

WALD = fs.method("proportional-odds", test="wald")


def study(method: dict[str, Any] = WALD, **changes: Any) -> fs.Study:
    """Two arms of 300, with a normal covariate.

    The peer's cuts are those of seven equal shares where the covariate is 0. These are the shares
    that they give overall.
    """
    shares = [0.1534, 0.1423, 0.1367, 0.1350, 0.1367, 0.1423, 0.1534]
    design = {"n": 300, "probabilities": shares, "effect": 0.4, "covariate_effects": [0.5]}
    data = fs.generator("ordinal-trial", **design | changes)
    return fs.Study(data=data, methods={"test": method}, replicates=1000, seed=1)


def rows() -> Iterator[Row]:
    arguments = ["covariate", 10_000]
    script = "proportional_odds_numba.py"
    numba = Program("Numba", script, arguments, unit="µs", target=2.5, aim=5, checked=10_000)
    work = "adjusted proportional odds, 600 subjects"
    yield race(work, study(), 40_000, compiled=[numba], unit="µs")
    others = {
        "the same by the likelihood ratio": study(fs.method("proportional-odds")),
        "Wald's test with 5 covariates": study(covariate_effects=[0.3] * 5),
        "Wald's test with 20 strata": study(stratum_effects=[0, 1] * 10),
        "Wald's test with three looks": study(WALD | {"looks": [0.5, 0.75, 1]}),
        "Wilcoxon's test": study(fs.method("wilcoxon")),
    }
    for work, other in others.items():
        yield Row(work, engine_ns(other, 10_000) / 1e3, unit="µs")
