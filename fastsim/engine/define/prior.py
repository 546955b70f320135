"""A study's [prior]: the distributions of some parameters, and the points that stand for them."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fastsim.core.arrays import Floats
from fastsim.core.errors import InputError, located, unknown
from fastsim.core.parameters import canonical, checked
from fastsim.core.streams import as_text
from fastsim.engine.define.recipes import plain
from fastsim.engine.model.points import Point

# Each distribution's two numbers, an example, and its value at a normal score.
_LAWS: dict[str, tuple[str, str, Callable[[float, float, Floats], Any]]] = {
    "normal": ("the mean and the standard deviation", "[0.6, 0.3]", lambda m, s, z: m + s * z),
    "lognormal": (
        "the mean and the standard deviation of the logarithm",
        "[-0.3, 0.2]",
        lambda m, s, z: np.exp(m + s * z),
    ),
    "beta": (
        "two shapes above 0",
        "[8, 12]",
        lambda a, b, z: special.betaincinv(a, b, special.ndtr(z)),
    ),
    "uniform": (
        "a low end and then a high one",
        "[0.2, 0.8]",
        lambda low, high, z: low + (high - low) * special.ndtr(z),
    ),
}
# By the number of continuous distributions, the size and the multiplier of a Korobov lattice. Each
# multiplier is the best of a search on normal power curves in random directions.
_LATTICES = {0: (1, 1), 1: (100, 1), 2: (500, 191), 3: (1000, 391), 4: (1000, 427), 5: (1000, 491)}
MOST_POINTS = 10_000
_EXAMPLE = "slope = { normal = [0.6, 0.3] }"


class Law(NamedTuple):
    """`text` stands as the parameter's value in a scenario that averages over it.

    A discrete one has `choices`, which are values with their weights.
    """

    text: str
    choices: list[tuple[Any, float]]
    at_score: Callable[[Floats], Floats] | None = None


def _law(given: Any) -> Law:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"give a distribution, as in {_EXAMPLE}. A fixed value goes in [data].")
    for key in given:
        if key not in (*_LAWS, "values", "weights"):
            raise unknown("distribution", key, [*_LAWS, "values"])
    if "values" in given and given.keys() <= {"values", "weights"}:
        return _discrete(canonical(given["values"]), given.get("weights"))
    if len(given) > 1 or "weights" in given:
        raise InputError("give one distribution; 'weights' go with 'values' alone.")
    ((name, numbers),) = given.items()
    meaning, example, at_score = _LAWS[name]
    pair = checked(name, numbers, list[float])
    least = {"uniform": pair[0] if pair else 0}.get(name, 0)
    if len(pair) != 2 or pair[1] < least or (name == "beta" and min(pair) <= 0):
        raise InputError(f"'{name}' cannot be {plain(pair)}. Give {meaning}, as in {example}.")
    text = f"{name}({pair[0]:.10g}, {pair[1]:.10g})"
    if pair[1] == least:
        return Law(text, [(float(at_score(pair[0], pair[1], np.zeros(1))[0]), 1.0)])
    return Law(text, [], lambda z: np.asarray(at_score(pair[0], pair[1], z)))


def _discrete(values: Any, weights: Any) -> Law:
    if not isinstance(values, list) or not 0 < len(values) <= MOST_POINTS:
        raise InputError(f"'values' must be a list of 1 to {MOST_POINTS:,}, as in [0.3, 0.6].")
    shares = [1.0] * len(values) if weights is None else checked("weights", weights, list[float])
    if len(shares) != len(values) or min(shares) < 0 or not 0 < (whole := sum(shares)) < math.inf:
        raise InputError(
            f"'weights' needs a number for each of the {len(values):,} values. None may be "
            "negative, and one must be above 0."
        )
    text = f"one of {as_text(plain(values))}"
    text += "" if weights is None else f" with the weights {as_text(plain(shares))}"
    return Law(text, [(v, w / whole) for v, w in zip(values, shares, strict=True) if w])


def _rounded(x: float) -> float:
    """Libraries may differ in the last bits, and a point's value is part of its stream's key."""
    return float(f"{x:.8g}")


def _lattice(laws: Mapping[str, Callable[[Floats], Floats]]) -> list[tuple[dict[str, Any], float]]:
    """The normal scores are evenly spaced quantiles of a normal with twice the variance, and the
    weights make up for that. So the tails, where a power may do all its rising, get enough."""
    size, multiplier = _LATTICES[len(laws)]
    steps = [pow(multiplier, k, size) for k in range(len(laws))]
    scores = math.sqrt(2) * special.ndtri((np.outer(steps, np.arange(size)) % size + 0.5) / size)
    weights = np.exp(-(scores**2).sum(axis=0) / 4)
    with np.errstate(over="ignore"):
        values = {name: laws[name](z) for name, z in zip(laws, scores, strict=True)}
    return [
        ({name: _rounded(x[k]) for name, x in values.items()}, _rounded(weight))
        for k, weight in enumerate(weights / weights.sum())
    ]


class Prior:
    def __init__(self, given: Any) -> None:
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError(f"use a table of parameters, such as [prior] {_EXAMPLE}.")
        self.laws: dict[str, Law] = {}
        for name, stated in given.items():
            with located(str(name)):
                self.laws[str(name)] = _law(stated)
        continuous = sum(not law.choices for law in self.laws.values())
        if continuous not in _LATTICES:
            raise InputError(
                f"{continuous} parameters have continuous distributions, and the limit is "
                f"{max(_LATTICES)}. Fix those that matter least."
            )
        count = math.prod(len(law.choices) or 1 for law in self.laws.values())
        if (count := count * _LATTICES[continuous][0]) > MOST_POINTS:
            raise InputError(
                f"it needs {count:,} points, and the limit is {MOST_POINTS:,}. Use fewer values, "
                "or fewer distributions."
            )
        self._points: dict[tuple[str, ...], list[Point]] = {}

    def drawn(self, values: Mapping[str, Any]) -> tuple[str, ...]:
        """The parameters that a scenario with these values averages over."""
        named = {name: value for name, value in values.items() if isinstance(value, str)}
        return tuple(name for name, law in self.laws.items() if named.get(name) == law.text)

    def points(self, values: Mapping[str, Any]) -> list[Point]:
        """Of such a scenario. Where it averages over nothing, there are none."""
        if (names := self.drawn(values)) and names not in self._points:
            self._points[names] = list(self._crossed({name: self.laws[name] for name in names}))
        return self._points[names] if names else []

    def held_at(self, condition: Mapping[str, Any]) -> list[dict[str, Any]]:
        """The values that a null hypothesis gives to these parameters, in each combination."""
        choices = {}
        for name in (name for name in self.laws if name in condition):
            value = canonical(condition[name])
            is_one = any(isinstance(choice, list) for choice, _ in self.laws[name].choices)
            choices[name] = value if isinstance(value, list) and not is_one else [value]
        crossed = itertools.product(*choices.values()) if choices else ()
        return [dict(zip(choices, values, strict=True)) for values in crossed]

    def central(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """These values, at the point with the most weight."""
        points = self.points(values) if self.laws else []
        return {**values, **max(points, key=lambda p: p.weight).values} if points else values

    def _crossed(self, laws: Mapping[str, Law]) -> Iterable[Point]:
        axes = [[({n: v}, w) for v, w in law.choices] for n, law in laws.items() if law.choices]
        axes.append(_lattice({name: law.at_score for name, law in laws.items() if law.at_score}))
        crossed = list(itertools.product(*axes))
        weights = [math.prod(weight for _, weight in parts) for parts in crossed]
        ends = [0.0, *itertools.accumulate(weights)]
        for k, parts in enumerate(crossed):
            values = {name: value for own, _ in parts for name, value in own.items()}
            yield Point(k, len(crossed), ends[k] / ends[-1], ends[k + 1] / ends[-1], values)
