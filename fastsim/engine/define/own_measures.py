"""A user's own performance measures: functions of the kept replicates, named under `measures`."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastsim.core.errors import InputError, located
from fastsim.engine.define.recipes import RecipeLoader
from fastsim.engine.define.settings import MEASURES
from fastsim.engine.model.study import OwnMeasure

if TYPE_CHECKING:
    from fastsim.engine.define.scripts import Script

OF_A_TERM = ("estimate", "se", "lower", "upper")
OF_THE_TEST = ("p_value", "statistic")
FRAME = "replicates"
_ARGUMENTS = (*OF_A_TERM, *OF_THE_TEST, FRAME, "truth", "alpha")


@dataclass(frozen=True)
class MeasureFunction:
    """`takes` has the names of the arguments that it is given. One from a file has its `origin`."""

    function: Callable[..., Any]
    takes: tuple[str, ...]
    described: OwnMeasure
    origin: "tuple[Script, str] | None"


def read_measures(
    stated: Any, loader: RecipeLoader, factors: Collection[str]
) -> tuple[list[str], dict[str, MeasureFunction]]:
    """The names of all the measures in their order, and the functions of the user's own."""
    names, functions = [], {}
    for item in stated if isinstance(stated, list | tuple) else [stated] * (stated is not None):
        if isinstance(item, str) and ":" not in item and not item.endswith(".py"):
            names.append(item)
            continue
        for given, target in item.items() if isinstance(item, Mapping) else [(None, item)]:
            with located("measures"):
                name, function = _read(given, target, loader, factors)
                if name in MEASURES or name in functions or not name.isidentifier():
                    raise InputError(
                        f"a measure cannot be called '{name}'. Give it a name of its own, of "
                        'letters, digits and underscores, as in {"my_measure": function}.'
                    )
            names.append(name)
            functions[name] = function
    return names, functions


def _read(
    name: Any, target: Any, loader: RecipeLoader, factors: Collection[str]
) -> tuple[str, MeasureFunction]:
    from fastsim.engine.define import fingerprint

    file, _, inside = target.rpartition(":") if isinstance(target, str) else ("", "", "")
    if callable(target):
        function, origin, version = target, None, fingerprint.of_object(target)
    elif file.endswith(".py"):
        origin = loader.script(file), inside
        function, version = origin[0].function(inside), fingerprint.of_script(*origin)
    else:
        raise InputError(
            f'{target!r} is no measure. Use the name of one, a function, or "file.py:function".'
        )
    inner = getattr(function, "func", function)
    name = str(name or inside or getattr(inner, "__name__", type(inner).__name__))
    about = " ".join((inspect.getdoc(inner) or "").partition("\n\n")[0].split())
    takes = _arguments(name, function, factors)
    described = OwnMeasure(f"source {version}", about, not {"truth", FRAME}.isdisjoint(takes))
    return name, MeasureFunction(function, takes, described, origin)


def _arguments(
    name: str, function: Callable[..., Any], factors: Collection[str]
) -> tuple[str, ...]:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        parameters = []
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    takes = tuple(p.name for p in named if p.name in (*_ARGUMENTS, *factors))
    strange = [p.name for p in named if p.name not in takes and p.default is p.empty]
    if strange or {*OF_A_TERM, *OF_THE_TEST, FRAME}.isdisjoint(takes):
        fault = f"takes '{strange[0]}'" if strange else "takes nothing of the replicates"
        raise InputError(
            f"'{name}' {fault}. Name its arguments for what it needs: the arrays "
            f"{', '.join([*OF_A_TERM, *OF_THE_TEST])}, or the data frame {FRAME}; and any of "
            f"{', '.join(['truth', 'alpha', *factors])}."
        )
    return takes
