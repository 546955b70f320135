"""One replicate again, without running those before it."""

import bdb
import pdb
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim.core.errors import InputError
from fastsim.core.parameters import checked
from fastsim.core.status import Status
from fastsim.display.records import Record
from fastsim.display.tables import Grid, cell, render
from fastsim.engine.define.definition import Plan
from fastsim.engine.define.settings import MOST_REPLICATES, Settings
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS, Columns
from fastsim.engine.evaluate.evaluator import Session
from fastsim.engine.evaluate.validity import judge
from fastsim.engine.execute.machine import check_simd


@dataclass(frozen=True, repr=False)
class Replay:
    """`data` is what a function of your own would get; it is None if it could not be drawn.

    `outcomes` has for each method its status, statistic and p_value, its `terms` (each with
    estimate, se, lower, upper and status), its `extras`, its `warnings`, and any `error`.
    """

    scenario: dict[str, Any]
    replicate: int
    data: Any
    outcomes: dict[str, dict[str, Any]]

    def _records(self) -> list[Record]:
        return [
            {
                "method": method,
                "term": term,
                **{name: outcome[name] for name in TEST_FIELDS},
                **{name: values.get(name) for name in TERM_FIELDS},
                "status": values.get("status", "ok")
                if outcome["status"] == "ok"
                else outcome["status"],
                **outcome["extras"],
            }
            for method, outcome in self.outcomes.items()
            for term, values in (outcome["terms"] or {None: {}}).items()
        ]

    def _grids(self) -> list[Grid]:
        records = self._records()
        names = [
            n
            for n in dict.fromkeys(n for r in records for n in r)
            if any(r.get(n) is not None for r in records)
        ]
        rows = [[cell(record.get(name), 6) for name in names] for record in records]
        notes = [
            f"{method}: {line}"
            for method, outcome in self.outcomes.items()
            for line in [*outcome["warnings"], *(outcome["error"] or "").splitlines()]
        ]
        where = ", ".join(f"{name}={label}" for name, label in self.scenario.items())
        with np.printoptions(threshold=2000, linewidth=100):
            parts = self.data.items() if isinstance(self.data, dict) else [("", self.data)]
            data = "\n".join(f"{name}{':' * bool(name)} {value}".strip() for name, value in parts)
        return [
            Grid(
                f"Replicate {self.replicate}{' of ' * bool(where)}{where}", notes=data.splitlines()
            ),
            Grid("Outcomes", names, rows, 1 + ("term" in names), notes),
        ]

    def __repr__(self) -> str:
        return render(self._grids())


def replay(
    plan: Plan, where: Mapping[str, Any], replicate: int, seed: int | None, debug: bool
) -> Replay:
    check_simd()
    if not isinstance(replicate, int | np.integer) or not 0 <= replicate < MOST_REPLICATES:
        raise InputError(f"the replicate cannot be {replicate!r}. Use a whole number from 0.")
    seed = (
        plan.settings.seed
        if seed is None
        else checked("seed", seed, Settings.__annotations__["seed"])
    )
    index, first = _find(plan, where), int(replicate)
    session = Session(plan.job(), plan.case(index, seed), pdb.post_mortem if debug else None)
    batch = session.batch(first, first + 1)
    data = None if first - batch.first in batch.lost else batch.one(first - batch.first)
    answers, _ = session.answers(first, 1, plan.methods)
    outcomes = {method: _outcome(answers[method]) for method in plan.methods}
    if debug and not any(outcome["error"] for outcome in outcomes.values()):
        _step_in(plan, index, seed, first)
    return Replay(dict(plan.scenarios[index].labels), first, data, outcomes)


def _step_in(plan: Plan, index: int, seed: int, replicate: int) -> None:
    """With no exception to look at, the debugger stops as each of the user's methods starts."""
    session = Session(plan.job(), plan.case(index, seed))
    session.wrap_functions(lambda function: lambda *a, **k: pdb.runcall(function, *a, **k))
    try:
        session.answers(replicate, 1, plan.methods)
    except bdb.BdbQuit:
        return


def _find(plan: Plan, where: Mapping[str, Any]) -> int:
    wanted = {name: value for name, value in where.items() if name != "scenario"}
    plan.grid.check_names(wanted)
    found = [
        k
        for k, (point, scenario) in enumerate(zip(plan.points, plan.scenarios, strict=True))
        if plan.grid.matches(point, wanted)
        and str(where.get("scenario", scenario.id)) == scenario.id
    ]
    if not found:
        raise plan.grid.no_match(where)
    if len(found) > 1:
        open_ = [f for f in plan.grid.factors if len({plan.points[k].labels[f] for k in found}) > 1]
        raise InputError(
            f"{len(found):,} scenarios match. Give a level of {' and of '.join(open_)} too, as in "
            f"--where {open_[0]}={plan.points[found[0]].labels[open_[0]]}."
        )
    return found[0]


def _outcome(columns: Columns) -> dict[str, Any]:
    parts = judge(columns)
    values = {key: float(x[0]) for key, x in columns.resolve().values.items()}
    numbers = {key: None if np.isnan(x) else x for key, x in values.items()}

    def status(term: str) -> str:
        codes = [p.causes[0] for (_, t), p in parts.items() if t == term and p.causes is not None]
        return Status(max(codes, default=0)).label

    fault = columns.lost.get(0)
    terms = dict.fromkeys(term for field, term in numbers if field in TERM_FIELDS)
    return {
        "status": fault.cause if fault else status(""),
        **{name: numbers.get((name, "")) for name in TEST_FIELDS},
        "terms": {
            term: {name: numbers.get((name, term)) for name in TERM_FIELDS}
            | {"status": status(term)}
            for term in ([] if fault else terms)
        },
        "extras": {name: x for (field, name), x in numbers.items() if field == "extra"},
        "warnings": [text for text, flags in columns.warnings.items() if flags[0]],
        "error": (fault.traceback or fault.message or None) if fault else None,
    }
