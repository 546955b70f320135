"""One replicate again, without running those before it."""

import bdb
import contextlib
import pdb
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsim.core.errors import InputError
from fastsim.core.status import Status
from fastsim.display.records import Record
from fastsim.display.tables import Grid, cell, render
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.recipes import FunctionRecipe
from fastsim.engine.define.settings import MOST_REPLICATES
from fastsim.engine.evaluate.adapters.context import Debugging, Function
from fastsim.engine.evaluate.columns import TERM_FIELDS, TEST_FIELDS, Columns
from fastsim.engine.evaluate.evaluator import Evaluator
from fastsim.engine.evaluate.kept_columns import decisions
from fastsim.engine.evaluate.validity import judge
from fastsim.engine.model.recipe import releasing
from fastsim.engine.model.study import ResolvedStudy, Scenario

_OF_A_TERM = (*TERM_FIELDS, "p_value")


@dataclass(frozen=True, repr=False)
class Replay:
    """`data` is what a function of your own would get; it is None if it could not be drawn.

    `outcomes` has for each method its status, statistic and p_value, its `terms` (each with
    estimate, se, lower, upper and status), its `extras`, its `warnings`, and any `error`. A term
    that is tested by itself has its own p_value too.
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
                **{k: (values if "p_value" in values else outcome).get(k) for k in TEST_FIELDS},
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
    definition: Definition, where: Mapping[str, Any], replicate: int, seed: int | None, debug: bool
) -> Replay:
    if not isinstance(replicate, int | np.integer) or not 0 <= replicate < MOST_REPLICATES:
        raise InputError(f"the replicate cannot be {replicate!r}. Use a whole number from 0.")
    study = definition.resolve(seed=seed)
    points = study.points()[_find(definition, study.shown, where).id]
    first, turn = divmod(int(replicate), len(points))
    scenario = points[turn]
    stops_in = [recipe for recipe in study.recipes if isinstance(recipe, FunctionRecipe)]
    if debug and not stops_in and any(recipe.starts_programs for recipe in study.recipes):
        raise InputError(
            "the debugger is Python's, and cannot enter R. Leave it out to see the calls that led "
            f"to an error, or read this data set into R: `fastsim export --replicate {replicate}`."
        )
    evaluator = Evaluator(study, Debugging(on_error=pdb.post_mortem if debug else None))
    evaluator.enter(scenario)
    with evaluator.at_work(), releasing(study.recipes):
        block = evaluator.draw(first, 1)
        data = None if block._lost else block.for_user(0)
        answers, _ = evaluator.answers(first, 1, study.methods)
    outcomes = {method: _outcome(answers[method]) for method in study.methods}
    if debug and not any(outcome["error"] for outcome in outcomes.values()):
        _step_in(study, scenario, first)
    return Replay(scenario.levels, int(replicate), data, outcomes)


def _step_in(study: ResolvedStudy, scenario: Scenario, replicate: int) -> None:
    """With no exception to look at, the debugger stops as each method's function starts; or as the
    generator's does, if no method is a function."""

    def stopping(function: Function) -> Function:
        return lambda *arguments, **keywords: pdb.runcall(function, *arguments, **keywords)

    in_methods = any(isinstance(method.recipe, FunctionRecipe) for method in study.methods.values())
    debugging = (
        Debugging(wrap_method=stopping) if in_methods else Debugging(wrap_generator=stopping)
    )
    evaluator = Evaluator(study, debugging)
    evaluator.enter(scenario)
    with contextlib.suppress(bdb.BdbQuit), evaluator.at_work(), releasing(study.recipes):
        evaluator.answers(replicate, 1, study.methods)


def matching(
    definition: Definition, scenarios: list[Scenario], where: Mapping[str, Any]
) -> list[Scenario]:
    """Those with these levels, or with these ids as "scenario". There is at least one."""
    grid, ids = definition.grid, np.ravel(where.get("scenario", [])).astype(str).tolist()
    wanted = {name: value for name, value in where.items() if name != "scenario"}
    grid.check_names(wanted)
    found = [s for s in scenarios if grid.matches(s, wanted) and s.id in (ids or [s.id])]
    if not found:
        raise grid.no_match(where)
    return found


def _find(definition: Definition, scenarios: list[Scenario], where: Mapping[str, Any]) -> Scenario:
    grid, found = definition.grid, matching(definition, scenarios, where)
    if len(found) > 1:
        open_ = [f for f in grid.factors if len({s.labels[f] for s in found}) > 1]
        raise InputError(
            f"{len(found):,} scenarios match. Give a level of {' and of '.join(open_)} too, as in "
            f"--where {open_[0]}={found[0].labels[open_[0]]}."
        )
    return found[0]


def _outcome(columns: Columns) -> dict[str, Any]:
    parts = judge(columns)
    values = {key: float(x[0]) for key, x in columns.resolve().values.items()}
    values |= {("extra", name): float(x[0]) for name, x in decisions(columns, parts).items()}
    numbers = {key: None if np.isnan(x) else x for key, x in values.items()}

    def status(term: str) -> str:
        codes = [p.causes[0] for (_, t), p in parts.items() if t == term and p.causes is not None]
        return Status(max(codes, default=0)).label

    fault = columns.lost.get(0)
    terms = dict.fromkeys(term for field, term in numbers if term and field in _OF_A_TERM)
    return {
        "status": fault.cause if fault else status(""),
        **{name: numbers.get((name, "")) for name in TEST_FIELDS},
        "terms": {
            term: {name: numbers.get((name, term)) for name in TERM_FIELDS}
            | {name: numbers[name, term] for name in TEST_FIELDS if (name, term) in numbers}
            | {"status": status(term)}
            for term in ([] if fault else terms)
        },
        "extras": {name: x for (field, name), x in numbers.items() if field == "extra"},
        "warnings": [text for text, flags in columns.warnings.items() if flags[0]],
        "error": (fault.traceback or fault.message or None) if fault else None,
    }
