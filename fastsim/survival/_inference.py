"""The tests of a regression on real data, and their bootstrap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError
from fastsim.core.parameters import Draws, checked
from fastsim.core.status import Status
from fastsim.core.streams import stream_key
from fastsim.data.fit import bootstrap_record, chi_square_test, table_of_tests
from fastsim.data.reading import option_name
from fastsim.survival._basis import Fitted
from fastsim.survival._bootstrap import resampled_statistics
from fastsim.survival._model import TESTS

_LABELS = {"likelihood-ratio": "likelihood ratio", "wald": "Wald", "score": "score"}


def tests_of(
    fitted: Fitted, hypotheses: dict[str, list[int]], bootstrap: int, seed: int
) -> pd.DataFrame:
    """That the coefficients of each set of columns are 0. A set's label may be empty."""
    count, seed = checked("bootstrap", bootstrap, Draws), checked("seed", seed, int)
    if count and (extras := fitted.data.extras):
        raise InputError(
            "the bootstrap draws one independent time from 0 for each row, so it cannot allow for "
            f"{' and '.join(extras)}. Leave out {option_name('--bootstrap')}."
            + " Or give each subject a row."
            * (extras == ["weights"] and not fitted.data.has_fractions)
        )
    records: list[dict[str, Any]] = []
    # A chosen term may be all the columns, whose bootstrap is then done once.
    resampled: dict[tuple[int, ...], dict[str, Any]] = {}
    for label, columns in hypotheses.items():
        suffix = f": {label}" * bool(label)
        for test in TESTS:
            found = fitted.test(test, columns)
            statistic, df = found.statistic[0], max(0, int(found.df[0]))
            record = chi_square_test(_LABELS[test] + suffix, statistic, df)
            if count and test == "likelihood-ratio" and found.status[0] == Status.OK:
                if tuple(columns) not in resampled:
                    drawn = _resampled(fitted, columns, count, seed)
                    resampled[tuple(columns)] = bootstrap_record(statistic, drawn)
                record |= resampled[tuple(columns)]
            records.append(record)
        if fitted.data.clusters is not None:
            found = fitted.robust_score(columns)
            records.append(chi_square_test("robust score" + suffix, found.statistic[0], df))
    return table_of_tests(records)


def _resampled(fitted: Fitted, columns: Sequence[int], count: int, seed: int) -> Floats:
    key, (working, own) = stream_key(seed, "survival bootstrap", columns), fitted.for_test(columns)
    return resampled_statistics(fitted.data, working.basis.columns, fitted.name, own, key, count)


def restated(fitted: Fitted, contrast: Floats) -> tuple[Fitted, list[int]]:
    """The same model in columns of which some have coefficients of 0 just when the contrast is 0.

    The contrast is solved for the coefficients in which it is largest for their columns' spread.
    Those columns are tested, and the others take on multiples of them.
    """
    x, spread = fitted.x, np.ptp(fitted.x, axis=0)
    pivots = linalg.qr(contrast / np.where(spread > 0, spread, 1), mode="r", pivoting=True)[1]
    tested, others = sorted(pivots[: len(contrast)].tolist()), pivots[len(contrast) :]
    if not contrast[:, others].any():
        return fitted, tested
    columns, multiples = x.copy(), np.linalg.solve(contrast[:, tested], contrast[:, others])
    columns[:, others] -= (x[:, tested] - x[0, tested]) @ multiples
    return Fitted(fitted.data, columns, fitted.name), tested
