"""A user's Python file, held as text with the modules beside it that it imports.

The text travels to the workers and into cluster jobs, so they need no copy of the file, and an
edit during a run changes nothing.
"""

import ast
import contextlib
import functools
import importlib.util
import linecache
import site
import sys
import sysconfig
import tokenize
import traceback
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from msgspec import Struct

from fastsim.core.errors import InputError, unknown
from fastsim.core.shared_streams import LOCK, fixed_globals
from fastsim.core.streams import digest


class Source(Struct, frozen=True):
    path: str
    text: str


class Script(Struct, frozen=True):
    """`elsewhere` has the user's modules that come from other folders. They count toward a
    fingerprint, but are imported in the usual way.

    The `modules` of an R file are the files that it sources, and R works in its `folder`.
    """

    main: Source
    modules: dict[str, Source]
    elsewhere: dict[str, Source]
    folder: str = ""

    @classmethod
    def read(cls, path: Path) -> "Script":
        if not path.is_file():
            raise InputError(f"there is no file {path}. Paths are relative to the study file.")

        def beside(name: str) -> Path | None:
            base = path.parent.joinpath(*name.split("."))
            files = (base / "__init__.py", base.with_suffix(".py"))
            return next((file for file in files if file.is_file()), None)

        def loaded(name: str) -> Path | None:
            file = str(getattr(sys.modules.get(name), "__file__", ""))
            return beside(name) or (Path(file) if file.endswith(".py") and is_users(name) else None)

        main = _read(path)
        script = cls(main, _imported(main, beside), {})
        _FINDER.load(script)
        found = _imported(main, loaded).items()
        return cls(main, script.modules, {k: v for k, v in found if k not in script.modules})

    def function(self, name: str) -> Any:
        module = _FINDER.load(self)
        if not callable(getattr(module, name, None)):
            own = [k for k, v in vars(module).items() if callable(v) and not k.startswith("_")]
            raise unknown(f"function in {Path(self.main.path).name}:", name, own)
        return getattr(module, name)


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return (*folders, *site.getsitepackages(), site.getusersitepackages())


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own and not an installed library's."""
    if (module_name or "").partition(".")[0] in {"fastsim", *sys.stdlib_module_names} - {
        "__main__"
    }:
        return False
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    return module_name == "__main__" or not (file and file.startswith(_library_folders()))


def _imported(main: Source, find: Callable[[str], Path | None]) -> dict[str, Source]:
    """The modules that a file imports, directly or not, as far as `find` knows their files."""
    modules: dict[str, Source] = {}
    waiting = [(main, "")]
    while waiting:
        source, package = waiting.pop()
        for name in imported_names(_parsed(source), package):
            if name not in modules and name not in sys.stdlib_module_names and (file := find(name)):
                modules[name] = _read(file)
                is_package = file.name == "__init__.py"
                waiting.append((modules[name], name if is_package else name.rpartition(".")[0]))
    return modules


def _read(path: Path) -> Source:
    try:
        with tokenize.open(path) as file:
            return Source(str(path.absolute()), file.read())
    except (OSError, SyntaxError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it as UTF-8.") from None


def _parsed(source: Source) -> ast.Module:
    try:
        return ast.parse(source.text, source.path)
    except (SyntaxError, ValueError) as error:
        line = getattr(error, "lineno", None) or 1
        problem = getattr(error, "msg", error)
        raise InputError(f"{source.path}, line {line}: {problem}. Correct the Python.") from None


def imported_names(tree: ast.AST, package: str = "") -> Iterator[str]:
    """Every module that the code may import, with the packages above it."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
        for name in names:
            words = name.split(".")
            yield from (".".join(words[:k]) for k in range(1, len(words) + 1))


class _Finder:
    """Imports modules from held text. Each file gets a name of its own, by its content."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if name in self.sources:
            source = self.sources[name]
            is_package = Path(source.path).name == "__init__.py"
            spec = ModuleSpec(name, self, origin=source.path, is_package=is_package)  # type: ignore[arg-type]
            spec.has_location = True
            if is_package:
                spec.submodule_search_locations = [str(Path(source.path).parent)]
            return spec
        if any(held.startswith(f"{name}.") for held in self.sources):
            return ModuleSpec(name, None, is_package=True)
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        lines = source.text.splitlines(keepends=True)
        linecache.cache[source.path] = len(source.text), None, lines, source.path
        exec(compile(source.text, source.path, "exec"), vars(module))

    def load(self, script: Script) -> ModuleType:
        """A module is in `sys.modules` before it has run, and no other thread may see it so."""
        with LOCK:
            return self._load(script)

    def _load(self, script: Script) -> ModuleType:
        held = [[source.path, source.text] for source in (script.main, *script.modules.values())]
        name = f"_fastsim_{digest(held).hex()[:12]}"
        if name in sys.modules:
            return sys.modules[name]
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        for earlier in self.sources:
            if not earlier.startswith("_fastsim_") and script.modules:
                sys.modules.pop(earlier, None)
        self.sources = {**(self.sources if not script.modules else {}), **script.modules}
        self.sources[name] = script.main
        try:
            with contextlib.redirect_stdout(sys.stderr), fixed_globals():
                return importlib.import_module(name)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == script.main.path]
            place = script.main.path + (f", line {lines[-1]}" if lines else "")
            raise InputError(
                f"{place}: loading the file raised {type(error).__name__}: {error}. Correct that, "
                'and put any code that runs a study under `if __name__ == "__main__":`.'
            ) from error


_FINDER = _Finder()
