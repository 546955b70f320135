"""A method's outcome as bytes, to compare blocks and SIMD paths and to pin revisions."""

import hashlib
from itertools import pairwise

import numpy as np


def columns(outcome):
    """Every array of an outcome, as one row each. All NaNs are made alike."""
    parts = [part for part in (outcome.test, *outcome.terms.values()) if part is not None]
    arrays = [x for part in parts for x in vars(part).values() if isinstance(x, np.ndarray)]
    rows = np.array([*arrays, *outcome.extras.values(), *outcome.warnings.values()], dtype=float)
    return np.where(np.isnan(rows), np.nan, rows)


def fingerprint(*arrays):
    data = b"".join(np.asarray(array, dtype="<f8").tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:12]


def _blocks(generator, cuts):
    return [generator.draw(5, start, stop - start) for start, stop in pairwise(cuts)]


def draw_fingerprints(generator, on_every_path):
    """Those of 300 data sets, in one block and in three, on each path. All should be the same."""

    def drawn(*cuts):
        parts = [block.arrays for block in _blocks(generator, cuts)]
        return fingerprint(*(np.vstack([part[name] for part in parts]) for name in parts[0]))

    return set().union(*on_every_path(lambda: {drawn(0, 300), drawn(0, 1, 12, 300)}))


def outcome_fingerprints(method, generator, on_every_path):
    """Likewise for the outcomes of 99 data sets."""

    def analysed(*cuts):
        outcomes = [method.analyse(block, 9) for block in _blocks(generator, cuts)]
        return fingerprint(np.hstack([columns(outcome) for outcome in outcomes]))

    return set().union(*on_every_path(lambda: {analysed(0, 99), analysed(0, 1, 12, 99)}))


def p_values(outcome):
    test = outcome.test
    return test.reference.p_value(test.statistic) if test.p_value is None else test.p_value
