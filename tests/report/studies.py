"""Small runs of the shapes that a report must cope with."""

import warnings
from functools import cache

import numpy as np

import fastsim as fs

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "50%_$x$",
    "[bold]",
    "対照群",
    "_a|b\x1b[31m$\\frac$",
]
_TABLES = {"generator": "latent-shift", "rows": 3, "columns": 4}
_TESTS = {"step": {"method": "step-test"}, "pearson": {"method": "pearson-chi-square"}}


def _estimates(labels=("efron", "breslow"), **more):
    ties = {"efron": "efron", "breslow": "breslow"}
    return fs.Study(
        data={"generator": "exponential-survival", "width": 0.5},
        methods={label: {"method": "cox", "ties": ties.get(label, "efron")} for label in labels},
        **{"replicates": 400, "seed": 1, "keep_replicates": True, **more},
    )


def _fragile(table):
    if table[0, 0] > 6:
        raise ValueError("<b>too many</b>")
    return 0.5


STUDIES = {
    "one": lambda: fs.Study(data={**_TABLES, "n": 20}, methods=_TESTS, replicates=300, seed=1),
    "fragile": lambda: fs.Study(
        data={**_TABLES, "n": 16}, methods={"fragile": _fragile}, replicates=200, seed=1
    ),
    "curves": lambda: fs.Study(
        data=_TABLES,
        vary={"n": [10, 40, 160], "shift": [0, 0.1, 0.2, 0.4, 0.6]},
        methods={**_TESTS, "fragile": _fragile},
        null={"shift": 0},
        compare_to="pearson",
        alpha=[0.05, 0.01],
        replicates=200,
        seed=1,
    ),
    "thousand": lambda: fs.Study(
        data={"generator": "latent-shift"},
        vary={
            "n": list(range(10, 110, 10)),
            "shift": np.arange(25) / 40,
            "rows": [2, 3],
            "columns": [3, 4],
        },
        methods=_TESTS,
        null={"shift": 0},
        replicates=64,
        seed=1,
    ),
    "estimates": lambda: _estimates(
        vary={"n": [20, 80], "effect": [0, 0.5, 1]}, null={"effect": 0}, compare_to="efron"
    ),
    "many": lambda: fs.Study(
        title="Eight estimators",
        data={"generator": "association"},
        vary={
            "odds_ratio": ["cumulative", "local", "continuation"],
            "allocation": {"equal": [1, 1, 1], "unequal": [0.5, 1, 1.5]},
            "log_odds_ratio": [0, 0.3],
            "n": [10, 20, 50, 100, 300],
        },
        methods={
            "wls": fs.method(
                "association-wald",
                model="uniform",
                vary={"odds_ratio": ["cumulative", "local"], "zero_constant": [0.1, 0.2, 0.5, 1]},
            )
        },
        null={"log_odds_ratio": 0},
        replicates=64,
        seed=1,
    ),
    "kinds": lambda: fs.Study(
        data={"generator": "association", "log_odds_ratio": 0.5},
        vary={"n": [50, 200]},
        methods={
            kind: fs.method("association-wald", model="uniform", odds_ratio=kind)
            for kind in ("cumulative", "local")
        },
        compare_to="local",
        measures=["bias", "relative_bias", "median_bias", "coverage", "interval_width"],
        replicates=200,
        seed=1,
    ),
    "steps": lambda: fs.Study(
        data={"generator": "association", "log_odds_ratio": [[0, 0.8, 0], [0, 0, 0]]},
        vary={"n": [50, 200]},
        methods={"step": fs.method("step-test", vary={"odds_ratio": ["cumulative", "local"]})},
        measures=["right_cuts_found", "wrong_cut_found"],
        replicates=200,
        seed=1,
    ),
    "hostile": lambda: _estimates(
        HOSTILE,
        title=HOSTILE[0],
        description=" ".join(HOSTILE),
        vary={"n": [20, 40], "effect": {label: k / 5 for k, label in enumerate(HOSTILE)}},
        null={"effect": HOSTILE[0]},
        replicates=32,
    ),
}


def run_quietly(study, **options):
    """Failures and warnings of replicates are part of what these studies show."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return study.run(workers=1, **options)


@cache
def results(name):
    return run_quietly(STUDIES[name]())
