"""Blocks of binomial groups."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from fastsim.core.arrays import Ints
from fastsim.core.block import Arrays, Kind
from fastsim.core.errors import InputError
from fastsim.data.constants import COVARIATE_CONSTANTS, adopt_covariates, whole_numbers

Link = Literal["logit", "probit", "cloglog"]

# The multinomial kernel's names. Its category 1 is the event.
KERNEL_LINKS = {"logit": "baseline", "probit": "probit", "cloglog": "binomial-cloglog"}


def arrays_of(counts: Ints, trials: Ints) -> Arrays:
    """From counts[replicate, group, (non-events, events)]."""
    events = counts[:, :, 1]
    return {"events": events, "trials": np.broadcast_to(trials, events.shape), "_counts": counts}


def _adopt(arrays: Arrays, constants: Mapping[str, Any]) -> tuple[Arrays, Mapping[str, Any]]:
    if "events" not in arrays:
        raise InputError(
            "a binomial data set needs 'events', with 'trials' unless each row has one, and "
            "'dose' or 'x'."
        )
    events = whole_numbers("events", arrays["events"])
    trials = whole_numbers("trials", arrays.get("trials", 1))
    trials = trials[:, None] if trials.ndim == 1 else trials
    if events.ndim != 2 or not events.size or trials.shape[1:] not in ((), (1,), events.shape[1:]):
        raise InputError("'events' needs one count for each group, and 'trials' one or as many.")
    if (events > trials).any():
        raise InputError("a group has more 'events' than 'trials'. Count the events among them.")
    counts = np.stack([trials - events, events], axis=2)
    return arrays_of(counts, trials), adopt_covariates(constants, events.shape[1])


GROUPS = Kind("binomial groups", _adopt, COVARIATE_CONSTANTS, marker="events")
