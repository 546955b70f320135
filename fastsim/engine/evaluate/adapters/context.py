"""What an adapter may know of the run that it is part of."""

from collections.abc import Callable
from dataclasses import dataclass
from types import TracebackType
from typing import Any

from fastsim.core.block import Block
from fastsim.engine.model.study import ResolvedStudy, Scenario

Function = Callable[..., Any]


@dataclass(frozen=True)
class Debugging:
    """For a replay. `on_error` gets the traceback of each exception in a user's function, and the
    others wrap those functions before they are called."""

    # No call may then be made twice.
    is_replay: bool = True
    on_error: Callable[[TracebackType], None] | None = None
    wrap_generator: Callable[[Function], Function] = lambda function: function
    wrap_method: Callable[[Function], Function] = lambda function: function


@dataclass(slots=True)
class Context:
    """`draw(first, count)` gives any of the scenario's data sets."""

    study: ResolvedStudy
    scenario: Scenario
    draw: Callable[[int, int], Block]
    debugging: Debugging
