"""Hashes that change when a user's function, or anything of theirs that it uses, changes.

Comments, layout, docstrings and unrelated functions are left out, so that adding a method to a file
does not outdate the results of the others. This is only a first check, which needs no replicate:
what it misses, a run folder's witnesses show. So it gains no further rules.

The hashes are the same under every version of Python, but for those of live arrays, which joblib
hashes in another way from 3.14 on. Those of the first release were not, and `first_release` still
gives them, for its folders and for the keys of random streams.
"""

import ast
import dis
import functools
import inspect
import itertools
import linecache
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from fastsim.core.block import Kind
from fastsim.core.parameters import REQUIRED, parameters_of
from fastsim.core.streams import digest
from fastsim.engine.define.scripts import Script, imported_names, is_users

_DEFINITIONS = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "insert", "pop", "clear", "write"}

# A fingerprint names each public function of fastsim that the user's code calls. These stand under
# the modules that they had in the first release, wherever they are now, so that its run folders
# continue. All later names stand under "fastsim".
_FIRST_MODULES = {
    name: f"fastsim.{module}"
    for module, names in {
        "_kernels.draws": "continuous",
        "binomial._fit": "BinomialFit fit_binomial",
        "core.block": "Block Kind",
        "core.distributions": "ChiSquare StudentT",
        "core.errors": "InputError RunError",
        "core.fit": "Fit",
        "core.outcome": "Estimate Outcome Test",
        "core.parameters": "parameter",
        "core.protocols": "Generator Method SampleSpace",
        "core.status": "Status",
        "engine.components": "generator method",
        "engine.own.declare": "declare vectorized",
        "engine.replay": "Replay",
        "engine.results": "Results load",
        "engine.study": "Study",
        "io._data": "read_data",
        "io._table": "read_table",
        "meta._fit": "fit_meta",
        "meta._table": "effect_sizes",
        "multinomial._distribution": "log_pmf sample",
        "multinomial._fit": "fit_multinomial",
        "multinomial._result": "MultinomialFit",
        "ordinal._fit": "fit_association",
        "poisson._fit": "fit_poisson_trend",
        "survival._cox": "CoxFit fit_cox",
        "survival._kaplan_meier": "fit_kaplan_meier",
        "survival._parametric": "fit_parametric_survival",
    }.items()
    for name in names.split()
}


def reached_statements(script: Script, name: str) -> list[ast.stmt]:
    """The top-level statements that the function's name leads to."""
    statements = list(_statements(ast.parse(script.main.text)))
    sets = [_set_by(statement) for statement in statements]
    functions = {s.name: s for s in statements if isinstance(s, _DEFINITIONS)}
    for statement, found in zip(statements, sets, strict=True):
        if not isinstance(statement, _DEFINITIONS):
            found |= _changed_by_calls(statement, functions)
    names, used = {name, "*"}, set()
    while fresh := [k for k, found in enumerate(sets) if k not in used and found & names]:
        used.update(fresh)
        for k in fresh:
            names |= {node.id for node in ast.walk(statements[k]) if isinstance(node, ast.Name)}
    return [statements[k] for k in sorted(used)]


def of_script(script: Script, name: str, first_release: bool = False) -> str:
    """From the statements that the function reaches, and what they import."""
    reached = reached_statements(script, name)
    sources = script.modules | script.elsewhere
    local = any(n in sources for statement in reached for n in imported_names(statement))
    normal = functools.partial(_normal, first_release=first_release)
    modules = {n: normal(ast.parse(s.text)) for n, s in sources.items() if local}
    imports = sorted(normal(s) for s in reached if isinstance(s, ast.Import | ast.ImportFrom))
    code = [normal(s) for s in reached if not isinstance(s, ast.Import | ast.ImportFrom)]
    return digest(imports, code, modules).hex()[:12]


def _statements(module: ast.Module) -> Iterator[ast.stmt]:
    """With one import to a statement, and without what runs only in a main program."""
    for statement in module.body:
        if isinstance(statement, ast.Import):
            yield from (ast.Import([alias]) for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                yield ast.ImportFrom(statement.module, [alias], statement.level)
        elif not (isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)):
            yield statement


def _set_by(node: ast.AST) -> set[str]:
    """The names that a top-level statement binds, or whose objects it may change."""
    if isinstance(node, _DEFINITIONS):
        return {node.name}
    if isinstance(node, ast.alias):
        return {node.asname or node.name.partition(".")[0]}
    if isinstance(node, ast.Expr) or isinstance(getattr(node, "ctx", None), ast.Store):
        return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
    return set().union(*map(_set_by, ast.iter_child_nodes(node)))


def _changed_by_calls(statement: ast.stmt, functions: Mapping[str, ast.stmt]) -> set[str]:
    """The global names that a top-level statement may change through the file's functions."""
    changed: set[str] = set()
    waiting, left = [statement], dict(functions)
    while waiting:
        for node in ast.walk(waiting.pop()):
            if isinstance(node, ast.Name) and node.id in left:
                waiting.append(left.pop(node.id))
            elif isinstance(node, ast.Global):
                changed.update(node.names)
            elif isinstance(node, ast.Attribute | ast.Subscript):
                writes = isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in _MUTATORS
                if writes and isinstance(node.value, ast.Name):
                    changed.add(node.value.id)
    return changed


class _PlainStrings(ast.NodeTransformer):
    """Writes an f-string as a call, since each version of Python quotes one in its own way."""

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.expr:
        parts = [self.visit(part) for part in node.values if getattr(part, "value", "") != ""]
        return ast.Call(ast.Name("<f>"), parts, [])

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.expr:
        parts = node.value, ast.Constant(node.conversion), node.format_spec or ast.Constant(None)
        return ast.List([self.visit(part) for part in parts])


def _normal(tree: ast.AST, first_release: bool) -> str:
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS | ast.Module) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    if first_release:
        return ast.unparse(tree)
    return ast.unparse(_PlainStrings().visit(tree)).replace("lambda :", "lambda:")


class _Seen(dict[int, Any]):
    """The objects that are being described, by their identity."""

    first_release = False


def of_object(value: Any, first_release: bool = False) -> str:
    """From a live function or any other object, with the values that it closes over."""
    seen = _Seen()
    seen.first_release = first_release
    return digest(_described(value, seen)).hex()[:12]


def of_class(cls: type) -> str:
    """From a live generator or method class: its defaults, and all that the user wrote in it."""
    own = [base for base in cls.__mro__ if is_users(base.__module__)]
    seen = _Seen({id(base): base for base in own})
    members = [
        {name: _written(member) for name, member in vars(base).items() if _is_written(name, member)}
        for base in own
    ]
    defaults = {k: p.default for k, p in parameters_of(cls).items() if p.default is not REQUIRED}
    inherited = [_qualified_name(base, seen) for base in cls.__mro__ if base not in own]
    return digest(_described((members, defaults, inherited), seen)).hex()[:12]


def _is_written(name: str, member: Any) -> bool:
    """`dataclass` makes the other special methods, with code that differs between Pythons."""
    if name == "__init__":
        return bool(member.__code__.co_filename != "<string>")
    return name == "__post_init__" or not (name.startswith("__") and name.endswith("__"))


def _written(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    return member.func if isinstance(member, functools.cached_property) else member


def _described(value: Any, seen: _Seen) -> Any:
    if value is None or isinstance(value, bool | int | float | str | bytes | complex):
        return repr(value)
    if isinstance(value, PurePath | ModuleType):
        return value.name if isinstance(value, PurePath) else value.__name__
    if id(value) in seen:
        return "again"
    seen[id(value)] = value
    try:
        return _composite(value, seen)
    finally:
        if not isinstance(value, FunctionType | type):
            del seen[id(value)]


def _composite(value: Any, seen: _Seen) -> Any:
    if isinstance(value, list | tuple):
        return [_described(item, seen) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(of_object(item, seen.first_release) for item in value)
    if isinstance(value, Mapping):
        return [_described(pair, seen) for pair in value.items()]
    if isinstance(value, functools.partial):
        return _described((value.func, value.args, value.keywords), seen)
    if isinstance(value, MethodType):
        return _described((value.__func__, value.__self__), seen)
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, _described(value.co_consts, seen)]
    if isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__")):
        return _function(value, seen)
    inner = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    if inner is not None:
        return _described(inner, seen)
    if isinstance(value, type) and is_users(value.__module__):
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or callable(v)}
        if not seen.first_release:
            members = {k: v for k, v in members.items() if not _is_made(k, v)}
        return _described((value.__bases__, members), seen)
    if isinstance(value, type) or inspect.isroutine(value):
        return _qualified_name(value, seen)
    if isinstance(value, Kind):
        own = is_users(getattr(value.adopt, "__module__", None))
        return _described((value.name, value.constants, value.primary, own and value.adopt), seen)
    if is_users(type(value).__module__) and hasattr(value, "__dict__"):
        return _described((type(value), vars(value)), seen)
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        # A frozen SciPy distribution holds NumPy's global random state, which is no part of it.
        return _described((value.dist.name, value.args, value.kwds), seen)
    return _pickled(value)


def _is_made(name: str, member: Any) -> bool:
    """Whether a dataclass, a named tuple or an enumeration got this member from Python."""
    if name[0] != "_":
        return inspect.isdatadescriptor(member)
    code = getattr(getattr(member, "__func__", member), "__code__", None)
    if code is None:
        return name.endswith("_")
    home = getattr(member, "__func__", member).__globals__.get("__name__")
    return (
        not is_users(home)
        or not code.co_qualname.endswith(f".{name}")
        or "__create_fn__" in code.co_qualname
    )


def _qualified_name(value: Any, seen: _Seen) -> str:
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "")
    if not seen.first_release:
        # Libraries move their functions between private modules.
        return f"{str(module).partition('.')[0].lstrip('_')}.{name}"
    if str(module).partition(".")[0] == "fastsim":
        module = _FIRST_MODULES.get(name.partition(".")[0], "fastsim")
    return f"{module}.{name}"


def _pickled(value: Any) -> str:
    import joblib

    try:
        if type(value).__module__.startswith("scipy.stats") and hasattr(value, "name"):
            return str(value.name)
        return str(joblib.hash(value))
    except Exception:
        return type(value).__qualname__


def _source(code: CodeType, first_release: bool) -> str:
    """Empty where Python has kept none, and then the bytecode must serve."""
    try:
        if code.co_name != "<lambda>":
            return _normal(ast.parse(textwrap.dedent(inspect.getsource(code))), first_release)
        if first_release:
            return ""
        # Of several lambdas on a line it is the smallest that holds all of the code's steps.
        steps = [(a, c) for a, _, c, d in code.co_positions() if a and c is not None and d]
        holding = [
            node
            for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
            if isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno
            if all(
                (node.lineno, node.col_offset) <= at < (node.end_lineno, node.end_col_offset)
                for at in steps
            )
        ]
        return _normal(holding[-1], first_release) if holding else ""
    except (OSError, SyntaxError):
        return ""


def _function(function: FunctionType, seen: _Seen) -> Any:
    code = function.__code__
    source = _source(code, seen.first_release)
    steps = [step for inner in _nested(code) for step in dis.get_instructions(inner)]
    used = {
        s.argval: function.__globals__.get(s.argval) for s in steps if s.opname == "LOAD_GLOBAL"
    }
    used |= inspect.getclosurevars(function).nonlocals
    # What the function itself changes, such as a cache or a count of calls, is state and not code.
    for step, following in itertools.pairwise(steps):
        named = seen.first_release or step.opname.endswith(("_GLOBAL", "_DEREF"))
        if named and isinstance(step.argval, str) and step.argval in used:
            changed = step.opname.startswith("STORE_")
            changed |= isinstance(following.argval, str) and following.argval in _MUTATORS
            changed |= bool(re.search(rf"(?m)^ *{re.escape(step.argval)}\[.*\] [-+]?= ", source))
            if changed and not isinstance(used[step.argval], ModuleType):
                del used[step.argval]
    attributes = sorted({name for inner in _nested(code) for name in inner.co_names})
    for name, value in used.items():
        if isinstance(value, ModuleType) and is_users(value.__name__):
            used[name] = {k: vars(value)[k] for k in attributes if k in vars(value)}
    used = used if seen.first_release else dict(sorted(used.items()))
    return _described((source or code, function.__defaults__, function.__kwdefaults__, used), seen)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
