"""The cases of the ordinal family's trials."""

import math

import fastsim as fs
from tests.catalog.cases.forms import SLOW, Covers, Draws, Entry, Pin, Size

SHARES = [0.1, 0.15, 0.15, 0.2, 0.2, 0.08, 0.12]
THREE_ARMS = {
    "n": 45,
    "allocation": [1, 2, 3.5],
    "probabilities": SHARES,
    "effect": [0.5, -0.3],
    "covariate_effects": [0.4, -0.7],
    "covariates": ["normal", 0.3],
    "stratum_effects": [0, 1],
    "stratum_shares": [1, 2],
}


def trial(**parameters):
    return fs.generator("ordinal-trial", **{"probabilities": SHARES} | parameters)


# The small ones have empty categories, and the last often separation too.
TWO_ARMS = [
    trial(n=40, effect=0.5, covariate_effects=[1, 0.2, -0.3, 0.1], stratum_effects=[0, 1, 2]),
    trial(n=8, effect=1),
    trial(n=5, probabilities=[0.6, 0.3, 0.1], effect=1, covariate_effects=[2]),
]
TRIALS = [trial(**THREE_ARMS), *TWO_ARMS]
NULL_TRIAL = trial(n=300, covariate_effects=[1], stratum_effects=[0, 1])
NULL_BINARY = trial(n=400, probabilities=[0.7, 0.3], covariate_effects=[1])
# Risks of 0.4 and 0.5, so that the second arm wins 0.55 of the pairs.
RISKS = trial(n=[700, 900], probabilities=[0.6, 0.4], common_odds_ratio=1.5)
LARGE_TRIAL = NULL_TRIAL | {"effect": 0.4, "n": 500}

# fmt: off
CASES = {
    ("generator", "ordinal-trial"): Entry(
        Draws("dbf5f4a1d61e", "c4703b010f9b", **THREE_ARMS),
        Draws("af418f522e3a", "e7b13adbbf0f", n=9, probabilities=[0.7, 0.3], common_odds_ratio=2),
        Draws(
            "a36501710e48", "38a7c4f72fb8", n=9, probabilities=[0.2, 0.3, 0.5, 0],
            effect=[1, 0.5, 0], covariate_effects=[0.1, 0.2],
            covariate_rows=[[1, 2], [3, 4], [5, 7]], covariate_names=["age", "stage"],
        ),
        revision=1,
    ),
    ("method", "proportional-odds"): Entry(
        Pin("c1547f42f152", TRIALS),
        Pin("2ba9c9acd865", TRIALS, test="wald", level=0.9),
        Pin("b02b9620e89b", TRIALS, test="score", term="all"),
        Pin("ee25add67367", TWO_ARMS, model="arm", stratified=False, alternative="greater"),
        Pin("540683d3643b", TWO_ARMS, margin=0.3, alternative="less"),
        Pin("5520b4af6adb", TWO_ARMS, test="score", margin=[-1, 2]),
        Pin("3ca205b4e0e9", TRIALS[:2], term="x1", margin=-0.5),
        Size(NULL_TRIAL, **SLOW),
        Size(NULL_BINARY, test="wald", alternative="less", **SLOW),
        Size(NULL_TRIAL | {"allocation": [1, 1, 2]}, test="score", model="arm", **SLOW),
        Size(NULL_BINARY | {"effect": -0.3}, margin=-0.3, alternative="greater", **SLOW),
        Covers(LARGE_TRIAL | {"allocation": [1, 1, 1]}),
        Covers(LARGE_TRIAL, model="arm"),
        Covers(NULL_BINARY | {"effect": 0.4}),
        revision=1,
    ),
    ("method", "wilcoxon"): Entry(
        Pin("e3dcc18ec6ec", TWO_ARMS),
        Pin("6f2a4ce94f01", TWO_ARMS, stratified=False, alternative="less", level=0.9),
        Pin("041399965ae4", TWO_ARMS, margin=-0.2, alternative="greater"),
        Pin("cbf08f5c2937", TRIALS[0], term="arm[2]", margin=[-1, 1]),
        Size(NULL_TRIAL, **SLOW),
        Size(NULL_BINARY, alternative="greater", **SLOW),
        Size(RISKS, margin=math.log(0.55 / 0.45), alternative="less", **SLOW),
        Covers(LARGE_TRIAL),
        Covers(LARGE_TRIAL | {"effect": [1, 0.8, 0.6, 0.4, 0.2, 0]}, stratified=False),
        revision=1,
    ),
}
# fmt: on
