"""The true values of a scenario's terms: from the generator, and from the study's [truth]."""

import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any

from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import REQUIRED
from fastsim.engine.model.terms import UNNAMED


def resolve_truth(
    declared: Any, defaults: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, float]:
    """From a number, a parameter's name, a mapping of those, or a function of the parameters.

    A list has the values of TERM[0], TERM[1] and so on, as an array of estimates has.
    """
    if declared is None:
        return {}
    parameters = {k: v for k, v in defaults.items() if v is not REQUIRED} | dict(given)
    if callable(declared):
        declared = _called(declared, parameters)
    truth: dict[str, float] = {}
    for term, stated in (
        declared if isinstance(declared, Mapping) else {UNNAMED: declared}
    ).items():
        value = _called(stated, parameters) if callable(stated) else stated
        if isinstance(value, str):
            if value not in parameters:
                raise unknown("parameter", value, parameters)
            value = parameters[value]
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple):
            truth |= {f"{term}[{k}]": _number(f"{term}[{k}]", x) for k, x in enumerate(value)}
        else:
            truth[str(term)] = _number(term, value)
    return truth


def _number(term: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(
            f"the true value of '{term}' cannot be {value!r}. Use a finite number, or the name of "
            "a parameter that is one."
        )
    return float(value)


def _called(function: Any, parameters: Mapping[str, Any]) -> Any:
    taken = inspect.signature(function).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in taken.values())
    try:
        return function(**{k: v for k, v in parameters.items() if takes_any or k in taken})
    except Exception as error:
        raise InputError(
            f"the function that gives the truth raised {type(error).__name__}: {error}. It may "
            f"take any of: {', '.join(parameters)}."
        ) from error


def unnamed_term(*truths: Mapping[str, float]) -> str:
    """An estimate with no name is of the one term that has a true value, if there is just one."""
    return next((next(iter(truth)) for truth in truths if len(truth) == 1), UNNAMED)
