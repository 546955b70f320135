"""Dirichlet-multinomial and proportional-odds replicates beside their peers; then their growth."""

import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np

import fastsim as fs
from experiments.benchmarks.harness import HERE, Program, Row, engine_ns, race

STUDY = HERE / "dirichlet-fit.toml"


def changed(method: dict[str, Any] | None = None, **data: Any) -> fs.Study:
    study = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    study["data"].update(data)
    study["methods"]["dirichlet"].update(method or {})
    return fs.Study(**study)


def study_of(method: dict[str, Any], **data: Any) -> fs.Study:
    return fs.Study(
        data=fs.generator("dirichlet-multinomial", **data),
        methods={"test": fs.method("multinomial-regression", **method)},
        replicates=1000,
        seed=1,
    )


def proportional_odds(categories: int = 7) -> fs.Study:
    """Two arms of 300, with equally likely categories in the first."""
    below = np.arange(1, categories)
    model = {"link": "cumulative", "intercepts": np.log((categories - below) / below)}
    method = {"link": "cumulative", "parallel": True, "test": "wald", "covariance": "observed"}
    arms = {"sizes": 300, "doses": [0, 1], "slope": 0.4}
    return study_of(method | {"term": "dose"}, n=1, **model, **arms)


def taxa(categories: int, ratio: float = 1.0) -> dict[str, Any]:
    """Two groups of 15. The second has `ratio` times the weight in every fifth category."""
    weights = np.tile(np.arange(1.0, categories + 1) ** -1.3, (2, 1))
    weights[1, 1::5] *= ratio
    shares = (weights / weights.sum(axis=1, keepdims=True)).tolist()
    return {"n": 15, "sizes": [10_000, 20_000, 50_000], "probabilities": shares, "phi": 0.02}


def composition(categories: int) -> fs.Study:
    return study_of({"estimator": "dirichlet"}, **taxa(categories))


def permuted(categories: int, ratio: float = 1.0) -> fs.Study:
    data = fs.generator("dirichlet-multinomial", **taxa(categories, ratio))
    methods = {"test": fs.method("composition-test")}
    return fs.Study(data=data, methods=methods, replicates=1000, seed=1)


def in_microseconds(name: str, script: str, *arguments: object, **options: Any) -> Program:
    return Program(name, script, arguments, unit="µs", **options)


def litters() -> Iterator[Row]:
    numba = in_microseconds("Numba", "dm_fit_numba.py", 100_000, target=2.5, aim=5)
    usual = in_microseconds("SciPy", "dm_fit_scipy.py", 100, target=500)
    row = race(
        "Dirichlet-multinomial fit, 90 litters", STUDY, 400_000, usual=usual, compiled=[numba]
    )
    yield row
    vgam = in_microseconds("R's VGAM", "dm_fit_vgam.R", 2)
    yield race("the same", STUDY, 100_000, usual=vgam, repeats=1)
    more = engine_ns(changed(n=[230, 200, 470]), 20_000)
    yield Row("the same with 900 litters", more, "90 litters", row.ours, 10, at_most=True)
    for size in (10**3, 10**6, 10**9):
        yield Row(f"the same with {size:,} in a litter", engine_ns(changed(sizes=size), 2000))
    for estimator in ("mle", "gee"):
        other = engine_ns(changed({"estimator": estimator}), 50_000)
        yield Row(f"the same by the {estimator} estimator", other)
    for categories, replicates in [(10, 10_000), (50, 2000)]:
        many = changed(intercepts=[0] * (categories - 1), coefficients={}, sizes=100, phi=0.02)
        yield Row(f"the same with {categories} categories", engine_ns(many, replicates))
    yield Row("overdispersion: seven tests of 30 litters", engine_ns("overdispersion", 5000))


def ordered_categories() -> Iterator[Row]:
    script = "proportional_odds_numba.py"
    yield race(
        "proportional odds, a 2×7 table",
        proportional_odds(),
        1_000_000,
        usual=in_microseconds("R's polr", "proportional_odds_polr.R", 200, checked=200),
        compiled=[
            in_microseconds("Numba", script, "table", 200_000, target=3, aim=6, checked=200_000)
        ],
    )
    yield Row("proportional odds, a 2×50 table", engine_ns(proportional_odds(50), 20_000))


def compositions() -> Iterator[Row]:
    row = race(
        "Dirichlet-multinomial test, 200 categories",
        composition(200),
        2048,
        usual=in_microseconds("SciPy", "composition_scipy.py", 20, target=25, aim=75, checked=20),
        compiled=[in_microseconds("Numba", "composition_numba.py", 500, checked=500)],
        unit="µs",
    )
    yield row
    more = engine_ns(composition(2000), 128, repeats=1) / 1e3
    yield Row("the same with 2,000 categories", more, "200", row.ours, at_most=True, unit="µs")


def composition_test() -> Iterator[Row]:
    """The peer has the test that this one replaces, so their rates are not compared."""
    usual = in_microseconds("SciPy's likelihood ratio", "composition_scipy.py", 20, 100, target=20)
    yield race("`composition-test`, 100 categories", permuted(100), 4096, usual=usual, unit="µs")
    # Under a large effect no test stops early.
    work = "the same with all 999 permutations"
    yield race(work, permuted(100, 3), 4096, usual=usual, unit="µs", repeats=3)
    more = engine_ns(permuted(2000), 256, repeats=1) / 1e3
    yield Row("the same with 2,000 categories and no effect", more, unit="µs")


def rows() -> Iterator[Row]:
    yield from litters()
    yield from ordered_categories()
    yield from compositions()
    yield from composition_test()
