"""The cases of the tests of a trend in litters, and of the logistic-normal model."""

import fastsim as fs
from tests.catalog.cases.forms import SLOW, Entry, Pin, Size

DOSED = {"doses": [0, 1, 3, 10], "intercepts": [-1.5], "phi": 0.15}
LITTERS = [
    fs.generator("dirichlet-multinomial", **DOSED, n=[9, 5, 6, 4], sizes=[8, 12, 15], slope=0.1),
    fs.generator("dirichlet-multinomial", **DOSED | {"intercepts": [-3]}, n=2, sizes=4),
]
NULL_LITTERS = fs.generator("dirichlet-multinomial", **DOSED, n=[400, 150, 250, 300], sizes=[4, 9])
# The proportions of huge litters are normal, so Williams's test is exact however few they are.
NORMAL = NULL_LITTERS | {"n": [4, 2, 5, 1], "sizes": 10**5, "phi": 0}

# fmt: off
CASES = {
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
