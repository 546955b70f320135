"""The cases of the tests of a trend in litters, and of the logistic-normal model."""

import fastsim as fs
from tests.catalog.cases.forms import SLOW, Covers, Entry, Pin, Size

DOSED = {"doses": [0, 1, 3, 10], "intercepts": [-1.5], "phi": 0.15}
LITTERS = [
    fs.generator("dirichlet-multinomial", **DOSED, n=[9, 5, 6, 4], sizes=[8, 12, 15], slope=0.1),
    fs.generator("dirichlet-multinomial", **DOSED | {"intercepts": [-3]}, n=2, sizes=4),
]
NULL_LITTERS = fs.generator("dirichlet-multinomial", **DOSED, n=[400, 150, 250, 300], sizes=[4, 9])
# The proportions of huge litters are normal, so Williams's test is exact however few they are.
NORMAL = NULL_LITTERS | {"n": [4, 2, 5, 1], "sizes": 10**5, "phi": 0}

ORDERED = {"link": "cumulative", "intercepts": [-0.2, -1.2], "slope": 0.3}
UNITS = [
    fs.generator("logistic-normal", **ORDERED, n=4, sizes=[8, 12], sd=0.7),
    fs.generator("logistic-normal", n=2, sizes=4, intercepts=[-1], slope=0.3, sd=2),
]
THREE = UNITS[0]
FOUR = THREE | {"intercepts": [0.8, -0.2, -1.2], "n": 3}
# Quadrature is dear, so these have few replicates, and large units, which need few nodes.
FEW = {"replicates": 500, "nodes": 3}
LARGE_UNITS = {"n": 60, "doses": [0, 1], "sizes": 200, "sd": 0.5}
TWO = fs.generator("logistic-normal", **LARGE_UNITS, intercepts=[-0.5], slope=0.3)


def large_units(link, **more):
    return fs.generator("logistic-normal", **LARGE_UNITS | ORDERED | {"link": link} | more)


# fmt: off
CASES = {
    ("method", "logistic-normal-regression"): Entry(
        Pin("8f9d5bcfcdb0", UNITS),
        Pin(
            "a35e74e2d975", UNITS, link="cumulative", parallel=True, test="wald",
            alternative="less",
        ),
        Pin("9e5a0a56b5f5", UNITS, link="adjacent", coding="groups", sd_errors=True),
        Pin("ad558ff0e987", THREE, link="continuation", hypothesis="overdispersion", nodes=5),
        Pin("11431b506762", THREE, link="cloglog", report_intercepts=True, level=0.9, nodes=5),
        Pin("7d3545aab873", FOUR, link="cumulative", parallel=True, nodes=1),
        Pin("d7c77de97e8d", THREE, link="cumulative", term="dose(2)", margin=0.2),
        Size(TWO | {"slope": 0}, replicates=1500),
        Size(TWO, margin=0.3, alternative="greater", **FEW),
        Size(TWO | {"sd": 0, "n": 150}, hypothesis="overdispersion", **FEW),
        Covers(large_units("baseline", slope=[0.3, -0.2]), sd_errors=True, test="wald", **FEW),
        Covers(large_units("cumulative"), link="cumulative", parallel=True, test="wald", **FEW),
        Covers(large_units("adjacent"), link="adjacent", coding="groups", test="wald", **FEW),
        Covers(large_units("continuation"), link="continuation", test="wald", **FEW),
        Covers(large_units("cloglog"), link="cloglog", report_intercepts=True, test="wald", **FEW),
        revision=1,
    ),
    ("method", "rao-scott"): Entry(
        Pin("e90e27626bf6", LITTERS),
        Pin("dd3c5a458a24", LITTERS, scores=[0, 1, 2, 3], alternative="greater"),
        Pin("5bd73e49ac87", LITTERS, least_design_effect=0, alternative="less"),
        Size(NULL_LITTERS, **SLOW),
        revision=1,
    ),
    ("method", "williams"): Entry(
        Pin("bc2db4ac2635", LITTERS),
        Pin("45e7948def09", LITTERS, transform="arcsine", alternative="greater"),
        Pin("b62d9e45d6e7", LITTERS, alternative="less"),
        Size(NORMAL, alternative="greater"),
        Size(NORMAL, transform="arcsine"),
        Size(NULL_LITTERS, alternative="less", **SLOW),
        revision=1,
    ),
}
# fmt: on
