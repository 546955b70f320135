"""The cases of the survival family."""

import math

import numpy as np
from scipy import special

import fastsim as fs
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

TRIAL = {
    "n": 45,
    "allocation": [1, 2, 3.5],
    "effect": [0.5, -0.3],
    "covariate_effects": [0.4, -0.7],
    "covariates": ["normal", 0.3],
    "stratum_effects": [0, 1],
    "stratum_shares": [1, 2],
    "accrual": 4,
    "follow_up": 1,
}
PIECES = {"breaks": [0.3, 1], "hazard": [2, 0, 0.5]}
PERIODS = {"hazard": [0.3, 0.1, 0, 0.5, 0.6, 0.6]}
EVENT_DRIVEN = {"n": 21, "events": 30, "accrual": 2, "accrual_breaks": [1], "accrual_rates": [1, 3]}
TWO_ARMS = [
    fs.generator("exponential-survival", n=20, effect=1, covariate_effects=[0.3], dropout=0.3),
    fs.generator("exponential-survival", n=4, horizon=0.3),
]
TRIALS = [fs.generator("exponential-survival", **TRIAL, width=0.25), *TWO_ARMS]
NULL_TRIAL = fs.generator("exponential-survival", n=200, horizon=1)
WORSE = NULL_TRIAL | {"hazard_ratio": 1.3}
NULL_WEIBULL = fs.generator("weibull-survival", n=200, shape=1.5, horizon=1)
NULL_PIECES = fs.generator("piecewise-survival", n=500, allocation=[1, 1, 1], horizon=2, **PIECES)
NULL_PERIODS = fs.generator("discrete-survival", n=200, hazard=0.1, periods=3)
CUT = fs.generator("exponential-survival", **EVENT_DRIVEN, effect=-0.3, stratum_effects=[0, 0.5])
NULL_CUT = CUT | {"n": 500, "events": 700, "effect": 0}
EFFECTIVE = {"n": 300, "effect": 0.4, "covariate_effects": [0.3], "horizon": 1.5}
POWERS = {"shape": 0.4, "mu": 0.2, "sigma": 0.7, "scale": 3}
NULL_POWERS = fs.generator("power-normal-survival", n=100, **POWERS, dropout=0.05)
# An arm often has no events here, and the likelihood is monotone.
SPARSE = fs.generator("exponential-survival", n=6, hazard_ratio=0.05, horizon=1.5)
LARGE_TRIAL = fs.generator("exponential-survival", **EFFECTIVE)


def lognormal_times(rng):
    """Proportional hazards about a subject at the means, whose time is standard lognormal."""
    arm = np.arange(400) % 2
    survival = rng.random(400) ** np.exp(-0.4 * (arm - 0.5))
    return {"time": np.exp(-special.ndtri(survival)), "status": np.ones(400, int), "arm": arm}


# fmt: off
CASES = {
    ("generator", "exponential-survival"): Entry(
        Draws("0789243f3769", "82340efe735c", **TRIAL, censored=0.5),
        Draws(
            "be3bb801f4d6", "e74390aa3f3e", n=9, hazard=2, hazard_ratio=0.7, dropout=[0.1, 0.4],
            horizon=1, width=0.1,
        ),
        Draws(
            "8f134c5f8726", "2b62e8953919", n=9, covariate_effects=[0.1, 0.2],
            covariate_rows=[[1, 2], [3, 4], [5, 7]], covariate_names=["age", "stage"],
        ),
        Draws("0fc30bc83d8a", "0e816dfd61c3", **EVENT_DRIVEN, hazard=0.1, width=0.5),
        revision=1,
    ),
    ("generator", "weibull-survival"): Entry(
        Draws("9a5362a80455", "32ee597f7722", **TRIAL, shape=1.7, censored=0.5),
        Draws("69adcf495986", "a85e2e246ca2", n=9, shape=0.5, hazard=3),
        revision=1,
    ),
    ("generator", "power-normal-survival"): Entry(
        Draws("b78cd113ba9d", "c7296554fc57", **TRIAL, **POWERS, censored=0.5),
        Draws("8132059bf3fc", "273dde1ac469", n=9, shape=0, hazard=3),
        Draws(
            "4338b3045211", "5b2223677721", **EVENT_DRIVEN, shape=-1.5, mu=400, sigma=20, width=0.1
        ),
        revision=1,
    ),
    ("generator", "piecewise-survival"): Entry(
        Draws("21a06950b40c", "f353ffa2cc9d", **TRIAL, **PIECES, censored=0.5),
        Draws("5bc8400c201d", "e3b0c44298fc", n=9, breaks=[0.5], effect=-1, effect_profile=[0, 1]),
        revision=1,
    ),
    ("generator", "discrete-survival"): Entry(
        Draws("e7a411e76da9", "c4703b010f9b", **TRIAL, **PERIODS, censored=0.5),
        Draws("453744f1afb4", "94e3adf72f06", n=9, hazard=0.2, periods=4, effect=0.5),
        Draws("822310725372", "79e81e809374", **EVENT_DRIVEN, hazard=0.1, periods=20),
        revision=1,
    ),
    ("method", "cox"): Entry(
        Pin("3a57e06bcc6a", TRIALS),
        Pin("477e5b81018e", TRIALS, ties="breslow"),
        Pin("1657bd3aa37e", TRIALS, ties="discrete"),
        Pin("b869c05a4201", TRIALS, ties="marginal"),
        Pin("05b82c539420", TRIALS, test="wald"),
        Pin("6cfd261df0d8", TRIALS, test="score", term="all", level=0.9),
        Pin(
            "85d959512394", TRIALS[:2], test="score", term="x1", alternative="less",
            stratified=False,
        ),
        Pin("e4423b308689", TWO_ARMS, test="score", model="arm", alternative="greater"),
        Pin("e3b2ff880b5f", TWO_ARMS, test="wald", alternative="less"),
        Pin("fc2c1bb79522", TWO_ARMS, alternative="less"),
        Pin("685106132a25", TWO_ARMS, margin=0.4, alternative="less"),
        Pin("6afbca0c3e66", TWO_ARMS, margin=[-0.5, 2], test="score", ties="marginal", model="arm"),
        Size(WORSE, margin=0.2624, alternative="less", **SLOW),
        Size(WORSE, margin=0.2624, test="score", **SLOW),
        Size(WORSE, margin=[-1, 0.2624], test="wald", **SLOW),
        Size(NULL_TRIAL, **SLOW),
        Size(NULL_WEIBULL, test="wald", alternative="less", **SLOW),
        Size(NULL_PERIODS, test="score", ties="discrete", **SLOW),
        Covers(LARGE_TRIAL | {"allocation": [1, 1, 1], "stratum_effects": [0, 1]}),
        Covers(LARGE_TRIAL, ties="breslow"),
        Covers(LARGE_TRIAL | {"width": 0.1}, ties="marginal", replicates=1500),
        Covers(NULL_PERIODS | {"effect": 0.4, "n": 500}, ties="discrete", replicates=1500),
        revision=2,
    ),
    ("method", "parametric-survival"): Entry(
        Pin("c11960774655", TRIALS),
        Pin("38d35cba6a87", TRIALS, baseline="exponential"),
        Pin("f7e43c86691f", TRIALS, baseline="lognormal"),
        Pin("8b171326671e", SPARSE, baseline="lognormal"),
        Pin("441164553c06", [*TRIALS, SPARSE], baseline="power-normal"),
        Pin("5042e3de0516", TWO_ARMS, baseline="power-normal", margin=0.4, test="score"),
        Pin("5d579477aeca", TRIALS, baseline="exponential", test="score"),
        Pin("197858e201a8", TRIALS, test="wald"),
        Pin("f7e48bfc5898", TWO_ARMS, test="score", alternative="less"),
        Pin("b3ac83291563", TWO_ARMS, margin=0.4, test="score"),
        Size(WORSE, margin=0.2624, alternative="less", **SLOW),
        Size(WORSE, margin=0.2624, baseline="exponential", test="score", **SLOW),
        Size(NULL_WEIBULL, **SLOW),
        Size(NULL_POWERS, baseline="power-normal", replicates=3000),
        Size(NULL_TRIAL, baseline="exponential", test="score", **SLOW),
        Covers(fs.generator("weibull-survival", **EFFECTIVE, shape=1.5)),
        Covers(LARGE_TRIAL, baseline="exponential"),
        Covers(fs.generator(lognormal_times), baseline="lognormal", truth={"arm": 0.4}),
        Covers(
            NULL_POWERS | {"n": 200, "shape": 0.15, "effect": 0.4, "hazard": math.exp(-0.2)},
            baseline="power-normal", replicates=1000,
        ),
        revision=3,
    ),
    ("method", "logrank"): Entry(
        Pin("760f4e78dfc7", TRIALS),
        Pin("6d186ba5a21f", TRIALS, stratified=False),
        Pin("443324c26dc2", TWO_ARMS, alternative="less", level=0.9),
        Pin("bcd84a1082c5", TWO_ARMS, alternative="greater"),
        Pin("6d73f21f9407", TRIALS, rho=0.5, gamma=2),
        Pin("94377b6d1fa5", TRIALS, weights="gehan"),
        Pin("81d07a282261", TRIALS, weights="tarone-ware", stratified=False),
        Pin("1051967397ed", [*TWO_ARMS, CUT], weights="modest", floor=0.3, alternative="less"),
        Pin("b27f3e3e11ba", [*TWO_ARMS, CUT], margin=0.3, alternative="less"),
        Size(NULL_PIECES, replicates=10_000),
        Size(NULL_PIECES, gamma=1, replicates=10_000),
        Size(NULL_CUT, weights="gehan", **SLOW),
        Size(NULL_CUT, weights="tarone-ware", alternative="greater", **SLOW),
        Size(NULL_CUT, weights="modest", alternative="less", **SLOW),
        Size(NULL_CUT | {"effect": 0.3}, margin=0.3, alternative="less", **SLOW),
        # Peto's estimate is consistent only near no effect.
        Covers(NULL_TRIAL | {"effect": 0.1, "n": 500}),
        revision=2,
    ),
    ("method", "maxcombo"): Entry(
        Pin("122f6367fa5c", [*TWO_ARMS, CUT]),
        Pin("8bae252fb52a", CUT, alternative="less", stratified=False),
        Pin(
            "8dcb5aa2956e", CUT, alternative="greater", rho=[0, 0, 0.5, 0.5],
            gamma=[0, 0.5, 0, 0.5],
        ),
        Pin(
            "e333b89da697", CUT, weights=["fleming-harrington", "modest"], rho=[0], gamma=[0],
            floor=0.4,
        ),
        Pin("127793dc5971", CUT, weights=["gehan", "tarone-ware"]),
        Size(NULL_CUT, **SLOW),
        Size(NULL_TRIAL | {"n": 500, "width": 0.2}, alternative="less", **SLOW),
        revision=1,
    ),
    ("method", "rmst"): Entry(
        Pin("67008cd34cfb", TRIALS, at=0.25),
        Pin("ce126bd5edeb", CUT, at=0.5, alternative="less", level=0.9),
        Pin("a543e24a3dd6", CUT, at=0.5, alternative="greater", margin=-0.1, stratified=False),
        Size(NULL_PIECES, at=1.5, replicates=10_000),
        Size(NULL_CUT, at=0.8, alternative="greater", **SLOW),
        Size(
            NULL_TRIAL | {"n": 500, "hazard_ratio": 2}, at=1, alternative="greater", **SLOW,
            margin=(1 - math.exp(-2)) / 2 - (1 - math.exp(-1)),
        ),
        Covers(fs.generator("weibull-survival", **EFFECTIVE, shape=1.5, dropout=0.4), at=1),
        Covers(NULL_PIECES | {"effect": [0.3, -0.3], "effect_profile": [0, 1, 1]}, at=1.5),
        Covers(NULL_PERIODS | {"effect": 0.4, "n": 500}, at=2.5),
        Covers(LARGE_TRIAL | {"width": 0.25}, at=1.1),
        revision=1,
    ),
    ("method", "kaplan-meier"): Entry(
        Pin("2ef4de7775aa", TRIALS, at=1),
        Pin("9329506766f3", TWO_ARMS, at=0.25, alternative="less", level=0.9),
        Pin("fc004ef82ab3", TWO_ARMS, at=0.25, alternative="greater"),
        Pin("7055ed82aa7e", TWO_ARMS, at=0.25, margin=[-0.2, 0.5]),
        Size(WORSE, at=0.5, margin=0.0845, alternative="less", **SLOW),
        Size(NULL_PIECES, at=1.5, replicates=10_000),
        Covers(
            NULL_TRIAL | {"effect": math.log(2), "n": 500, "dropout": 0.5}, at=0.5,
            truth={"survival[0]": math.exp(-0.5), "survival[1]": math.exp(-1)},
        ),
        revision=1,
    ),
    ("method", "cox-efficiency"): Entry(
        Pin("a865bf1eda4a", fs.generator("exponential-survival", n=20, effect=1)), revision=1
    ),
}
# fmt: on
