"""Builds the catalog's entries by name, and reduces what they make to a hash."""

import hashlib
import pkgutil
from importlib.metadata import entry_points
from itertools import pairwise
from unittest import mock

import numpy as np

from fastsim.binomial._clusters import TOO_FEW
from fastsim.core.distributions import interval_factor
from fastsim.core.parameters import build
from fastsim.multinomial._model import PEARSON_IS_ABSORBED, ROUGH_FOR_PHI, rough_for_phi
from fastsim.ordinal._methods import SWAMPED
from fastsim.survival._methods import NO_VARIANCE

# For each role and name, the family and its "module:Class". Other packages' families are left out.
CATALOG = {
    (role, name): (family.name, target)
    for family in entry_points(group="fastsim.families")
    if family.module.startswith("fastsim.")
    for role in ("generator", "method")
    for name, target in getattr(family.load(), f"{role.upper()}S").items()
}
# The replicates' numbers pass 2**32, where they take a second word of the counter.
FIRST = 2**32 - 9
COUNT = {"generator": 300, "method": 35}
LATER_WARNINGS = (SWAMPED, NO_VARIANCE, PEARSON_IS_ABSORBED, TOO_FEW)
LATER_WARNINGS += tuple(map(rough_for_phi, ROUGH_FOR_PHI))
ALPHAS = (0.01, 0.05, 0.2, 0.5, 0.8)


def class_of(role, name):
    return pkgutil.resolve_name(CATALOG[role, name][1])


def made(role, spec):
    """From what `fs.generator` or `fs.method` returns."""
    return build(class_of(role, spec[role]), {k: v for k, v in spec.items() if k != role})


def blocks(data, count, cuts=()):
    generator, ends = made("generator", data), (0, *cuts, count)
    return [generator.draw(5, FIRST + start, stop - start) for start, stop in pairwise(ends)]


def digest(named):
    """The sign and payload of a NaN differ between CPUs, and mean nothing."""
    total = hashlib.sha256()
    for name, value in named:
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            array = np.where(np.isnan(array), np.nan, array).astype("<f8")
            total.update(f"{name}{array.shape}".encode() + array.tobytes())
        else:
            total.update(f"{name}{array.tolist()}".encode())
    return total.hexdigest()[:12]


def data_columns(parts):
    """All that a user's function would see of consecutive blocks, and their statuses."""
    seen = [block.for_user(k) for block in parts for k in range(block.size)]
    seen = [one if isinstance(one, dict) else {"": one} for one in seen]
    status = [np.zeros(b.size) if b.status is None else b.status for b in parts]
    columns = [(name, [one[name] for one in seen]) for name in sorted(seen[0])]
    return [*columns, ("status", np.concatenate(status))]


def outcome_columns(method, block):
    """Everything in an outcome, by name. A reference distribution is seen through its decisions."""

    def rounded(level, df):
        """The last bits of a t quantile depend on SciPy's release."""
        return round(interval_factor(level, df), 4)

    with mock.patch("fastsim.core.outcome.interval_factor", rounded):
        outcome = method.analyse(block, 9)
    test, columns = outcome.test, {}
    parts = [(term, part, "estimate se lower upper level") for term, part in outcome.terms.items()]
    for term, part, fields in parts + [("", test, "statistic p_value")] * (test is not None):
        columns |= {f"{term}|{field}": getattr(part, field) for field in fields.split()}
        columns[f"{term}|status"] = 0 if part.status is None else part.status
    if test and test.p_value is None:
        valid = np.isfinite(test.statistic) & (columns["|status"] == 0)
        columns |= {f"|{a}": test.reference.rejects(test.statistic, a) & valid for a in ALPHAS}
    columns |= {**outcome.extras, **outcome.warnings}
    # A new warning changes no result. Those that came after the pins have tests of their own.
    for text in LATER_WARNINGS:
        columns.pop(text, None)
    return {k: np.broadcast_to(v, block.size) for k, v in columns.items() if v is not None}


def of_generator(spec, cuts=()):
    """Of its draws, and of the start of its sample space unless its counts are large."""
    generator = made("generator", spec)
    drawn = blocks(spec, COUNT["generator"], cuts)
    columns = data_columns(drawn)
    if generator.sample_space and all(x.max() < 10**4 for x in drawn[0].arrays.values()):
        ends = (0, *cuts, min(generator.sample_space.size, COUNT["generator"]))
        listed = [generator.enumerate(start, stop - start) for start, stop in pairwise(ends)]
        columns += [*data_columns(listed), ("weights", np.concatenate([b.weights for b in listed]))]
    return digest(columns)


def of_truth(spec):
    return digest(made("generator", spec).truth.items())


def of_method(spec, data, cuts=()):
    method, columns = made("method", spec), []
    for one in data:
        parts = [outcome_columns(method, block) for block in blocks(one, COUNT["method"], cuts)]
        columns += [(name, np.concatenate([part[name] for part in parts])) for name in parts[0]]
    return digest(columns)
