"""The studies whose run folders release 4a746cf made, and the script that made them.

Run it with that release installed: `python make.py`. Never run it with a later one, and never edit
a function that a folder holds: its fingerprint would change.

Each folder was filled by two shards, whose files are renamed first.* and second.*, so that it is a
partial folder without the latter. The functions must give the same results and fingerprints on
every Python and NumPy. So they use no lambda or comprehension and no sampler but `rng.random`,
and they round what they return.
"""

import contextlib
import hashlib
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastsim as fs
from fastsim import (
    Fit,
    InputError,
    Replay,
    Results,
    RunError,
    Study,
    declare,
    generator,
    load,
    method,
    read_data,
    read_table,
    vectorized,
)
from fastsim.binomial import BinomialFit, fit_binomial
from fastsim.family import (
    Block,
    ChiSquare,
    Estimate,
    Generator,
    Kind,
    Method,
    Outcome,
    SampleSpace,
    Status,
    StudentT,
    Test,
    draw_continuous,
    parameter,
)
from fastsim.meta import effect_sizes, fit_meta
from fastsim.multinomial import MultinomialFit, fit_multinomial, log_pmf, sample
from fastsim.ordinal import fit_association
from fastsim.poisson import fit_poisson_trend
from fastsim.survival import CoxFit, fit_cox, fit_kaplan_meier, fit_parametric_survival

HERE = Path(__file__).parent
SHORT_RUN = ["--replicates", "50", "--workers", "1", "--format", "csv"]
REFERENCE = StudentT(9)


def first_coefficient(fit):
    row = fit.coefficients.iloc[0]
    return {"p_value": row.p_value, "estimate": round(row.estimate, 6), "se": round(row.se, 6)}


def trial(rng, n, stretch=1.0):
    arm = np.arange(2 * n) % 2
    time = (0.01 + rng.random(2 * n)) * np.where(arm, stretch, 1.0)
    return {"time": time, "status": rng.random(2 * n) < 0.8, "arm": arm}


def cox_by_attribute(data):
    return first_coefficient(fs.survival.fit_cox(data, formula="arm"))


def cox_by_name(data):
    return first_coefficient(fit_cox(data, formula="arm"))


def pooled_by_name(data):
    studies = {"type": "d", "effect": data["time"] - 0.51, "variance": data["arm"] * 0.02 + 0.08}
    return first_coefficient(fit_meta(effect_sizes(pd.DataFrame(studies))))


def every_public_name(data):
    """Its fingerprint holds all else that the release exported, and one of its objects."""
    names = [Fit, InputError, Replay, Results, RunError, Study, declare, generator, load, method]
    names += [read_data, read_table, vectorized, BinomialFit, fit_binomial, Block, ChiSquare]
    names += [Estimate, Generator, Kind, Method, Outcome, SampleSpace, Status, StudentT, Test]
    names += [draw_continuous, parameter, MultinomialFit, fit_multinomial, log_pmf, sample]
    names += [fit_association, fit_poisson_trend, CoxFit, fit_kaplan_meier, fit_parametric_survival]
    return float(REFERENCE.p_value(data["time"][0] * len(names) / 10))


@fs.vectorized(block_size=64)
def draw_many(rng, size, n, mu=0.0):
    return mu - 0.5 + rng.random((size, n))


@fs.vectorized(block_size=64)
def midrange(values):
    low, high = values.min(axis=1), values.max(axis=1)
    return {"estimate": (low + high) / 2, "lower": low, "upper": high}


@fs.vectorized
def coins(values, rng):
    return rng.random(len(values))


def _study(data, vary, methods, replicates, **settings):
    """The study as stored, and with its last level and its last method, which extend it."""
    ((factor, levels),) = vary.items()
    stored = {
        "data": data,
        "vary": {factor: levels[:-1]},
        "methods": dict(list(methods.items())[:-1]),
        "replicates": replicates,
        "seed": 11,
        **settings,
    }
    return {"stored": stored, "level": {"vary": vary}, "method": {"methods": methods}}


STUDIES = {
    "estimates": _study(
        fs.generator("weibull-survival", n=15, shape=1.5, censored=0.2),
        {"effect": [0, 0.5, 1]},
        {"cox": "cox", "weibull": "parametric-survival", "logrank": "logrank"},
        300,
        alpha=[0.01, 0.05],
        null={"effect": 0},
        compare_to="cox",
    ),
    "litters": _study(
        fs.generator(
            "dirichlet-multinomial", n=3, sizes=6, doses=[0, 1], intercepts=[-1, -1.5], phi=0.2
        ),
        {"slope": [0.5, 0]},
        {
            "dirichlet": fs.method("multinomial-regression", estimator="dirichlet"),
            "gee": fs.method("multinomial-regression", estimator="gee"),
        },
        100,
    ),
    "kept": _study(
        fs.generator("meta-effects", n=5, variances=[0.05, 0.2], tau2=0.05),
        {"effect": [0, 0.3, 0.6]},
        {"pooled": "meta-pooled", "egger": "meta-egger"},
        60,
        null={"effect": 0},
        keep_replicates=True,
        size_adjusted=True,
    ),
    "precision": _study(
        fs.generator("latent-shift", n=20, columns=4),
        {"shift": [0, 0.4, 0.8]},
        {
            "step": "step-test",
            "permuted": fs.method("permutation-step-test", permutations=19),
            "pearson": "pearson-chi-square",
        },
        500,
        target_mcse=0.014,
    ),
    "exact": _study(
        fs.generator("binomial-groups", n=5, doses=[0, 1, 2], intercept=-0.5),
        {"slope": [0, 0.5, 1]},
        {"ratio": "binomial-regression", "score": fs.method("binomial-regression", test="score")},
        1,
    ),
    "script": _study(
        {"generator": "script.py:draw", "n": 5},
        {"mu": [0, 0.2]},
        {
            "pooled": {"method": "script.py:pooled", "tau2": "pm"},
            "coin": {"method": "script.py:coin"},
            "another coin": {"method": "script.py:coin"},
        },
        8,
    ),
    "vectorized": _study(
        fs.generator(draw_many, n=4),
        {"mu": [0, 0.2]},
        {"midrange": midrange, "coins": coins, "more coins": coins},
        200,
        truth={"centre": "mu"},
    ),
    "functions": _study(
        fs.generator(trial, n=10),
        {"stretch": [1, 2]},
        {"mine": cox_by_attribute, "built-in": "cox", "logrank": "logrank"},
        6,
        compare_to="mine",
    ),
    "imported-names": _study(
        fs.generator(trial, n=10),
        {"stretch": [1, 2]},
        {"cox": cox_by_name, "meta": pooled_by_name, "all": every_public_name, "rank": "logrank"},
        4,
    ),
}


def run(name, out=None, changes=None, **options):
    definition = STUDIES[name]["stored"] | (changes or {})
    with contextlib.chdir(HERE), warnings.catch_warnings(action="ignore", category=UserWarning):
        return fs.Study(**definition).run(out, workers=1, exact=name == "exact", **options)


def make_folder(name):
    folder = HERE / name
    shutil.rmtree(folder, ignore_errors=True)
    for index, stem in enumerate(["first", "second"]):
        before = set(folder.glob("parts/*"))
        run(name, folder, shard=(index, 2))
        for path in set(folder.glob("parts/*")) - before:
            path.rename(path.with_stem(stem))
    assert (folder / "summary.csv").exists()


def hash_bundled_studies():
    def printed(*arguments):
        command = [sys.executable, "-P", "-m", "fastsim", *arguments]
        return subprocess.run(command, check=True, capture_output=True).stdout

    listed = printed("list").decode().partition("\nStudies\n")[2].partition("\n\n")[0]
    names = [line.partition(":")[0].strip() for line in listed.splitlines()]
    hashes = {name: hashlib.sha256(printed("run", name, *SHORT_RUN)).hexdigest() for name in names}
    (HERE / "bundled.json").write_text(json.dumps(hashes, indent=1) + "\n")


if __name__ == "__main__":
    for name in STUDIES:
        make_folder(name)
    hash_bundled_studies()
