"""The cases of the binomial family."""

from typing import get_args

import fastsim as fs
from fastsim.core.term_tests import TestName
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

DOSES = {"n": [9, 20, 5000], "intercept": -0.5, "slope": 0.4}
GROUPS = [
    fs.generator("binomial-groups", **DOSES),
    fs.generator("binomial-groups", n=3, doses=[0, 1, 2, 4], intercept=-2, slope=0.6),
]
NULL_GROUPS = fs.generator("binomial-groups", n=10**5, intercept=-0.5)
LINEAR_GROUPS = fs.generator("binomial-groups", n=10**5, intercept=-0.5, slope=0.4)
TRIAL = {"n": 4, "cluster_size": 12, "icc": 0.1}
CLUSTERS = [
    fs.generator("cluster-binomial", **TRIAL, cv=0.5, probabilities=[0.3, 0.5]),
    fs.generator("cluster-binomial", **TRIAL | {"n": [2, 9]}, probabilities=[0.02, 0.05]),
]
THREE_ARMS = fs.generator("cluster-binomial", **TRIAL, probabilities=[0.3, 0.5, 0.4])
MANY_CLUSTERS = CLUSTERS[0] | {"n": 100}
FEW_CLUSTERS = MANY_CLUSTERS | {"n": 3, "cluster_size": 5000, "icc": 0.001, "cv": 0, "effect": 0}
ALL_TERMS = {"report_intercepts": True}


# fmt: off
CASES = {
    ("generator", "binomial-groups"): Entry(
        Draws("d553c5b4aebc", "346f78c31b0b", **DOSES),
        Draws("33e3f365f069", "346f78c31b0b", **DOSES, link="probit"),
        Draws("bc5382cb5a61", "346f78c31b0b", **DOSES, link="cloglog"),
        Draws(
            "daf903f363c3", "1178d9d27f88", n=4, doses=[0, 2], allocation=[1, 3],
            probabilities=[0.2, 0.7], effect=0.5,
        ),
        Draws(
            "8c5fe0cfb3d4", "fb93b6e5a6fa", n=6, intercept=0, covariates={"age": [1, 2, 4]},
            coefficients={"age": 0.3},
        ),
        Draws("be2e8367ae40", "37e286a5f8d4", **DOSES, effect=0.4, control={"dose": 0}),
        revision=1,
    ),
    ("generator", "cluster-binomial"): Entry(
        Draws("d549a2e20a73", "dc1ee3587ee7", **TRIAL, probabilities=[0.3, 0.2]),
        Draws(
            "3c18e9e7f1ab", "68d189b5e630", **TRIAL | {"icc": [0, 0.3]}, cv=0.7, intercept=-1,
            slope=0.5,
        ),
        Draws(
            "a87e3eb5f000", "24068d3a7976", **TRIAL | {"cluster_size": 4000}, cv=0.3,
            link="probit", doses=[0, 1, 4], allocation=[2, 1, 1], intercept=0, slope=0.1,
            effect=0.5,
        ),
        revision=1,
    ),
    ("method", "cluster-t-test"): Entry(
        Pin("76fc3c3d33ba", CLUSTERS),
        Pin("f90b152890b9", CLUSTERS, weights="size", level=0.9),
        Pin("8fa4b08c9521", CLUSTERS, margin=0.1, alternative="less"),
        Pin("619f69e7e515", THREE_ARMS, term="difference[2]"),
        Pin("0849dfe329a3", CLUSTERS, alternative="greater"),
        Size(MANY_CLUSTERS | {"effect": 0, "n": 5, "cluster_size": 300, "icc": 0.01, "cv": 0}),
        Size(MANY_CLUSTERS | {"effect": 0}, weights="size", replicates=20_000),
        Size(MANY_CLUSTERS, margin=0.2, alternative="less", replicates=20_000),
        Covers(MANY_CLUSTERS),
        Covers(MANY_CLUSTERS, weights="size"),
        revision=1,
    ),
    ("method", "binomial-regression"): Entry(
        Pin("9f3bf50bf420", GROUPS),
        Pin("764938dc7b03", GROUPS, link="probit"),
        Pin("062977854599", GROUPS, link="cloglog"),
        Pin("d9125e6fcd86", GROUPS, test="wald", link="probit", covariance="observed"),
        Pin("e86e32fb42fc", GROUPS, test="wald", coding="groups"),
        Pin("fcc09c967804", GROUPS, test="score", alternative="greater"),
        Pin("63f36abb475c", GROUPS, test="score", hypothesis="linearity"),
        Pin("5afea27e4dc1", GROUPS, test="deviance"),
        Pin("8692ccbeba66", GROUPS, test="pearson"),
        Pin("9765bef70aca", GROUPS, margin=0.3, link="probit"),
        Pin("eea0fe01cb97", GROUPS, margin=[0.1, 0.8], test="score"),
        Pin("4ab17fe13a64", CLUSTERS, estimator="quasi"),
        Pin(
            "89f52129eb02", GROUPS, estimator="quasi", link="probit", test="wald",
            alternative="less",
        ),
        Size(FEW_CLUSTERS, estimator="quasi", test="score", alternative="greater", **SLOW),
        Size(FEW_CLUSTERS, estimator="quasi", link="cloglog", **SLOW),
        Covers(FEW_CLUSTERS | {"n": 40}, estimator="quasi", replicates=1500),
        *(Size(LINEAR_GROUPS, test=test, margin=0.4) for test in get_args(TestName)),
        Size(NULL_GROUPS),
        Size(NULL_GROUPS, test="wald", link="cloglog"),
        Size(NULL_GROUPS, test="score", link="probit", alternative="greater"),
        Size(LINEAR_GROUPS, test="pearson"),
        Size(LINEAR_GROUPS, hypothesis="linearity"),
        Covers(LINEAR_GROUPS, **ALL_TERMS),
        Covers(LINEAR_GROUPS | {"link": "probit"}, link="probit", covariance="observed"),
        Covers(LINEAR_GROUPS | {"link": "cloglog"}, link="cloglog", coding="groups"),
        revision=2,
    ),
}
# fmt: on
