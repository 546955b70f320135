"""A method's outcome as bytes, to compare blocks and SIMD paths and to pin revisions."""

import hashlib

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


def p_values(outcome):
    test = outcome.test
    return test.reference.p_value(test.statistic) if test.p_value is None else test.p_value
