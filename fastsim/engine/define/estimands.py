"""What each method's estimates are judged against, where that is not the generator's value.

docs/measures.md gives the rule. A grid may be wide, so the expected counts of all its scenarios are
stacked, and each method fits them as one block.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastsim.core.arrays import Array
from fastsim.core.block import Block
from fastsim.core.errors import InputError, located
from fastsim.core.estimands import Limit
from fastsim.core.outcome import is_absent
from fastsim.core.protocols import Generator, Method
from fastsim.engine.define.routes import Route
from fastsim.engine.define.truth import resolve_truth
from fastsim.engine.model.hypotheses import Hypotheses
from fastsim.engine.model.study import EVERY_METHOD, Estimand, Scenario
from fastsim.engine.model.terms import cut_term, is_cut

# So many bytes of expected counts are held before they are fitted.
_MOST_HELD = 1 << 21
# A log odds ratio of expected counts that is smaller than this is no step.
_LEAST_STEP = 1e-5


@dataclass
class Estimator:
    """A method of the study. `built` is None for a function, which declares nothing."""

    built: Method | None
    route: Route | None
    stated: Any
    hypotheses: Hypotheses
    finds_cuts: bool = False

    def overrides(self, name: str) -> bool:
        return getattr(type(self.built), name, None) not in (None, getattr(Method, name))


@dataclass
class _Alike:
    """Scenarios whose expected counts can be stacked, by the bytes of those counts."""

    example: Block
    members: dict[bytes, tuple[Block, list[Scenario]]] = field(default_factory=dict)

    def stacked(self) -> Block:
        blocks = [block for block, _ in self.members.values()]
        arrays = {k: np.concatenate([b.arrays[k] for b in blocks]) for k in self.example.arrays}
        return Block(self.example.kind, 0, arrays, self.example.constants)


def _identity(value: Any) -> Hashable:
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


class Estimands:
    """Is shown each scenario with its generator, and by `finish` has filled in their estimands."""

    def __init__(self, methods: Mapping[str, Estimator], defaults: Mapping[str, Any]) -> None:
        self._methods, self._defaults = methods, defaults
        self._stating = {k: m.stated for k, m in methods.items() if m.stated is not None}
        routed = {k: m for k, m in methods.items() if m.route}
        self._reasoning = {k: m.built for k, m in routed.items() if m.overrides("_estimands")}
        self._fitting = {
            k: m for k, m in routed.items() if m.finds_cuts or m.overrides("_large_sample")
        }
        self._alike: dict[Hashable, _Alike] = {}
        self._held = 0

    def add(self, scenario: Scenario, generator: Generator, values: Mapping[str, Any]) -> None:
        for label, stated in self._stating.items():
            with located(f"the truth of the method '{label}'"):
                own = resolve_truth(stated, self._defaults, values)
            scenario.estimands[label] = {t: Estimand(x, "stated") for t, x in own.items()}
        for label, method in self._reasoning.items():
            for term, found in method._estimands(generator).items() if method else ():
                given = (None, "none", found) if isinstance(found, str) else (found, "generator")
                _offer(scenario, label, term, Estimand(*given))
        for label in (label for label, method in self._methods.items() if method.finds_cuts):
            for holder in (label, EVERY_METHOD):
                entries = scenario.estimands.get(holder, {})
                if cuts := {t: e.value for t, e in entries.items() if is_cut(t)}:
                    scenario.steps.setdefault(label, [t for t, value in cuts.items() if value])
        if self._fitting and (block := generator._expected()):
            self._hold(scenario, block)

    def _hold(self, scenario: Scenario, block: Block) -> None:
        arrays: list[Array] = list(block.arrays.values())
        form = *(array.shape for array in arrays), *map(_identity, block.constants.values())
        counts = b"".join([array.tobytes() for array in arrays])
        members = self._alike.setdefault(form, _Alike(block)).members
        self._held += len(counts) * (counts not in members)
        members.setdefault(counts, (block, []))[1].append(scenario)
        if self._held > _MOST_HELD:
            self.finish()

    def finish(self) -> None:
        for alike in self._alike.values():
            block, groups = alike.stacked(), [group for _, group in alike.members.values()]
            for label, method in self._fitting.items():
                assert method.built and method.route
                try:
                    with np.errstate(all="ignore"):
                        own = method.route(block)
                        limits = method.built._large_sample(own)
                        ratios = method.built._cut_ratios(own) if method.finds_cuts else ()
                except InputError:
                    # Options that do not suit these data are refused once the scenario is run.
                    continue
                for term, limit in limits.items():
                    _take(label, term, limit, groups)
                for at, group in zip(ratios, groups, strict=False):
                    steps = [cut_term(i, j) for i, j in np.argwhere(abs(at) > _LEAST_STEP)]
                    for scenario in group:
                        scenario.steps.setdefault(label, steps)
        self._alike, self._held = {}, 0


def _take(label: str, term: str, limit: Limit, groups: list[list[Scenario]]) -> None:
    columns = limit.value.tolist(), limit.tolerance.tolist(), is_absent(limit.value).tolist()
    for value, tolerance, stands, group in zip(*columns, groups, strict=True):
        found = Estimand(0.0 if abs(value) <= tolerance else value, "large-sample")
        found = found if math.isfinite(value) else Estimand(None, "none", limit.why)
        for scenario in () if stands else group:
            if not abs(value - scenario.truth.get(term, math.nan)) <= tolerance:
                _offer(scenario, label, term, found)


def _offer(scenario: Scenario, label: str, term: str, estimand: Estimand) -> None:
    if scenario.estimand(label, term).source != "stated":
        scenario.estimands.setdefault(label, {})[term] = estimand
