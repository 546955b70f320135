"""Taking down the source of a user's functions, for a report that shows the code that ran.

A script is held as text, so its source is certain. The file of a live function may have been edited
since it was imported, so its text is compiled, and is listed only if that gives the same code.
"""

import __future__

import ast
import dis
import functools
import inspect
import linecache
import sys
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from fastsim.engine.define.definition import Definition
from fastsim.engine.define.fingerprint import reached_statements
from fastsim.engine.define.own_measures import MeasureFunction
from fastsim.engine.define.r_recipes import RRecipe
from fastsim.engine.define.recipes import CodeRecipe, functions_in, plain
from fastsim.engine.define.scripts import Script, imported_names, is_users
from fastsim.engine.model.listing import Listing, Piece, listing_key
from fastsim.engine.model.study import ResolvedStudy

_LONGEST_CONSTANT = 2000
# The lines before a file's first, at which imports and constants that were taken from memory stand.
_IMPORTS, _CONSTANTS = -2, -1


def listings(definition: Definition, study: ResolvedStudy) -> list[Listing]:
    """Of the generator, the methods, the measures, and any other function in the study."""
    found: dict[str, tuple[Script | None, Any]] = {}
    in_r: dict[str, Listing] = {}
    for part in (study.generator, *study.methods.values()):
        key = listing_key(part.name, part.version)
        if isinstance(part.recipe, RRecipe):
            in_r[key] = Listing(key, _of_r(part.recipe), [])
        elif part.own and isinstance(part.recipe, CodeRecipe):
            found[key] = part.recipe.script, part.recipe.target
    listed = [target for _, target in found.values()]
    listed += [own.function for own in definition.own_measures.values()]
    for function in functions_in(definition.stated):
        if not any(function is target for target in listed):
            found[plain(function)] = None, function
    taken = [_listing(key, *source) for key, source in found.items()]
    return [*taken, *in_r.values(), *measure_listings(definition.own_measures)]


def measure_listings(measures: Mapping[str, MeasureFunction]) -> list[Listing]:
    return [
        _listing(listing_key(name, own.described.version), *(own.origin or (None, own.function)))
        for name, own in measures.items()
    ]


def _listing(key: str, script: Script | None, target: Any) -> Listing:
    if script:
        return Listing(key, _of_script(script, target), [])
    try:
        return _Live().listing(key, target)
    except Exception as error:
        # Looking at a user's objects runs their code, and no listing is worth the run.
        return Listing(key, [], [f"Its source is not shown: reading it raised {error!r}."])


def _of_script(script: Script, name: str) -> list[Piece]:
    """The statements that its fingerprint covers, and the user's modules that those import."""
    file, lines = Path(script.main.path).name, script.main.text.split("\n")
    reached, modules = reached_statements(script, name), script.modules | script.elsewhere
    pieces = [
        Piece(file, _IMPORTS, ast.unparse(statement))
        if isinstance(statement, ast.Import | ast.ImportFrom)
        else _piece(file, lines, statement)
        for statement in reached
    ]
    if any(module in modules for statement in reached for module in imported_names(statement)):
        for module, source in modules.items():
            is_package = Path(source.path).name == "__init__.py"
            path = module.replace(".", "/") + ("/__init__.py" if is_package else ".py")
            pieces.append(Piece(path, 1, source.text.strip("\n")))
    return pieces


def _of_r(recipe: RRecipe) -> list[Piece]:
    main = recipe.script.main
    files = {main.path: (Path(main.path).name, main.text.split("\n"))}
    files |= {name: (name, x.text.split("\n")) for name, x in recipe.script.modules.items()}
    return [_lines(*files[each.file], each.first, each.last) for each in recipe.statements]


def _piece(file: str, lines: list[str], node: ast.stmt) -> Piece:
    """With its decorators."""
    first = min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))
    return _lines(file, lines, first, node.end_lineno)


def _lines(file: str, lines: list[str], first: int, last: int | None) -> Piece:
    """With the comments right above them."""
    start = first - 1
    while start and lines[start - 1].lstrip().startswith("#"):
        start -= 1
    return Piece(file, start + 1, textwrap.dedent("\n".join(lines[start:last])))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=16)
def _compiled(text: str, flags: int) -> tuple[ast.Module, list[CodeType]]:
    """All the code in a text, compiled as a whole, and by statements as in a notebook."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tree = ast.parse(text)
        parts = [tree, *(ast.Module([statement], []) for statement in tree.body)]
        made = [compile(part, "", "exec", flags, dont_inherit=True) for part in parts]
    return tree, [code for each in made for code in _nested(each)]


def _node_of(function: FunctionType) -> tuple[ast.Module, Any, list[str]] | None:
    """Its file, its place there and the file's lines, if they still hold the code that it runs."""
    code = function.__code__
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    try:
        tree, made = _compiled(text, code.co_flags & __future__.annotations.compiler_flag)
    except (SyntaxError, ValueError):
        return None
    steps = [(a, c) for a, _, c, d in code.co_positions() if a and c is not None and d]
    nodes = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Lambda | ast.FunctionDef) and code in made
        if getattr(node, "name", "<lambda>") == code.co_name
        if min(n.lineno for n in (node, *getattr(node, "decorator_list", ())))
        == code.co_firstlineno
        if all(
            (node.lineno, node.col_offset) <= at for at in steps[1:] if isinstance(node, ast.Lambda)
        )
        if all(at <= (node.end_lineno, node.end_col_offset) for at in steps)
    ]
    if not nodes or not _same_defaults(nodes[-1].args, function):
        return None
    return tree, nodes[-1], text.split("\n")


def _same_defaults(arguments: ast.arguments, function: FunctionType) -> bool:
    """Default values are no part of compiled code. Those written as literals can be compared."""
    written = [*arguments.defaults, *filter(None, arguments.kw_defaults)]
    held = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for node, value in zip(written, held, strict=False):
        try:
            literal = ast.literal_eval(node)
        except (ValueError, TypeError):
            continue
        if not isinstance(literal, list | dict | set) and repr(literal) != repr(value):
            return False
    return len(written) == len(held)


class _Live:
    """Follows a function in memory to the user's functions, classes and constants that it names."""

    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self.gaps: list[str] = []
        self._seen: dict[int, Any] = {}

    def listing(self, key: str, target: Any) -> Listing:
        self._code(target)
        return Listing(key, [*dict.fromkeys(self.pieces)], [*dict.fromkeys(self.gaps)])

    def _code(self, value: Any) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, functools.partial):
            bound = [
                *map(_short, value.args),
                *(f"{k}={_short(v)}" for k, v in value.keywords.items()),
            ]
            self.gaps.append(f"It is a partial function, with the arguments {', '.join(bound)}.")
            for inner in (value.func, *functions_in([value.args, value.keywords])):
                self._code(inner)
        elif inner := getattr(value, "py_func", None) or getattr(value, "__wrapped__", None):
            self._code(inner)
        elif isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
            self._function(value, whole_class=False)
        elif isinstance(value, type) and is_users(value.__module__):
            self._class(value)
        elif not inspect.isroutine(value) and is_users(type(value).__module__):
            self.gaps.append(f"The state of an object of {type(value).__name__} is not shown.")
            self._code(type(value))
        elif inspect.ismethod(value) and is_users(type(value.__self__).__module__):
            self._code(value.__self__)
        else:
            name = getattr(value, "__name__", type(value).__name__)
            self.gaps.append(
                f"{name} is a library's, from {getattr(value, '__module__', 'Python')}."
            )

    def _class(self, cls: type) -> None:
        for base in cls.__bases__:
            if is_users(base.__module__):
                self._code(base)
        members = (
            getattr(m, "fget", None) or getattr(m, "__func__", None) or getattr(m, "func", m)
            for m in vars(cls).values()
        )
        written = [
            member
            for member in members
            if isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"
            if member.__code__.co_qualname.startswith(f"{cls.__qualname__}.")
        ]
        if not written or not all(map(_node_of, written)):
            self.gaps.append(_lost(cls.__name__))
            return
        for member in written:
            self._function(member, whole_class=True)

    def _function(self, function: FunctionType, whole_class: bool) -> None:
        code = function.__code__
        if (found := _node_of(function)) is None:
            self.gaps.append(_lost(function.__name__))
            return
        (tree, node, lines), path = found, Path(code.co_filename)
        file = path.name if path.suffix == ".py" and not path.stem.isdigit() else "session"
        if whole_class:
            node = next(
                c for c in ast.walk(tree) if isinstance(c, ast.ClassDef) and node in ast.walk(c)
            )
        if isinstance(node, ast.Lambda):
            text = ast.get_source_segment("\n".join(lines), node) or ast.unparse(node)
            self.pieces.append(Piece(file, node.lineno, text))
        else:
            self.pieces.append(_piece(file, lines, node))
        steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
        names = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
        # Decorators, defaults and base classes stand outside the function's own code.
        outside = [*getattr(node, "decorator_list", ()), *getattr(node, "bases", ())]
        outside += [node.args] if hasattr(node, "args") else []
        names += [n.id for each in outside for n in ast.walk(each) if isinstance(n, ast.Name)]
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__" and "empty" not in repr(cell):
                used[name] = cell.cell_contents
        attributes = {name for inner in _nested(code) for name in inner.co_names}
        for name, value in used.items():
            self._named(file, name, value, attributes)

    def _named(self, file: str, name: str, value: Any, attributes: set[str]) -> None:
        home = getattr(value, "__module__", None)
        if isinstance(value, ModuleType):
            alias = f" as {name}" * (name != value.__name__)
            self.pieces.append(Piece(file, _IMPORTS, f"import {value.__name__}{alias}"))
            if is_users(value.__name__) and id(value) not in self._seen:
                self._seen[id(value)] = value
                for inner in sorted(attributes & vars(value).keys()):
                    self._named(f"{value.__name__}.py", inner, vars(value)[inner], attributes)
        elif callable(value) and (
            isinstance(value, functools.partial) or (home and is_users(home))
        ):
            if getattr(value, "__name__", name) != name:
                self.gaps.append(f"The name {name} stands for {value.__name__}.")
            self._code(value)
        elif callable(value) and (statement := _import_of(name, value)):
            self.pieces.append(Piece(file, _IMPORTS, statement))
        elif (text := _literal(value)) is not None:
            self.pieces.append(Piece(file, _CONSTANTS, f"{name} = {text}"))
        else:
            self.gaps.append(f"The value of {name}, of type {type(value).__name__}, is not shown.")
            for function in functions_in(value) if not callable(value) else ():
                self._code(function)


def _import_of(name: str, value: Any) -> str | None:
    """From the shortest public path at which a library offers it."""
    own = getattr(value, "__name__", name)
    homes = [
        path
        for path, module in list(sys.modules.items())
        if getattr(module, "__dict__", {}).get(own) is value and not is_users(path)
    ]
    home = min(homes, key=lambda path: ("._" in f".{path}", len(path)), default=None)
    return home and f"from {home} import {own}" + f" as {name}" * (own != name)


def _lost(name: str) -> str:
    return (
        f"The source of {name} is not shown: Python kept none, or its file had been edited since "
        "it was loaded."
    )


def _literal(value: Any) -> str | None:
    """A plain value or a small array as Python, if that is short."""
    is_array = type(value).__module__ == "numpy" and getattr(value, "size", 0) <= _LONGEST_CONSTANT
    if not (is_array or isinstance(value, int | float | str | bytes | tuple | list | dict | None)):
        return None
    if isinstance(value, str | bytes | tuple | list | dict) and len(value) > _LONGEST_CONSTANT:
        return None
    text = repr(value.tolist() if is_array and hasattr(value, "tolist") else value)
    try:
        ast.literal_eval(text[: _LONGEST_CONSTANT + 1])
    except (ValueError, SyntaxError, TypeError):
        return None
    return f"np.array({text})" if is_array and getattr(value, "ndim", 0) else text


def _short(value: Any) -> str:
    return _literal(value) or str(getattr(value, "__name__", type(value).__name__))
