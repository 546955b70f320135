"""Every built-in method on a design of everyday size, drawing and tallies included.

The catalog names the methods, so one without an entry in `ENTRIES` is an error.
"""

import math
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

import fastsim as fs
from experiments.benchmarks import table
from experiments.benchmarks.harness import cpu_seconds, engine_ns
from experiments.benchmarks.multinomial import taxa
from fastsim.engine.define.registry import catalog, look_up

SECONDS = 0.1
# Each choice of these options is an algorithm of its own, and gets a line.
ALGORITHMS = ("estimator", "ties", "baseline", "tau2")


class Entry(NamedTuple):
    about: str
    data: dict[str, Any]
    options: dict[str, Any]

    @classmethod
    def of(cls, about: str, generator: str, **parameters: Any) -> "Entry":
        return cls(about, fs.generator(generator, **parameters), {})

    def using(self, **options: Any) -> "Entry":
        return self._replace(options=options)


TABLE = Entry.of("3×4, 40 in a row", "association", n=40, log_odds_ratio=0.5)
NULL_TABLE = Entry.of("3×4, 40 in a row, no effect", "association", n=40, log_odds_ratio=0)
SUBJECTS = Entry.of(
    "200 subjects, 5 categories, a covariate",
    "ordinal-trial",
    n=100,
    probabilities=[0.2] * 5,
    effect=0.5,
    covariate_effects=[1],
)
DOSES = Entry.of(
    "8 doses of 60", "binomial-groups", n=60, doses=[*range(8)], intercept=-1, slope=0.3
)
CLUSTERS = Entry.of(
    "30 clusters of 30",
    "cluster-binomial",
    n=15,
    cluster_size=30,
    cv=0.4,
    icc=0.05,
    probabilities=[0.3, 0.2],
)
LITTERS = Entry.of(
    "30 litters of 12, 3 categories",
    "dirichlet-multinomial",
    n=10,
    doses=[0, 1, 2],
    sizes=12,
    intercepts=[-0.5, -1.2],
    slope=0.3,
    phi=0.16,
)
AFFECTED = LITTERS.using(merge_categories=[[0], [1, 2]])
TAXA = Entry.of("30 units, 100 categories, no effect", "dirichlet-multinomial", **taxa(100))
SHIFTED_TAXA = Entry.of("30 units, 100 categories", "dirichlet-multinomial", **taxa(100, 1.8))
STUDIES = Entry.of(
    "10 studies", "meta-effects", variances=[0.01, 0.04, 0.02], n=10, tau2=0.05, subgroups=[1, 2]
)
RARE = Entry.of(
    "10 trials of rare events", "meta-two-arm-events", n=100, studies=10, control_risk=0.02
)
SLOPES = Entry.of(
    "20 studies, one moderator", "meta-effects", variances=[0.01, 0.04], n=20, tau2=0.05, slopes=0.1
)
COUNTS = {"n": 10, "mean": 1, "groups": 4}
TOTALS = Entry.of("4 groups, 40 events", "poisson", **COUNTS)
SINGLES = Entry.of("4 groups of 10", "poisson", **COUNTS, observations=True)
RATES = Entry.of(
    "24 rows, two covariates",
    "poisson-rates",
    n=240,
    intercept=-1,
    covariates={"arm": [0, 1] * 12, "age": [*range(24)]},
    coefficients={"arm": 0.3},
).using(term="arm")
LOGS = [math.log(dose) for dose in (1, 2, 7, 20)]
TRIAL = {"n": 100, "effect": 0.5, "covariate_effects": [-0.25], "dropout": 0.2, "horizon": 2}
TIED = Entry.of("200 subjects, ten times", "exponential-survival", **TRIAL, width=0.2)
UNTIED = Entry.of("200 subjects, no ties", "exponential-survival", **TRIAL)
TWO_ARMS = Entry.of("200 subjects, no covariate", "exponential-survival", n=100, effect=0.5)

ENTRIES = {
    "binomial-regression": [DOSES],
    "cluster-t-test": [CLUSTERS],
    "meta-pooled": [
        STUDIES,
        *(RARE.using(pooling=how, tau2="fixed") for how in ("mantel-haenszel", "peto")),
    ],
    "meta-regression": [SLOPES],
    "meta-heterogeneity": [STUDIES, STUDIES.using(tau2="reml", limits=True)],
    "meta-subgroups": [STUDIES],
    "meta-egger": [STUDIES],
    "multinomial-regression": [LITTERS],
    "logistic-normal-regression": [LITTERS, LITTERS.using(test="wald")],
    "rao-scott": [AFFECTED],
    "williams": [AFFECTED],
    "composition-test": [TAXA, SHIFTED_TAXA],
    "step-test": [TABLE],
    "permutation-step-test": [NULL_TABLE, TABLE],
    "association-goodness-of-fit": [TABLE],
    "association-wald": [TABLE],
    "pearson-chi-square": [TABLE],
    "likelihood-ratio-chi-square": [TABLE],
    "linear-by-linear": [TABLE],
    "kruskal-wallis": [TABLE],
    "jonckheere-terpstra": [TABLE],
    "cumulative-chi-square": [TABLE],
    "proportional-odds": [SUBJECTS, SUBJECTS.using(test="wald"), SUBJECTS.using(model="arm")],
    "wilcoxon": [SUBJECTS],
    "poisson-trend": [TOTALS],
    "poisson-exact-trend": [
        TOTALS,
        Entry.of("4 log scores, no trend", "poisson", **COUNTS, scores=LOGS),
        Entry.of("4 log scores, a threefold rise", "poisson", **COUNTS, scores=LOGS, ratio=3),
    ],
    "poisson-regression": [TOTALS],
    "rate-regression": [RATES],
    "poisson-homogeneity": [TOTALS],
    "poisson-departure": [TOTALS],
    "poisson-dispersion": [SINGLES],
    "cox": [TIED, UNTIED.using(ties="efron")],
    "cox-efficiency": [TWO_ARMS],
    "kaplan-meier": [UNTIED.using(at=1)],
    "logrank": [TIED, UNTIED, UNTIED.using(gamma=1)],
    "maxcombo": [UNTIED],
    "rmst": [UNTIED.using(at=1)],
    "parametric-survival": [UNTIED],
}


def _variants(method: str, entry: Entry) -> list[Entry]:
    """The entry with each choice of algorithm that it leaves open."""
    hints = typing.get_type_hints(look_up("method", method))
    return [
        entry.using(**entry.options, **{name: choice})
        for name in ALGORITHMS
        if name not in entry.options and typing.get_origin(hints.get(name)) is typing.Literal
        for choice in typing.get_args(hints[name])
    ] or [entry]


def studies() -> Iterator[tuple[str, str, fs.Study]]:
    """The method with its options, the data in words, and the study."""
    built_in = [
        name
        for name, offers in catalog("method").items()
        if any(target.startswith("fastsim.") for _, target in offers)
    ]
    if missing := [name for name in built_in if not ENTRIES.get(name)]:
        raise LookupError(f"the census lacks {', '.join(missing)}. Add each to ENTRIES.")
    for method in built_in:
        for entry in ENTRIES[method]:
            for about, data, options in _variants(method, entry):
                label = ", ".join(
                    [f"`{method}`", *(f"{k} {v}".lower() for k, v in options.items())]
                )
                methods = {"timed": fs.method(method, **options)}
                yield label, about, fs.Study(data=data, methods=methods, replicates=16, seed=1)


def _replicates(study: fs.Study) -> int:
    """About as many as take `SECONDS`."""
    count = 64
    study.run(workers=1)
    while (taken := cpu_seconds(lambda n=count: study.run(replicates=n, workers=1), 1)) < 0.02:
        count *= 4
    return math.ceil(count * SECONDS / taken)


def markdown() -> Iterator[str]:
    """A method that fails may be quick for that reason, so the share of failures is shown."""
    found = list(studies())
    yield table.line(["method", "data", "µs a replicate", "failed"])
    yield "|---|---|--:|--:|"
    for label, about, study in found:
        replicates = _replicates(study)
        failed = study.run(replicates=replicates, workers=1).summary()["failed"].max() / replicates
        microseconds = engine_ns(study, replicates) / 1e3
        yield table.line([label, about, table.figure(microseconds), f"{100 * failed:.2g}%"])
