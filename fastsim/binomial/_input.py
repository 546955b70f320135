"""The forms that a binomial response takes in users' data."""

from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Ints
from fastsim.core.errors import InputError
from fastsim.data import frames
from fastsim.multinomial._input import Reader, Sample, find_label

_EVENT_WORDS = {"1", "true", "t", "yes", "y"}
_NON_EVENT_WORDS = {"0", "false", "f", "no", "n"}


def read_sample(
    data: Any, formula: str, event: object, trials: str | None, weights: str | None
) -> Sample:
    """With the counts of non-events first, and those of events second."""
    reader = Reader(data, formula, None, [trials, weights])
    (trials, weights), response = reader.others, reader.response
    if len(response) > 2:
        raise InputError(
            f"the formula has {len(response)} columns of counts. A binomial fit takes two, the "
            "events first; for more, fit the multinomial."
        )
    if weights and (trials or len(response) == 2):
        raise InputError("'weights' is for rows of one outcome each. Counts need none.")
    if trials and (len(response) == 2 or event is not None):
        raise InputError("'trials' goes with one column of events, as in 'killed ~ dose', alone.")
    if trials:
        events = reader.count_columns()[:, 0]
        rest = frames.counts(reader.frame, trials) - events
        frames.refuse_rows(
            reader.frame, response[0], rest < 0, f"That is more than its '{trials}'."
        )
        labels = [f"not {response[0]}", response[0]]
        return reader.sample(np.column_stack([rest, events]), labels, labelled=False)
    if len(response) == 2:
        k = 0 if event is None else find_label("event", event, response)
        counts = reader.count_columns()[:, [1 - k, k]]
        return reader.sample(counts, [response[1 - k], response[k]], labelled=False)
    codes, labels = _outcomes(reader, event)
    return reader.sample(reader.indicators(codes, 2, weights), labels, labelled=True)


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
            "One column of outcomes has two values, such as 0 and 1, unless 'event_value' names "
            "one. For counts, write 'killed + survived ~ dose', or name the totals in 'trials'.",
        )
    else:
        first, second = (label.strip().casefold() for label in labels)
        k = 0 if first in _EVENT_WORDS and second in _NON_EVENT_WORDS else 1
        if not {first, second} <= _EVENT_WORDS | _NON_EVENT_WORDS:
            reader.warnings.append(
                f"The event is taken to be {name} = {labels[k]}. For the other, set 'event_value'."
            )
    other = f"{name} = {labels[1 - k]}" if len(labels) == 2 else f"{name} is not {labels[k]}"
    return (codes == k).astype(np.int64), [other, f"{name} = {labels[k]}"]
