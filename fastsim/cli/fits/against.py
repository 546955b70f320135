"""`--against`: a second fit of the same file, for a likelihood-ratio test."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from fastsim.core.errors import InputError, located, unknown

if TYPE_CHECKING:
    from fastsim.data.fit import Fit

against_option = click.option(
    "--against",
    metavar="FORMULA",
    multiple=True,
    help="Add the likelihood-ratio test against a nested model: its formula, or an option that "
    "differs, as in baseline=exponential. Repeat it to change several things.",
)
# What the first fit is asked to report, which the second may lack and never prints.
_UNASKED = {"term": (), "at": (), "bootstrap": 0, "permutations": 0, "covariance": None}
_UNASKED |= {"transform": None}
_UNASKED |= dict.fromkeys(["rank_subsets", "test_proportional", "by_event_time"], False)


def _changes(given: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    context, changes = click.get_current_context(), {}
    known = {p.opts[0].lstrip("-"): p for p in context.command.params if p.name in options}
    for text in given:
        named = re.fullmatch(r"\s*-{0,2}([a-z][a-z_-]*)\s*=(?!=)\s*(.*)", text, re.DOTALL)
        name, value = (named[1].replace("_", "-"), named[2]) if named else ("formula", text)
        if name not in known:
            if named:
                raise unknown("option in --against", name, known)
            raise InputError("this fit has no formula. Give --against an option, as NAME=VALUE.")
        option = known[name]
        if option.name in changes:
            raise InputError(f"--against gives {name} twice. It describes one other model.")
        if name == "formula" and "~" in options[name] and not value.rpartition("~")[0].strip():
            value = f"{options[name].partition('~')[0]}~ {value.rpartition('~')[2].strip()}"
        changes[str(option.name)] = option.type_cast_value(
            context, [value] * bool(value) if option.multiple else value or None
        )
    return changes


def with_comparison(
    fit: "Fit",
    function: Callable[..., "Fit"],
    data: Any,
    options: Mapping[str, Any],
    given: Sequence[str],
) -> "Fit":
    """The second fit leaves out the rows that the first left out for a missing value."""
    import pandas as pd

    described, changes = ", ".join(given), _changes(given, options)
    for left_out in fit.reading.to_dict()["rows_left_out"] if fit.reading else ():
        if left_out["reason"] == "missing values" and isinstance(data, pd.DataFrame):
            data = data.drop(index=left_out["rows"], errors="ignore")
    with located(f"--against {described}"):
        unasked = {name: _UNASKED[name] for name in options.keys() & _UNASKED}
        other = function(data, **{**options, **unasked, **changes})
        test = fit.compare(other)
    test["name"] = f"against {described} (" + test["name"] + ")"
    fit.tests = pd.concat([fit.tests, test], ignore_index=True) if len(fit.tests) else test
    if other.status != "ok":
        fit.warnings.append(f"The model of --against has the status '{other.status}'.")
    return fit
