"""The forms that a binomial response takes in users' data."""

from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data import frames
from fastsim.data.reading import option_name
from fastsim.multinomial._input import find_label, holds_proportions
from fastsim.multinomial._model import Counts
from fastsim.multinomial._reader import Reader
from fastsim.multinomial._sample import Sample


def read_sample(
    data: Any,
    formula: str,
    event: object,
    trials: str | None,
    weights: str | None,
    unit: str | None,
    keep_totals: bool,
    is_quasi: bool = False,
) -> Sample:
    """With the counts of non-events first, and those of events second."""
    roles = {"trials": trials, "weights": weights, "unit": unit}
    reader = Reader(data, formula, None, roles, keep_totals)
    trials, weights, response = reader.others["trials"], reader.others["weights"], reader.response
    if len(response) > 2:
        raise InputError(
            f"the formula has {len(response)} columns of counts. A binomial fit takes two, the "
            "events first; for more, fit the multinomial."
        )
    if trials and (len(response) == 2 or event is not None):
        raise InputError(
            f"{option_name('--trials')} goes with one column that counts the events, as in "
            "'killed ~ dose'. Leave it out, or the second column and --event-value."
        )
    name, labelled = response[0], False
    if len(response) == 2:
        k = 0 if event is None else find_label("event", event, response)
        counts = reader.weighted(reader.count_columns()[:, [1 - k, k]])
        labels = [response[1 - k], response[k]]
    elif trials:
        if holds_proportions(reader.frame[name]):
            raise InputError(f"column '{name}' holds proportions. Name '{trials}' with --weights.")
        events = reader.count_columns()[:, 0]
        rest = frames.counts(reader.frame, trials) - events
        frames.refuse_rows(reader.frame, name, rest < 0, f"That is more than its '{trials}'.")
        counts, labels = reader.weighted(np.column_stack([rest, events])), [f"not {name}", name]
    elif event is None and holds_proportions(reader.frame[name]):
        counts, labels = _from_proportions(reader, weights, is_quasi), [f"not {name}", name]
    else:
        codes, labels = _outcomes(reader, event)
        counts, labelled = reader.indicators(codes, 2, weights), True
    reader.reading.notes.append(f"The event is '{labels[1]}', and the other outcome '{labels[0]}'.")
    return reader.sample(counts, labels, labelled)


def _from_proportions(reader: Reader, weights: str | None, is_quasi: bool) -> Counts:
    """Whole weights count subjects, so each proportion must be a whole number of them, apart from
    the rounding of its digits. A quasi-likelihood, and fractional weights, take any proportion."""
    frame, name = reader.frame, reader.response[0]
    if not (weights or is_quasi):
        raise InputError(
            f"column '{name}' holds proportions. Name the column that counts their subjects with "
            f"{option_name('--weights')}. If it holds outcomes, name the event with --event-value. "
            "If the proportions are measured, and count nothing, use the quasi estimator."
        )
    shares = frames.numbers(frame, name)
    sizes = frames.weights(frame, weights) if weights else np.ones(len(frame))
    among = f" among '{weights}'" * bool(weights)
    reader.reading.notes.append(f"Column '{name}' is the proportion of events{among}.")
    events = np.rint(shares * sizes).astype(np.int64)
    gap = np.abs(shares * sizes - events)
    if sizes.dtype.kind == "f" or (is_quasi and gap.max() > 1e-7):
        return np.column_stack([(1 - shares) * sizes, shares * sizes])
    digits = next((k for k in range(2, 7) if np.allclose(shares.round(k), shares, 0, 1e-12)), 6)
    cure = (
        f"That is no whole number of its '{weights}'. Correct it, or give the counts. The quasi "
        "estimator takes any proportion."
    )
    frames.refuse_rows(frame, name, gap > 0.5001 * 10.0**-digits * sizes, cure)
    if (rounded := gap > 1e-3).any():
        reader.reading.warnings.append(
            f"The proportions were turned into the nearest whole numbers of events: "
            f"{frames.name_rows(frame, rounded)}."
        )
    return np.column_stack([sizes - events, events])


def _outcomes(reader: Reader, event: object) -> tuple[Ints, list[str]]:
    """1 for an event and 0 otherwise, and the names of the two."""
    name = reader.response[0]
    column = reader.frame[name]
    codes, labels = frames.categories(column)
    if len(labels) == 1:
        raise InputError(
            f"empty category: column '{name}' is always {labels[0]}. A fit needs both outcomes."
        )
    if event is not None:
        k = find_label("event", event, labels)
    elif len(labels) > 2:
        is_number = pd.api.types.is_numeric_dtype(column)
        usual = (
            column.isin([0, 1])
            if is_number
            else np.isin(codes, np.argsort(-np.bincount(codes))[:2])
        )
        frames.refuse_rows(
            reader.frame,
            name,
            ~np.asarray(usual),
            f"It has {len(labels):,} different values, and a column of outcomes has two. If it "
            f"counts events, name the totals with {option_name('--trials')}, or add the column of "
            f"the others, as in '{name} + others ~ {reader.right}'. If it holds outcomes, name the "
            "one that is the event with --event-value.",
        )
    else:
        is_summary = reader.others["weights"] or len(codes) == 2
        if (
            is_summary
            and frames.numbers_or_nan(column).max() > 2
            and reader.has_a_row_for_each_group
        ):
            raise InputError(
                f"column '{name}' seems to hold counts or percentages, not outcomes. Name the "
                f"totals of counts with {option_name('--trials')}, and write percentages as "
                f"'I({name} / 100)'. If it holds outcomes, name the event with --event-value."
            )
        first, second = (label.strip().casefold() for label in labels)
        k = 0 if first in frames.YES_WORDS and second in frames.NO_WORDS else 1
        if not {first, second} <= frames.YES_WORDS | frames.NO_WORDS:
            reader.reading.warnings.append(
                f"The event is taken to be {name} = {labels[k]}. For the other, set "
                f"{option_name('--event-value')}."
            )
    other = f"{name} = {labels[1 - k]}" if len(labels) == 2 else f"{name} is not {labels[k]}"
    return (codes == k).astype(np.int64), [other, f"{name} = {labels[k]}"]
