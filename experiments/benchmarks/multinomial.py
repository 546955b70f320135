"""A Dirichlet-multinomial replicate beside its peers; then its growth, and the other estimators."""

import tomllib
from collections.abc import Iterator
from typing import Any

import fastsim as fs
from experiments.benchmarks.harness import HERE, Row, engine_ns, peer_figures

STUDY = HERE / "dirichlet-fit.toml"


def changed(method: dict[str, Any] | None = None, **data: Any) -> fs.Study:
    study = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    study["data"].update(data)
    study["methods"]["dirichlet"].update(method or {})
    return fs.Study(**study)


def rows() -> Iterator[Row]:
    work, ours = "Dirichlet-multinomial fit, 90 litters", engine_ns(STUDY, 100_000)
    for peer, script, replicates, target in [
        ("SciPy", "dm_fit_scipy.py", 200, 500),
        ("R's VGAM", "dm_fit_vgam.R", 3, None),
    ]:
        figures = peer_figures(script, replicates)
        name, theirs = (
            (peer, 1e3 * figures[0]) if figures else ("R with VGAM is not installed", None)
        )
        yield Row(work, ours, name, theirs, target)
    more = engine_ns(changed(n=[230, 200, 470]), 20_000)
    yield Row("the same with 900 litters", more, "90 litters", ours, 10, at_most=True)
    for size in (10**3, 10**6, 10**9):
        yield Row(f"the same with {size:,} in a litter", engine_ns(changed(sizes=size), 2000))
    for estimator in ("mle", "gee"):
        other = engine_ns(changed({"estimator": estimator}), 100_000)
        yield Row(f"the same by the {estimator} estimator", other)
    for categories, replicates in [(10, 2000), (50, 64)]:
        many = changed(intercepts=[0] * (categories - 1), coefficients={}, sizes=100, phi=0.02)
        yield Row(f"the same with {categories} categories", engine_ns(many, replicates))
    yield Row("overdispersion: seven tests of 30 litters", engine_ns("overdispersion", 10_000))
