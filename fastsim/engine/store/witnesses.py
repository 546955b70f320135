"""A few replicates of users' code, stored so that a later run can tell whether it still gives them.

Such code may depend on anything: a file, a library, a table that another function fills. None of
that is in a record's key, so results that the witnesses contradict are retired by their keys.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from msgspec import Struct

from fastsim.core.arrays import Array
from fastsim.core.status import Status
from fastsim.core.streams import digest
from fastsim.engine.model.study import Component, ResolvedStudy, Scenario
from fastsim.engine.model.tally import DATA

# Users' code may round differently on another CPU, and an optimiser magnifies that.
_RELATIVE, _ABSOLUTE = 1e-6, 1e-12
EVERY_COLUMN = "*"

Values = dict[str, float]


class Witnesses(Struct):
    """`values` are by "SCENARIO KEY/METHOD KEY/REPLICATE", where the data have an empty method key.

    `unsteady` has "METHOD KEY/COLUMN" for what differed between two calls in one run, and `retired`
    has the keys of scenarios and methods whose records are of code that has since changed.
    """

    values: dict[str, Values] = {}
    unsteady: list[str] = []
    retired: list[str] = []


class Difference(NamedTuple):
    """`label` is a method's, or DATA. `text` says what differs."""

    label: str
    scenario: Scenario
    text: str
    may_be_data: bool = False


def place(study: ResolvedStudy, scenario: Scenario, label: str, replicate: int) -> str:
    return f"{scenario.key}/{key_of(study, label)}/{replicate}"


def key_of(study: ResolvedStudy, label: str) -> str:
    return "" if label == DATA else study.methods[label].key


def watched(study: ResolvedStudy) -> list[str]:
    """The labels of all that depends on users' code, with the data first."""
    if study.generator.own:
        return [DATA, *study.methods]
    return [label for label, method in study.methods.items() if method.own]


def is_vouched_for(part: Component) -> bool:
    """A declared version says that the results are to count as the same."""
    return part.version.startswith("version")


def rows(blocks: Iterable[Mapping[str, Array]]) -> Iterator[Values]:
    """Of kept columns, less what is missing or goes without saying, which depends on the block."""
    for block in blocks:
        codes = [name for name in block if name.startswith(("lost|", "status|"))]
        names = [name for name in block if name not in codes and name != "evidence|"]
        for k in range(len(block["lost|"])):
            values = {name: float(block[name][k]) for name in names}
            values = {name: min(max(x, -1e308), 1e308) for name, x in values.items() if x == x}
            yield values | {name: float(block[name][k]) for name in codes if block[name][k]}


def differing(was: Values, now: Values, relative: float = _RELATIVE) -> list[str]:
    # Whether a replicate passes a time limit depends on the machine, and tells nothing of the code.
    if Status.TIME_LIMIT in (was.get("lost|"), now.get("lost|")):
        return []

    def same(name: str) -> bool:
        least = 0 if name.startswith("p_value") else _ABSOLUTE
        pair = was.get(name, math.nan), now.get(name, math.nan)
        return math.isclose(*pair, rel_tol=relative, abs_tol=least)

    return [name for name in dict.fromkeys([*was, *now]) if not same(name)]


def differences(
    study: ResolvedStudy, stored: Iterable[Witnesses], seen: Witnesses
) -> Iterator[Difference]:
    scenarios = {scenario.key: scenario for scenario in study.scenarios}
    labels = {key_of(study, label): label for label in watched(study)}
    for held in stored:
        unsteady = {*held.unsteady, *seen.unsteady}
        for where in sorted(held.values.keys() & seen.values.keys()):
            scenario, key, replicate = where.split("/")
            if scenario not in scenarios or key not in labels:
                continue
            if {f"/{EVERY_COLUMN}", f"{key}/{EVERY_COLUMN}"} & unsteady:
                continue
            was, now = held.values[where], seen.values[where]
            if names := [name for name in differing(was, now) if f"{key}/{name}" not in unsteady]:
                what = _change(names[0], was, now) if key else "another data set"
                yield Difference(
                    labels[key], scenarios[scenario], f"{what} in replicate {replicate}"
                )


def _change(name: str, was: Values, now: Values) -> str:
    field, _, term = name.partition("|")
    if field in ("lost", "status"):
        return "another status"
    old, new = (f"{values[name]:.7g}" if name in values else "nothing" for values in (was, now))
    what = term if field == "extra" else field + f" of {term}" * bool(term)
    return f"{new} in place of {old} for {what}"


def culprits(study: ResolvedStudy, found: Iterable[Difference]) -> dict[str, str]:
    """A line for each piece of code at fault, by its label. Other data explain everything else."""
    lines: dict[str, str] = {}
    for label, scenario, text, may_be_data in sorted(found, key=lambda each: each.label != DATA):
        part = part_of(study, label)
        who = f"method '{label}': '{part.name}'" if label else f"the generator '{part.name}'"
        if label != DATA and (may_be_data or not part.own) and not is_vouched_for(part):
            label, who = DATA, f"method '{label}', on the data of '{study.generator.name}',"
        lines.setdefault(label, f"{who} gives {text} of {scenario.name}")
    return {DATA: lines[DATA]} if DATA in lines else lines


def part_of(study: ResolvedStudy, label: str) -> Component:
    return study.generator if label == DATA else study.methods[label]


def unvouched(study: ResolvedStudy, lines: dict[str, str]) -> dict[str, str]:
    return {k: line for k, line in lines.items() if not is_vouched_for(part_of(study, k))}


def successor(key: str) -> str:
    return digest(key, "retired").hex()[: len(key)]


def pass_retired(study: ResolvedStudy, stored: Iterable[Witnesses]) -> None:
    """Move each key of the study on to the first of its successors that is not retired."""
    if retired := {key for held in stored for key in held.retired}:
        keyed: list[Scenario | Component] = [*study.scenarios, *study.methods.values()]
        for each in keyed:
            while each.key in retired:
                each.key = successor(each.key)
