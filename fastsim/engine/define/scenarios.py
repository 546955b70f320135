"""The scenarios of a grid, each checked and given its true values, its id and its keys.

A grid may have 100,000 scenarios, and the rest of a run waits for this. So whatever scenarios share
is worked out once: each level and each set of true values is written as JSON once, and a scenario's
hashes are taken of those pieces joined.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from fastsim.core.errors import InputError, located
from fastsim.core.protocols import Generator
from fastsim.core.streams import as_text, digest_of_texts, key_of, stream_key
from fastsim.engine.define.estimands import Estimands
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.recipes import plain
from fastsim.engine.define.truth import resolve_truth, unnamed_term
from fastsim.engine.model.study import EVERY_METHOD, Estimand, Scenario

# A scenario's true values, the name of an unnamed estimate, and both as JSON.
_Truth = tuple[dict[str, float], str, str]


class Scenarios(list[Scenario]):
    """Listed scenarios come first; after them, the last factor changes fastest.

    They have no keys yet, as those depend on the seed. Scenarios with equal true values share one
    dict of them.
    """

    def __init__(self, grid: Grid, stated_truth: Any, estimands: Estimands) -> None:
        self._grid, self._stated_truth, self._estimands = grid, stated_truth, estimands
        self._name = as_text(grid.recipe.name)
        self._truths: dict[str, _Truth] = {}
        self._truths_by_identity: dict[int, tuple[Mapping[str, float], _Truth]] = {}
        # For each scenario, the JSON of its non-default parameters and that of its truth.
        self._texts: list[tuple[str, str]] = []
        self._by_id: dict[str, Scenario] = {}
        fixed = self._members(grid.fixed)
        axes = [
            [(level, plain(level.values), self._members(level.values)) for level in axis]
            for axis in grid.axes.values()
        ]
        for levels in itertools.product(*axes):
            scenario, members = Scenario("", "", {}, {}, values={}), fixed.copy()
            for level, parameters, own in levels:
                scenario.labels |= level.labels
                scenario.values |= level.values
                scenario.parameters |= parameters
                members += own
            members.sort()
            self._add(scenario, "{" + ",".join([text for _, text in members]) + "}")
        estimands.finish()

    def _members(self, values: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The name of each non-default parameter, and its text as a member of a JSON object."""
        essential = self._grid.recipe.essential(values)
        return [(name, as_text({name: value})[1:-1]) for name, value in essential.items()]

    def _add(self, scenario: Scenario, parameters: str) -> None:
        try:
            generator = self._grid.check(scenario.values)
            values = self._grid.fixed | scenario.values
            scenario.truth, scenario.term, truth = self._truth(scenario, generator, values)
            self._estimands.add(scenario, generator, values)
        except InputError:
            with located(f"scenario {scenario.name}" if scenario.labels else "[data]"):
                raise
        scenario.id = digest_of_texts(self._name, parameters)[:6].hex()
        if (twin := self._by_id.setdefault(scenario.id, scenario)) is not scenario:
            raise InputError(
                f"the scenarios ({twin.name}) and ({scenario.name}) have the same parameters. "
                "Remove one of them."
            )
        self.append(scenario)
        self._texts.append((parameters, truth))

    def _truth(self, scenario: Scenario, generator: Generator, values: Mapping[str, Any]) -> _Truth:
        declared = generator.truth
        if self._stated_truth is not None:
            with located("[truth]"):
                own = resolve_truth(self._stated_truth, self._grid.recipe.defaults, values)
            scenario.estimands[EVERY_METHOD] = {t: Estimand(x, "stated") for t, x in own.items()}
            return self._shared(declared, own)
        known = self._truths_by_identity.get(id(declared))
        # A generator may fill one mapping again for each scenario, so its identity is not enough.
        if known is None or known[0] != declared:
            known = self._truths_by_identity[id(declared)] = (
                dict(declared),
                self._shared(declared, {}),
            )
        return known[1]

    def _shared(self, declared: Mapping[str, float], own: dict[str, float]) -> _Truth:
        finite = {term: float(x) for term, x in declared.items() if math.isfinite(x)}
        truth, term = finite | own, unnamed_term(own, finite)
        text = f"{as_text(truth)},{as_text(term)}"
        return self._truths.setdefault(text, (truth, term, text))

    def keyed(self, seed: int, exact: bool) -> list[Scenario]:
        """Copies with the keys of their tallies and of their random streams."""
        source, seed_text = as_text("exact" if exact else seed), as_text(seed)
        version = as_text(self._grid.recipe.version)
        return [
            replace(
                scenario,
                key=digest_of_texts(source, f'"{scenario.id}"', version, truth)[:8].hex(),
                stream=key_of(digest_of_texts(seed_text, self._name, parameters)),
            )
            for scenario, (parameters, truth) in zip(self, self._texts, strict=True)
        ]


def probe(grid: Grid, level: Level, *stream: Any) -> Scenario:
    """A scenario outside the grid, with no true values, on streams set apart by `stream`."""
    grid.check(level.values)
    key = stream_key(*stream, grid.recipe.name, grid.recipe.essential(grid.fixed | level.values))
    return Scenario(
        "", f"{key:x}", level.labels, {}, values=level.values, term=unnamed_term(), stream=key
    )
