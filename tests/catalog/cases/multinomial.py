"""The cases of the multinomial family."""

from typing import get_args

import fastsim as fs
from fastsim.core.term_tests import TestName
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size
from tests.catalog.cases.ordinal import ROWS

UNITS = {"n": 8, "sizes": [8, 12, 16], "link": "cumulative", "intercepts": [-0.2, -1.2]}
LITTER = {**UNITS, "slope": 0.3, "phi": 0.15}
LITTERS = [
    fs.generator("dirichlet-multinomial", **LITTER | {"sizes": [9, 90]}),
    fs.generator("dirichlet-multinomial", n=3, sizes=5, intercepts=[-1, -2], slope=0.3, phi=0.05),
]
LARGE_UNITS = {"n": 1, "sizes": 10**5, "intercepts": [-0.2, -1.2]}
NULL_UNITS = fs.generator("dirichlet-multinomial", **LARGE_UNITS)
LINEAR_UNITS = fs.generator("dirichlet-multinomial", **LARGE_UNITS, slope=0.3)
MANY_UNITS = {"n": 250, "sizes": 6, "doses": [0, 1], "intercepts": [-0.5]}
NULL_LITTERS = fs.generator("dirichlet-multinomial", **MANY_UNITS, phi=0.2)
LINEAR_LITTERS = NULL_LITTERS | {"slope": 0.3}
NULL_MIXTURE = fs.generator("logistic-normal", **MANY_UNITS, sd=0.8)
# Large units of one size are nearly normal with a constant scale, so t and F hold for few of them.
FEW_LITTERS = NULL_UNITS | {"n": 2, "sizes": 5000, "phi": 0.001}
# With more categories than units, the composition test works on the units' inner products.
TAXA = fs.generator(
    "dirichlet-multinomial", n=[4, 6, 5], sizes=[300, 900], draw_sizes=True, phi=0.05,
    intercepts=[-k / 8 for k in range(49)], slope=[0.3, 0, 0, 0, 0, -0.3, 0] * 7,
)  # fmt: skip
BY_SITE = {"arm": [0, 1, 0, 1], "site": [0, 0, 1, 1]}
TAXA_BY_SITE = TAXA | {"n": [4, 6, 5, 3], "slope": 0, "covariates": BY_SITE}


def large_units(link, **more):
    values = LARGE_UNITS | {"link": link, "slope": 0.3} | more
    return fs.generator("dirichlet-multinomial", **values)


# With rare categories the equation of φ depends much on the other coefficients.
RARE_LITTERS = large_units("baseline", n=900, sizes=[8, 12], intercepts=[-2, -2.5], phi=0.2)
LITTERS_BY_DOSE = large_units("cumulative", n=600, sizes=8, doses=[0, 1], phi=[0.1, 0.3])
WITH_PHI = {"phi_errors": True, "replicates": 1500}
ALL_TERMS = {"report_intercepts": True}


# fmt: off
CASES = {
    ("generator", "dirichlet-multinomial"): Entry(
        Draws("3ddbf8a3f0b8", "ec711501bc21", **LITTER, draw_sizes=True),
        Draws("637f04e689f6", "155aaf0ba60d", **LITTER | {"sizes": 300, "phi": [0.1, 0, -1e-4]}),
        Draws(
            "ab047c961d92", "032c0f7e6b97", **LITTER | {"link": "adjacent"}, doses=[0, 3],
            allocation=[2, 1],
        ),
        Draws(
            "c27514482780", "8b94838163e6", n=4, sizes=7, link="continuation", probabilities=ROWS,
            effect=0.5,
        ),
        Draws(
            "a593ab61460d", "7824dff06f2f", n=2, sizes=[[3], [4, 5], [6]], link="cloglog",
            intercepts=[0, -1], covariates={"a": [0, 1, 2], "b": [1, 0, 1]},
            coefficients={"a": 0.2, "b": [0.1, -0.1]},
        ),
        revision=1,
    ),
    ("generator", "logistic-normal"): Entry(
        Draws("ace9c34a6785", "d5e5f3a47c1b", **UNITS, sd=0.8),
        Draws(
            "002d64e02d19", "e3b0c44298fc", n=3, sizes=200, intercepts=[0, 1], slope=[0.2, -0.2],
            sd=2,
        ),
        revision=1,
    ),
    ("method", "multinomial-regression"): Entry(
        Pin("b6ef5d728329", LITTERS),
        Pin("8bc6cbb3fd83", LITTERS, link="cloglog", test="score"),
        Pin("dfbebd4ceaf3", LITTERS, link="adjacent", test="wald", covariance="observed"),
        Pin("6c187cacb5c3", LITTERS, test="deviance", coding="groups", report_intercepts=True),
        Pin("451fcc7572b9", LITTERS, test="wald", term="dose(2)", covariance="expected", level=0.9),
        Pin("2af85d193d96", LITTERS, test="score", term="dose(1)", alternative="less"),
        Pin("6cd251f39afa", LITTERS, test="likelihood-ratio", parallel=True, alternative="greater"),
        Pin("9cd9e3813db1", LITTERS, hypothesis="parallel", link="cumulative", test="score"),
        Pin("26bae92486ac", LITTERS, hypothesis="linearity"),
        Pin("7b125458d097", LITTERS, estimator="dirichlet", link="cumulative", parallel=True),
        Pin(
            "fa61381a3d72", LITTERS, estimator="dirichlet", hypothesis="overdispersion",
            phi_errors=True,
        ),
        Pin(
            "53ace975c967", LITTERS, estimator="dirichlet", hypothesis="equal-dispersion",
            test="wald",
        ),
        Pin("b10882569754", LITTERS, estimator="dirichlet", test="wald", covariance="linearised"),
        Pin("2a649dc2cb07", LITTERS, estimator="gee", link="continuation", dispersion="groups"),
        Pin("45f9ca8dec5e", LITTERS, estimator="gee", covariance="corrected-sandwich"),
        Pin("53808e00aec8", LITTERS, estimator="gee", covariance="naive", test="pearson"),
        Pin(
            "4b785579be5b", LITTERS, estimator="gee", covariance="blockwise-sandwich",
            hypothesis="overdispersion", dispersion_scale="identity",
        ),
        Pin(
            "da33c9cf31b7", LITTERS, estimator="gee", covariance="sandwich",
            hypothesis="overdispersion", dispersion_scale="identity",
        ),
        Pin(
            "31e73a8b3397", LITTERS, estimator="gee", covariance="corrected-sandwich",
            phi_errors=True,
        ),
        Pin("be21449b6d28", LITTERS, margin=0.2, link="cumulative", term="dose(2)", test="score"),
        Pin("2c8c06bc4300", LITTERS, margin=[-0.2, 0.8], estimator="dirichlet", parallel=True),
        Pin("b5ba92370565", LITTERS, estimator="quasi"),
        Pin("ea9a7ccf53e5", LITTERS, estimator="quasi", coding="groups", test="wald"),
        Pin("f77f9e9c853b", LITTERS, estimator="quasi", hypothesis="parallel", test="score"),
        Pin("b4a556d80c45", LITTERS, estimator="quasi", parallel=True, margin=[-0.2, 0.8]),
        Size(FEW_LITTERS, estimator="quasi", **SLOW),
        Size(FEW_LITTERS, estimator="quasi", coding="groups", test="wald", **SLOW),
        Covers(FEW_LITTERS | {"n": 40, "slope": 0.1}, estimator="quasi", replicates=1500),
        *(Size(LINEAR_UNITS, test=t, term="dose(2)", margin=0.3) for t in get_args(TestName)),
        Size(LINEAR_LITTERS, estimator="dirichlet", margin=0.3, alternative="less", **SLOW),
        Size(LINEAR_LITTERS, estimator="gee", margin=[0.3, 2], **SLOW),
        Size(NULL_UNITS),
        Size(NULL_UNITS, test="score", link="adjacent"),
        Size(NULL_UNITS, test="wald", link="cumulative", parallel=True, alternative="less"),
        Size(LINEAR_UNITS, test="deviance"),
        Size(LINEAR_UNITS, hypothesis="parallel"),
        Size(LINEAR_UNITS, hypothesis="linearity", test="wald"),
        Size(NULL_LITTERS, estimator="dirichlet", **SLOW),
        Size(NULL_LITTERS, estimator="dirichlet", hypothesis="equal-dispersion", **SLOW),
        Size(NULL_MIXTURE, estimator="gee", **SLOW),
        Covers(large_units("baseline"), **ALL_TERMS),
        Covers(large_units("adjacent"), link="adjacent", coding="groups", covariance="observed"),
        Covers(large_units("continuation"), link="continuation", covariance="expected"),
        Covers(large_units("cloglog"), link="cloglog", parallel=True, **ALL_TERMS),
        Covers(RARE_LITTERS, estimator="dirichlet", covariance="linearised", **WITH_PHI),
        Covers(RARE_LITTERS, estimator="gee", covariance="sandwich", **WITH_PHI),
        Covers(RARE_LITTERS, estimator="gee", covariance="corrected-sandwich", **WITH_PHI),
        Covers(
            LITTERS_BY_DOSE, estimator="gee", link="cumulative", dispersion="groups",
            dispersion_scale="identity", **WITH_PHI,
        ),
        Covers(
            LITTERS_BY_DOSE, estimator="dirichlet", link="cumulative", dispersion="groups",
            covariance="expected", **WITH_PHI,
        ),
        # These two are right for the slopes alone, and warn where φ's error is asked for.
        Covers(RARE_LITTERS, estimator="gee", covariance="naive", replicates=1500),
        Covers(RARE_LITTERS, estimator="gee", covariance="blockwise-sandwich", replicates=1500),
        revision=3,
    ),
    ("method", "composition-test"): Entry(
        Pin("5da3b31d13ac", [*LITTERS, TAXA]),
        Pin("f8359f60e213", TAXA_BY_SITE, term="arm", permutations=99),
        Size(TAXA | {"slope": 0}, permutations=99, **SLOW),
        Size(TAXA_BY_SITE | {"coefficients": {"site": 1}}, term="arm", permutations=99, **SLOW),
        revision=1,
    ),
}
# fmt: on
