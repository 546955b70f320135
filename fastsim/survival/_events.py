"""Which codes in a user's column of statuses mark events, and which mark censored times."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fastsim.core.arrays import Flags, Ints
from fastsim.core.errors import InputError
from fastsim.data.frames import NO_WORDS, YES_WORDS, categories, name_rows
from fastsim.data.reading import Reading, option_name
from fastsim.data.source import value_labels

_WORDS = dict.fromkeys(YES_WORDS, 1) | dict.fromkeys(NO_WORDS, 0)
_NAME_IT = f"Name the value that marks an event with {option_name('--event-value')}."
_MOST_LISTED = 8


def read_events(
    frame: pd.DataFrame, column: str, marker: Any, reading: Reading, needs_events: bool
) -> tuple[Flags, str]:
    """Which rows are events, and a sentence that lists the codes of events and of censoring."""
    codes, labels = categories(frame[column])
    keys = [_key(label) for label in labels]
    coded = value_labels(frame, column)
    if marker is not None:
        marker = coded.get(str(marker), marker)
    elif set(coded) == {"0", "1"} and len(labels) == 2 and set(keys) != {0, 1}:
        marker = coded["1"]
        reading.warnings.append(f"An event is {column} = {marker}, whose code is 1. Or: {_NAME_IT}")
    if marker is None:
        marker = _usual_marker(frame, column, codes, labels, reading.warnings)
    elif _key(marker) not in keys and (needs_events or len(keys) > 1):
        raise InputError(
            f"there are no events: column '{column}' holds {_listed(labels)}, and never {marker}."
        )
    is_event = np.array([key == _key(marker) for key in keys])
    if not is_event.any():
        if needs_events:
            raise InputError(f"there are no events: no row has {column} = {marker}. {_NAME_IT}")
        reading.warnings.append(f"There are no events: no row has {column} = {marker}.")
    sizes, parts = np.bincount(codes), []
    for meaning, own in (("an event", is_event), ("censored", ~is_event)):
        if places := np.flatnonzero(own).tolist():
            reading.list_categories(f"{column} ({meaning})", [labels[k] for k in places])
            counted = [f"{labels[k]} ({sizes[k]:,} row{'s' * int(sizes[k] > 1)})" for k in places]
            parts.append(f"{meaning.capitalize()} is {column} = {_listed(counted)}.")
    return is_event[codes], " ".join(parts)


def _usual_marker(
    frame: pd.DataFrame, column: str, codes: Ints, labels: list[str], warnings: list[str]
) -> str:
    """The code of an event, if the user named none."""
    keys = [_key(label) for label in labels]
    if set(keys) == {1, 2}:
        warnings.append(
            f"Column '{column}' holds 1 and 2, and was read as R does: 2 is an event and 1 is "
            "censored. If 1 is the event, say so with --event-value 1 (event_value=1 in Python)."
        )
        return "2"
    odd = np.array([key not in (0, 1) for key in keys])[codes]
    if odd.any():
        raise InputError(
            f"{name_rows(frame, odd)}: column '{column}' holds {_listed(labels)}, so it is not "
            "clear which rows are events. Use 1 for an event and 0 for a censored time. Or: "
            f"{_NAME_IT}"
        )
    marker = labels[keys.index(1)] if 1 in keys else "1"
    if re.search("cens|cnsr|alive", column, re.IGNORECASE):
        warnings.append(
            f"Column '{column}' is named as if it marked censoring, but {marker} was read as an "
            f"event. If that is wrong: {_NAME_IT}"
        )
    return marker


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(labels[:_MOST_LISTED]) + ", ..." * (len(labels) > _MOST_LISTED)


def _key(value: Any) -> float | str:
    """The same for 1, "1.0", True and "Yes"."""
    text = str(value).strip().casefold()
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text, text)
