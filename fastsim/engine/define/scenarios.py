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
from fastsim.core.streams import as_text, digest, digest_of_texts, key_of, stream_key
from fastsim.engine.define.estimands import Estimands
from fastsim.engine.define.grid import Grid, Level
from fastsim.engine.define.recipes import plain
from fastsim.engine.define.truth import resolve_truth, unnamed_term
from fastsim.engine.model.points import Point
from fastsim.engine.model.study import EVERY_METHOD, Estimand, Scenario

# A scenario's true values, the name of an unnamed estimate, and both as JSON.
_Truth = tuple[dict[str, float], str, str]
_CURE = (
    "A prior must keep within the parameter's range, as `beta` does for a probability, `lognormal` "
    "for a positive number, and `values` for a whole one."
)


class Scenarios(list[Scenario]):
    """Listed scenarios come first; after them, the last factor changes fastest.

    They have no keys yet, as those depend on the seed. Scenarios with equal true values share one
    dict of them. One with a prior has `points`, by its id, and of their true values those that
    they all share.
    """

    def __init__(self, grid: Grid, stated_truth: Any, estimands: Estimands) -> None:
        self._grid, self._stated_truth, self._estimands = grid, stated_truth, estimands
        self._name = as_text(grid.recipe.name)
        self._truths: dict[str, _Truth] = {}
        self._truths_by_identity: dict[int, tuple[Mapping[str, float], _Truth]] = {}
        # For each scenario, the JSON of its non-default parameters and that of its truth.
        self._texts: dict[str, tuple[str, str]] = {}
        self._by_id: dict[str, Scenario] = {}
        self.points: dict[str, list[Scenario]] = {}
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
            self._add(scenario, members)
        estimands.finish()
        for name, points in self.points.items():
            _share_truths(self._by_id[name], points)

    def _members(self, values: Mapping[str, Any]) -> list[tuple[str, str]]:
        """The name of each non-default parameter, and its text as a member of a JSON object."""
        essential = self._grid.recipe.essential(values)
        return [(name, as_text({name: value})[1:-1]) for name, value in essential.items()]

    def _add(self, scenario: Scenario, members: list[tuple[str, str]]) -> None:
        if points := self._grid.prior.points(scenario.values) if self._grid.prior.laws else []:
            self._add_points(scenario, members, points)
        else:
            self._enter(scenario, _as_object(members))
        if (twin := self._by_id.setdefault(scenario.id, scenario)) is not scenario:
            raise InputError(
                f"the scenarios ({twin.name}) and ({scenario.name}) have the same parameters. "
                "Remove one of them."
            )
        self.append(scenario)

    def _add_points(
        self, scenario: Scenario, members: list[tuple[str, str]], points: list[Point]
    ) -> None:
        """A single point is the plain scenario. Others have streams apart from any plain one."""
        others = [member for member in members if member[0] not in points[0].values]
        found = [_at(scenario, point) for point in points]
        scenario.id = digest_of_texts(self._name, _as_object(members))[:6].hex()
        for point, own in zip(points, found, strict=True):
            parameters = _as_object(others + self._members(point.values))
            self._enter(own, parameters + f',"{scenario.id}",{point.index}' * (point.count > 1))
        scenario.id = scenario.id if len(found) > 1 else found[0].id
        for point, own in zip(points, found, strict=True):
            own.point = replace(point, of=scenario.id, values=plain(point.values))
        self.points[scenario.id] = found

    def _enter(self, scenario: Scenario, parameters: str) -> None:
        scenario.id = digest_of_texts(self._name, parameters)[:6].hex()
        self._texts[scenario.id] = parameters, self._judge(scenario)

    def _judge(self, scenario: Scenario) -> str:
        """Checks it, and gives it its true values. Returns their JSON."""
        try:
            generator = self._grid.check(scenario.values)
            values = self._grid.fixed | scenario.values
            scenario.truth, scenario.term, truth = self._truth(scenario, generator, values)
            self._estimands.add(scenario, generator, values)
        except InputError as error:
            if scenario.point:
                raise InputError(
                    f"[prior]: it has a point at {scenario.name}, where {error} {_CURE}"
                ) from None
            with located(f"scenario {scenario.name}" if scenario.labels else "[data]"):
                raise
        return truth

    def probes(self, level: Level, has_truths: bool, *stream: Any) -> list[Scenario]:
        """Like `probe`, with one for each point of a prior, and with true values on request."""
        points, found = self._grid.prior.points(level.values), []
        for point in points:
            own = Level(level.labels, level.values | point.values)
            found.append(probe(self._grid, own, *stream, *[point.index] * (point.count > 1)))
            found[-1].point = point
        found = found or [probe(self._grid, level, *stream)]
        for scenario in found if has_truths else ():
            self._judge(scenario)
        self._estimands.finish()
        for scenario in found if has_truths else ():
            truths = {label: scenario.stated_values(label) for label in scenario.estimands}
            scenario.key = digest(scenario.key, scenario.truth, truths)[:8].hex()
        return found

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
        """Copies of those that are run, with the keys of their tallies and of their streams."""
        source, seed_text = as_text("exact" if exact else seed), as_text(seed)
        version = as_text(self._grid.recipe.version)
        return [
            replace(
                scenario,
                key=digest_of_texts(source, f'"{scenario.id}"', version, truth)[:8].hex(),
                stream=key_of(digest_of_texts(seed_text, self._name, parameters)),
            )
            for scenario in self.run
            for parameters, truth in [self._texts[scenario.id]]
        ]

    @property
    def run(self) -> list[Scenario]:
        """With its points in place of each that has a prior."""
        return [each for s in self for each in self.points.get(s.id, [s])] if self.points else self

    def pass_on_nulls(self) -> None:
        """Once the nulls are matched: the points of a null scenario are null."""
        for name, points in self.points.items():
            whole = self._by_id[name]
            for own in points:
                own.null = own.id if whole.null == name else None
                nulls = whole.method_nulls.items()
                own.method_nulls = {k: own.id if null == name else None for k, null in nulls}


def _as_object(members: list[tuple[str, str]]) -> str:
    return "{" + ",".join([text for _, text in sorted(members)]) + "}"


def _at(scenario: Scenario, point: Point) -> Scenario:
    parameters, values = scenario.parameters | plain(point.values), scenario.values | point.values
    return Scenario("", "", scenario.labels, parameters, point=point, values=values)


def _share_truths(whole: Scenario, points: list[Scenario]) -> None:
    """A true value that differs between the points has no one value."""
    first = points[0]
    whole.term = first.term
    whole.truth = {t: x for t, x in first.truth.items() if all(p.truth.get(t) == x for p in points)}
    for holder in dict.fromkeys([EVERY_METHOD, *(k for p in points for k in p.estimands)]):
        terms = dict.fromkeys(t for p in points for t in p.estimands.get(holder, ()))
        for term in terms | dict.fromkeys(first.truth if holder == EVERY_METHOD else ()):
            found = {point.estimand(holder, term): None for point in points}
            lacking = [estimand for estimand in found if estimand.value is None]
            is_one = len({estimand.value for estimand in found}) == 1
            shared = next(iter(lacking or found)) if is_one or lacking else Estimand(None, "prior")
            if term in terms or term not in whole.truth:
                whole.estimands.setdefault(holder, {})[term] = shared


def probe(grid: Grid, level: Level, *stream: Any) -> Scenario:
    """A scenario outside the grid, with no true values, on streams set apart by `stream`."""
    grid.check(level.values)
    key = stream_key(*stream, grid.recipe.name, grid.recipe.essential(grid.fixed | level.values))
    return Scenario(
        "", f"{key:x}", level.labels, {}, values=level.values, term=unnamed_term(), stream=key
    )
