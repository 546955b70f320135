"""Simulated rates against known ones, with a tolerance in Monte Carlo errors."""

import math
import tomllib
from pathlib import Path

import pytest

import fastsim as fs

# A right rate is further than this from its value once in 16,000 times.
ERRORS = 4


def near(rate, replicates):
    """Equals any share of this many replicates that is within four Monte Carlo errors of a rate."""
    return pytest.approx(rate, abs=ERRORS * math.sqrt(rate * (1 - rate) / replicates))


def sizes_of(plan, n, replicates):
    """The methods' rejection rates in the null scenario of a plan or its study file, at this n.

    A pilot is too small for a test to have its nominal size, so the callers choose a large n.
    """
    plan = tomllib.loads(plan.read_text("utf-8")) if isinstance(plan, Path) else plan
    ((factor, null),) = plan["null"].items()
    levels = plan["vary"][factor]
    changes = {
        "data": {name: value for name, value in plan["data"].items() if name != "n"},
        "vary": {"n": [n], factor: {null: levels[null]} if isinstance(levels, dict) else [null]},
        "replicates": replicates,
    }
    found = fs.Study(**plan | changes).run(workers=1).summary().query("measure == 'rejection_rate'")
    assert not found["failed"].any()
    return found["value"].tolist()


def as_fitted(plan):
    """A plan with its null and its fitted level alone."""
    (factor,) = plan["null"]
    levels = plan["vary"][factor]
    kept = dict([*levels.items()][:2]) if isinstance(levels, dict) else levels[:2]
    return plan | {"vary": plan["vary"] | {factor: kept}}
