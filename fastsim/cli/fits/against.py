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
    help="Add the likelihood-ratio test against a nested model: its formula, where '. - age' is "
    "the first one without age; or an option that differs, as in baseline=exponential. Repeat it "
    "to change several things.",
)
# What the first fit is asked to report, which the second may lack and never prints.
_UNASKED = {
    **dict.fromkeys(["term", "at"], ()),
    **dict.fromkeys(["bootstrap", "permutations"], 0),
    **dict.fromkeys(["covariance", "transform"]),
    **dict.fromkeys(["rank_subsets", "test_proportional", "by_event_time"], False),
    "level": 0.95,
    "seed": 1,
}
_GAPS = "missing values", "totals"
# Quoted text, which stays as it is, or else a dot by itself.
_DOT = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")|(?<![\w.])\.(?![\w.])""")


def _updated(first: str, text: str) -> str:
    """As in R's update(), a dot stands for that side of the first formula."""
    (response, tilde, terms), (left, _, right) = first.rpartition("~"), text.rpartition("~")
    right = _DOT.sub(lambda found: found[1] or f"({terms.strip()})", right.strip())
    return f"{response}{tilde} {right}" if left.strip() in ("", ".") else f"{left}~ {right}"


def _changes(given: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    context, changes = click.get_current_context(), {}
    known = {p.opts[0].lstrip("-"): p for p in context.command.params if p.name in options}
    for text in given:
        named = re.fullmatch(r"\s*-{0,2}([a-z][a-z0-9_-]*)\s*=(?!=)\s*(.*)", text, re.DOTALL)
        name, value = (named[1].replace("_", "-"), named[2]) if named else ("formula", text)
        if name not in known:
            if named:
                raise unknown("option in --against", name, known)
            raise InputError("this fit has no formula. Give --against an option, as NAME=VALUE.")
        option = known[name]
        if option.name in changes:
            raise InputError(f"--against gives {name} twice. It describes one other model.")
        if option.name in _UNASKED:
            raise InputError(f"--against cannot give {name}, which changes no model. Use --{name}.")
        if name == "formula":
            value = _updated(options[name], value)
        changes[str(option.name)] = option.type_cast_value(
            context, [value] * bool(value) if option.multiple else value or None
        )
    return changes


def _without_gaps(fit: "Fit", frame: Any) -> Any:
    """Without the rows that the fit left out for a missing value, and the totals that held them."""
    listed = fit.reading.to_dict()["rows_left_out"] if fit.reading else []
    if all(each["reason"] != "missing values" for each in listed):
        return frame
    rows = [r for each in listed if each["reason"] in _GAPS for r in each["rows"]]
    return frame.drop(index=rows, errors="ignore")


def with_comparison(
    fit: "Fit",
    function: Callable[..., "Fit"],
    data: Any,
    options: Mapping[str, Any],
    given: Sequence[str],
) -> "Fit":
    """The second fit leaves out the rows that the first left out for a missing value."""
    import pandas as pd

    with located(f"--against {(described := ', '.join(given))}"):
        # A fit with no likelihood says so before anything is asked of the other model.
        fit._likelihood()
    own = {name: _UNASKED.get(name, value) for name, value in options.items()}
    if options.get("samples") is not None:
        own["samples"] = _without_gaps(fit, options["samples"])
    elif isinstance(data, pd.DataFrame):
        data = _without_gaps(fit, data)
    own |= _changes(given, options)
    with located(f"--against {described}"):
        other = function(data, **own)
        test = fit.compare(other)
    test["name"] = f"against {described} (" + test["name"] + ")"
    fit.tests = pd.concat([fit.tests, test], ignore_index=True) if len(fit.tests) else test
    if options.get("bootstrap"):
        fit.notes.append("The test of --against has no bootstrap. For one, use --term.")
    if other.status != "ok":
        fit.warnings.append(f"The model of --against has the status '{other.status}'.")
    return fit
