"""A user's rows for a regression: counts, the formula's columns, and weights."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Floats, Ints
from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.data import frames
from fastsim.data.covariates import (
    default_frequency,
    report_covariates,
    with_codes_as_typed,
    with_weight,
)
from fastsim.data.expressions import Quantity
from fastsim.data.formula import ModelMatrix, RightSide, split_formula
from fastsim.data.reading import Reading
from fastsim.data.subjects import check_size
from fastsim.poisson._input import named_as_exposure

_EXAMPLE = "'cases ~ age + arm + offset(log(years))'"
_LARGEST_OFFSET = 200


@dataclass(frozen=True, eq=False)
class Rows:
    """`frame` holds the rows in use. Offsets are 0 and weights 1 where the data have none."""

    frame: pd.DataFrame
    response: str
    counts: Ints
    design: ModelMatrix
    offsets: Floats
    weights: Floats
    reading: Reading

    @property
    def copies(self) -> int:
        """How many rows these stand for: whole weights count copies of a row."""
        return len(self.weights) if (self.weights % 1).any() else round(self.weights.sum())


def read_rows(data: Any, formula: str, weights: str | None, keep_totals: bool) -> Rows:
    frame, (left, text) = frames.as_frame(data), split_formula(formula)
    check_size(len(frame), 0)
    if len(left) != 1:
        raise InputError(f"the formula needs one column of counts before '~', as in {_EXAMPLE}.")
    response = Quantity(frame, left[0])
    if checked("weights", weights, str | None) is not None:
        weights = frames.find_column(frame, str(weights))
    right = RightSide(frame, text, [*response.columns, *filter(None, [weights])], may_offset=True)
    reading = Reading(frame)
    reading.use("response", *response.columns)
    reading.use("covariate", *right.columns)
    reading.use("offset", *right.offset_columns)
    reading.use("weights", weights)
    if not checked("keep_totals", keep_totals, bool):
        frame = reading.without_totals(frame, response.columns, flag="--keep-totals")
    frame = response.added_to(reading.complete_rows(frame))
    if right.offsets:
        frame = _exposed(frame, response.name, right, reading)
    else:
        _mind_exposures(frame, reading)
    if weights is None:
        default_frequency(frame, reading, "--weights")
    else:
        frame = with_weight(frame, weights, reading)
    values = frames.numbers(frame, response.name)
    cure = f"Fit a rate as its count with the exposure as an offset, as in {_EXAMPLE}."
    frames.refuse_rows(frame, response.name, values % 1 != 0, f"A count is whole. {cure}")
    counts = frames.counts(frame, response.name)
    frame = with_codes_as_typed(frame, [right], reading)
    design = right.design(frame)
    if not design.names:
        raise InputError("the formula has no coefficient. Keep its intercept, or add a term.")
    check_size(len(frame), len(design.names) - design.has_intercept)
    report_covariates(frame, right, reading)
    offsets = np.zeros(len(frame)) if design.offset is None else design.offset
    if (far := abs(offsets) > _LARGEST_OFFSET).any():
        raise InputError(
            f"{frames.name_rows(frame, far)}: the offset is {offsets[far][0]:g}, and the limit is "
            f"±{_LARGEST_OFFSET}. It is the logarithm of an exposure, as in offset(log(years))."
        )
    reading.warnings += [
        f"The offset {v.name} was taken as a logarithm. If it is the exposure itself, write "
        f"offset(log({v.name}))."
        for v in design.offsets
        if v.is_column and offsets.min() > 0 and not re.search(r"(?i)^l[ng]|log|offset", v.name)
    ]
    own = np.ones(len(frame)) if weights is None else frames.numbers(frame, weights)
    return Rows(frame, response.name, counts, design, offsets, own, reading)


def _exposed(frame: pd.DataFrame, count: str, right: RightSide, reading: Reading) -> pd.DataFrame:
    """Without the rows that have no exposure and no events, and so say nothing of any rate."""
    empty = np.any([v.is_log_of_zero(frame) for v in right.offsets], axis=0)
    cure = "Its exposure is 0, so it can have no events. Correct one of the two."
    frames.refuse_rows(frame, count, empty & (frames.numbers(frame, count) != 0), cure)
    if empty.all():
        raise InputError("every row has an exposure of 0. Check the column in offset().")
    if empty.any():
        reading.warnings.append(f"Left out {frames.name_rows(frame, empty)}: the exposure is 0.")
    return reading.leave_out(frame, empty, "no exposure")


def _mind_exposures(frame: pd.DataFrame, reading: Reading) -> None:
    reading.default("offset", "every row has the same exposure")
    reading.warnings += [
        f"The numbers in '{name}' were not used, and every row has the same exposure. If they are "
        f"the exposures, add offset(log(`{name}`)) to the formula."
        for name in reading.unused
        if named_as_exposure(frame, name)
    ]
