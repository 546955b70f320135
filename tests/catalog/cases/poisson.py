"""The cases of the poisson family."""

import math
from typing import get_args

import fastsim as fs
from fastsim.core.term_tests import TestName
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

FEW_EVENTS = {"n": [4, 5, 3], "mean": 0.2, "ratio": 2, "observations": True}
SPARSE = fs.generator("poisson", **FEW_EVENTS)
IRRATIONAL = fs.generator("poisson", n=4, mean=0.5, scores=[0, 1, math.pi, math.e**2])
NULL_COUNTS = fs.generator("poisson", n=[3000, 5000, 2000, 4000], mean=10)
NULL_SINGLES = fs.generator("poisson", n=5, groups=3, mean=1000, observations=True)
NULL_OVERDISPERSED = fs.generator(
    "negative-binomial", n=100, groups=3, mean=20, dispersion=3, observations=True
)
RISING = fs.generator("poisson", n=[3000, 5000, 2000], mean=10, ratio=math.exp(0.5))
ROWS = {
    "covariates": {"arm": [0, 1] * 4, "age": [3, 5, 4, 4, 7, 6, 2, 9]},
    "coefficients": {"arm": 0.4, "age": 0.1},
    "intercept": -1,
}
FEW_RATES = fs.generator("poisson-rates", n=9, **ROWS)
RATES = fs.generator("poisson-rates", n=50_000, **ROWS)
NULL_RATES = RATES | {"effect": 0}


# fmt: off
CASES = {
    ("generator", "poisson-rates"): Entry(
        Draws("2b3107adaca8", "c12de2c73a63", n=9, **ROWS),
        Draws(
            "e6b163b21a5f", "1f72acb0399b", n=10**7, **ROWS, allocation=[1, 2] * 4, effect=0.5,
            control={"age": 2}, dispersion=2.5,
        ),
        revision=1,
    ),
    ("method", "rate-regression"): Entry(
        Pin("285195250e28", FEW_RATES),
        Pin("dee42c9b38b5", FEW_RATES, test="wald", estimator="quasi", level=0.9),
        Pin("877d69c25971", FEW_RATES, test="score", term="arm", alternative="greater"),
        Pin("9fee797b16c4", FEW_RATES, term="arm", alternative="less"),
        Pin("0451e55f00e8", FEW_RATES, term=["age"], margin=0.1, estimator="quasi"),
        *(Size(NULL_RATES, test=test) for test in get_args(TestName)),
        Size(NULL_RATES | {"dispersion": 3}, estimator="quasi"),
        Size(RATES, term="arm", margin=0.4, alternative="less"),
        Covers(RATES),
        Covers(RATES | {
            "dispersion": 3, "covariates": {k: v * 30 for k, v in ROWS["covariates"].items()},
        }, estimator="quasi"),
        revision=1,
    ),
    ("generator", "poisson"): Entry(
        Draws("26255919ea50", "347f29aa3513", **FEW_EVENTS),
        Draws("a92e5ceb73cf", "e3b0c44298fc", n=1, mean=[0, 3, 12, 1e9]),
        Draws(
            "763e732c3d93", "e3b0c44298fc", n=2, mean=0.5, ratio=3, shape="linear",
            scores=[0, 1, 4],
        ),
        Draws(
            "047ac73dcf5a", "e3b0c44298fc", n=2, mean=5, ratio=3, shape="convex",
            allocation=[1, 2, 1],
        ),
        Draws("73f7307a390d", "e3b0c44298fc", n=2, mean=5, ratio=0.5, shape="step", groups=4),
        revision=1,
    ),
    ("generator", "negative-binomial"): Entry(
        Draws("7c6201a42be3", "fd1a407f4dfc", n=9, groups=3, mean=2, dispersion=1.5),
        Draws("c331260fe96f", "fd1a407f4dfc", n=[1, 10**6], mean=50, size=0.3),
        Draws("add36bfc774a", "fed1749b3bd8", n=2, groups=2, mean=1, ratio=2, size=3),
        Draws("1030abbe17e7", "347f29aa3513", **FEW_EVENTS, dispersion=2),
        revision=1,
    ),
    ("method", "poisson-trend"): Entry(
        Pin("a7230d0dcd6b", SPARSE),
        Pin("570ba61b3e52", SPARSE, test="square-roots", adjusted=True),
        Pin("00bb95ffa1d8", SPARSE, alternative="greater"),
        Pin("f01160a25af9", SPARSE, alternative="less"),
        Pin("ce37ae278972", SPARSE, margin=[-0.5, 1], adjusted=True),
        Size(RISING, margin=0.25, alternative="less"),
        Size(RISING, margin=[0.25, 1], test="square-roots"),
        Size(NULL_COUNTS),
        Size(NULL_COUNTS, test="square-roots", alternative="greater"),
        Size(NULL_OVERDISPERSED, adjusted=True, **SLOW),
        revision=1,
    ),
    ("method", "poisson-exact-trend"): Entry(
        Pin("280713f09e63", SPARSE),
        Pin("d1793308424e", IRRATIONAL, resamples=21, mid_p=True),
        Pin("69622462a9b4", SPARSE, two_sided="doubled"),
        Pin("91449e2f25e6", SPARSE, alternative="greater"),
        Pin("dbad84f99225", SPARSE, alternative="less", mid_p=True),
        Pin("069af66dec54", SPARSE, margin=0.4),
        Pin("33d8aaf152e6", IRRATIONAL, resamples=21, margin=[-0.2, 0.3]),
        Size(RISING | {"n": [30, 50, 20], "mean": 2}, margin=0.25, mid_p=True),
        Size(fs.generator("poisson", n=[30, 50, 20], mean=2), mid_p=True),
        revision=1,
    ),
    ("method", "poisson-regression"): Entry(
        Pin("ce948f906252", SPARSE),
        Pin("64e0c8079a96", IRRATIONAL, test="wald"),
        Pin("62264aa459ec", SPARSE, test="wald", alternative="less"),
        Pin("164d5618d184", SPARSE, test="score", alternative="greater", level=0.9),
        Pin("c33e7eea1767", SPARSE, margin=0.4),
        Pin("e775f585284c", SPARSE, test="wald", margin=[-0.5, 1]),
        *(Size(RISING, test=test, margin=[0, 0.25]) for test in get_args(TestName)),
        Size(NULL_COUNTS),
        Size(NULL_COUNTS, test="wald"),
        Size(NULL_COUNTS, test="score", alternative="less"),
        Covers(NULL_COUNTS | {"ratio": 1.5}),
        revision=1,
    ),
    ("method", "poisson-homogeneity"): Entry(
        Pin("182f00a43f01", SPARSE), Size(NULL_COUNTS), revision=1,
    ),
    ("method", "poisson-departure"): Entry(
        Pin("b431f9ccc238", SPARSE), Size(NULL_COUNTS), revision=1,
    ),
    ("method", "poisson-dispersion"): Entry(
        Pin("9906c6ef7cc0", SPARSE), Size(NULL_SINGLES), revision=1,
    ),
}
# fmt: on
