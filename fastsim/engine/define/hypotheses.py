"""A method's `adjust`, and the options that say what it tests of each term."""

import numbers
from collections.abc import Mapping, MutableMapping
from typing import Any

from fastsim.core.errors import InputError
from fastsim.core.multiplicity import Adjust
from fastsim.core.parameters import canonical, checked
from fastsim.core.protocols import Method
from fastsim.engine.define.looks import read_sides
from fastsim.engine.define.recipes import CodeRecipe
from fastsim.engine.model.hypotheses import Hypotheses

KEY = "adjust"


def take_adjust(recipe: CodeRecipe, options: dict[str, Any]) -> str | None:
    """Removes the key from a method's options, unless its own code takes it."""
    given = None if recipe.takes_any or KEY in recipe.defaults else options.pop(KEY, None)
    return None if given is None else str(checked(KEY, given, Adjust))


def take_term(recipe: CodeRecipe, options: dict[str, Any]) -> tuple[str | None, tuple[str, ...]]:
    """A function's name for an unnamed estimate, and the terms to test of those that it returns."""
    if "term" not in options or "term" not in recipe.reserved:
        return None, ()
    if "term" in recipe.defaults:
        return str(options["term"]), ()
    if isinstance(given := options.pop("term"), list | tuple):
        return None, tuple(map(str, given))
    return str(given), tuple(str(given).split(" + "))


def read_hypotheses(
    adjust: str | None,
    terms: tuple[str, ...],
    of_looks: MutableMapping[str, Any],
    options: Mapping[str, Any],
    built: Method | None,
) -> Hypotheses:
    """`options` are the method's own, with their defaults. Dunnett's test takes the key `sides`."""
    if adjust and "looks" in of_looks:
        raise InputError(
            "'adjust' and 'looks' cannot be combined, as a trial would stop for one hypothesis and "
            "go on for another. Leave out either, or make a method for each term at a lower alpha."
        )
    margin = canonical(options.get("margin"))
    ends = margin if isinstance(margin, list) and len(margin) == 2 else [margin]
    ends = ends if all(isinstance(end, numbers.Real) for end in ends) else [0]
    if adjust == "dunnett" and len(ends) == 2:
        raise InputError('"dunnett" is not for a test of equivalence. Use "holm".')
    side = str(options.get("alternative"))
    sides = read_sides(of_looks, options, built) if adjust == "dunnett" else 2
    if adjust == "dunnett":
        of_looks.pop("sides", None)
    side = side if side in ("greater", "less") else "two-sided"
    return Hypotheses(adjust, tuple(map(float, ends)), side, sides, terms)
