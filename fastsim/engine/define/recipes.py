"""Generators and methods as a study names them: classes of the contract, and plain functions."""

import datetime
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import REQUIRED, Builder, canonical, parameters_of, scalar_types
from fastsim.core.protocols import Generator, Method
from fastsim.engine.define.registry import Role, look_up
from fastsim.engine.define.truth import resolve_truth
from fastsim.engine.model.recipe import Recipe

if TYPE_CHECKING:
    from fastsim.engine.define.r_scripts import RFile
    from fastsim.engine.define.scripts import Script

_BASES = {"generator": Generator, "method": Method}
_R_SUFFIXES = (".R", ".r")


def generator(name: str | Callable[..., Any], /, **parameters: Any) -> dict[str, Any]:
    """A study's `data`: a built-in generator's name or your function, with fixed parameters."""
    return {"generator": name, **parameters}


def method(name: str | Callable[..., Any], /, **options: Any) -> dict[str, Any]:
    """One of a study's `methods`: a built-in method's name or your function, with options.

    The option `vary`, a mapping from options to their levels, makes several methods of it.
    """
    return {"method": name, **options}


def plain(value: Any) -> Any:
    """As JSON values, for hashing and for the manifest. Other objects stand as a fingerprint."""
    value = canonical(value)
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if value is None or isinstance(value, int | float | str):
        return value
    from fastsim.engine.define.fingerprint import of_object

    return (
        f"{getattr(value, '__name__', type(value).__name__)}#{of_object(value, first_release=True)}"
    )


def functions_in(value: Any) -> Iterator[Any]:
    """All that is callable among a study's keys."""
    if callable(value):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            if not isinstance(item, int | float | str):
                yield from functions_in(item)


class CodeRecipe(Recipe):
    """A Python object, given as such or by its name in a script, and its parameters.

    `defaults` has every named parameter, with REQUIRED for one that has no default.
    """

    defaults: dict[str, Any]
    own = False
    takes_any = False
    # Keys of a study's table that are the engine's, unless the code has a parameter of that name.
    reserved: tuple[str, ...] = ()

    def __init__(self, target: Any, script: "Script | None") -> None:
        self.target, self.script = target, script

    @property
    def code(self) -> Any:
        return self.script.function(self.target) if self.script else self.target

    def essential(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values that differ from their defaults, in canonical form."""
        defaults = self._plain_defaults
        given = {name: plain(value) for name, value in values.items()}
        return {k: v for k, v in given.items() if k not in defaults or v != defaults[k]}

    @functools.cached_property
    def _plain_defaults(self) -> dict[str, Any]:
        return {k: plain(v) for k, v in self.defaults.items() if v is not REQUIRED}

    def version_for(self, checked: Any) -> str:
        """The version of a method with the options that `check` made this of."""
        return self.version

    def declare_version(self, version: object) -> None:
        """Go by the user's own number in place of a fingerprint."""
        self.version = f"version {version}"

    def check(self, values: Mapping[str, Any]) -> Generator:
        """Raises InputError if these parameters will not do. The result describes a generator's
        data sets: their truth, their sample space and their size."""
        raise NotImplementedError

    def number_types(self, name: str) -> set[Any] | None:
        """The types that a parameter takes as a single value, or None if it declares none."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        """Workers only build and call. They need no defaults, which may not be fit to send."""
        left_out = ("defaults", "_plain_defaults", "_declared_truth", "build")
        return {name: value for name, value in vars(self).items() if name not in left_out}


class ClassRecipe(CodeRecipe):
    """A `Generator` or a `Method`. One from a family's catalog has its name there as `listed`."""

    def __init__(self, target: Any, script: "Script | None" = None, listed: str = "") -> None:
        super().__init__(target, script)
        cls = self.code
        self.name = listed or (target if script else cls.__name__)
        self.version = f"revision {cls.revision}"
        if not hasattr(cls, "kind"):
            raise InputError(
                f"'{self.name}' does not say what data it is for. Add a line such as kind = "
                "fastsim.family.TABLES to the class."
            )
        self.defaults = {name: spec.default for name, spec in parameters_of(cls).items()}
        if not listed:
            self._identify(cls)

    def _identify(self, cls: Any) -> None:
        from fastsim.engine.define import fingerprint
        from fastsim.engine.define.scripts import is_users

        # A class that is passed in Python may rely on anything else in the caller's process.
        self.portable = self.script is not None
        if self.script or is_users(cls.__module__):
            self.own, self.reserved = True, ("version",)
            declared = None if "version" in self.defaults else getattr(cls, "version", None)
            if isinstance(declared, str | numbers.Real):
                self.declare_version(declared)
            elif self.script:
                self.version += f", source {fingerprint.of_script(self.script, self.target)}"
            else:
                self.version += f", source {fingerprint.of_class(cls)}"

    @property
    def kind(self) -> Any:  # type: ignore[override]
        return self.code.kind

    @functools.cached_property
    def build(self) -> Builder[Any]:
        return Builder(self.code)

    def check(self, values: Mapping[str, Any]) -> Any:
        return self.build(values)

    def tested(self, values: Mapping[str, Any]) -> str:
        return super().tested(values) if self.own else str(self.build(values)._tested)

    def version_for(self, checked: Any) -> str:
        return self.version if self.own else f"revision {checked._revision}"

    def number_types(self, name: str) -> set[Any]:
        return scalar_types(parameters_of(self.code)[name].annotation)


class DeclaredTruth(Generator):
    """All that is known of a function's data sets before any is drawn."""

    def __init__(self, truth: Mapping[str, float]) -> None:
        self._truth = truth

    @property
    def truth(self) -> Mapping[str, float]:
        return self._truth


def check_arguments(recipe: CodeRecipe, values: Mapping[str, Any], takes_any: bool) -> None:
    for name in values:
        if name not in recipe.defaults and not takes_any:
            raise unknown(f"parameter of {recipe.name}:", name, recipe.defaults)
    for name, default in recipe.defaults.items():
        if default is REQUIRED and name not in values:
            raise InputError(f"'{name}' is missing. Set it, or give it a default in {recipe.name}.")


class FunctionRecipe(CodeRecipe):
    """A user's function. An adapter makes a generator or a method of it."""

    own = needs_process = counts_exceptions = True
    reserved = ("version", "term")

    def __init__(self, role: Role, target: Any, script: "Script | None" = None) -> None:
        super().__init__(target, script)
        function = self.code
        # The shared random generators that it has been seen to use in this process, by name.
        self.streams_in_use: set[str] = set()
        inner = function.func if isinstance(function, functools.partial) else function
        self.name = target if script else getattr(inner, "__name__", type(inner).__name__)
        self.block_size = getattr(inner, "_fastsim_block_size", None)
        truth = getattr(function, "truth", getattr(inner, "truth", None))
        self._declared_truth = truth if role == "generator" else None
        declared = getattr(inner, "version", None)
        if isinstance(declared, str | numbers.Real):
            bound = (function.args, function.keywords) if function is not inner else None
            self.declare_version(f"{declared}" + (f" of {plain(bound)}" if bound else ""))
        else:
            self.version = self._fingerprint(first_release=False)
        self._read_signature(role, function)

    def _fingerprint(self, first_release: bool) -> str:
        from fastsim.engine.define import fingerprint

        if self.script:
            found = fingerprint.of_script(self.script, self.target, first_release)
        else:
            found = fingerprint.of_object(self.code, first_release)
        return f"source {found}{self._blocks}"

    def was_known_as(self, version: str) -> bool:
        return self.version.startswith("source") and version == self._fingerprint(
            first_release=True
        )

    @property
    def _blocks(self) -> str:
        return f", blocks of {self.block_size}" if self.block_size else ""

    def declare_version(self, version: object) -> None:
        super().declare_version(f"{version}{self._blocks}")

    def _read_signature(self, role: Role, function: Any) -> None:
        leading = ["data"] if role == "method" else ["rng", "size"][: 1 + bool(self.block_size)]
        try:
            signature = inspect.signature(function)
        except ValueError:
            signature = inspect.signature(lambda *arguments, **keywords: None)
        try:
            taken = signature.bind_partial(*leading).arguments
        except TypeError:
            shape = f"{self.name}({', '.join(leading)}, ...)"
            raise InputError(f"'{self.name}' takes too few arguments. Write {shape}.") from None
        if "rng" in signature.parameters and role == "generator" and taken.get("rng") != "rng":
            raise InputError(f"'{self.name}' must take rng first: {self.name}(rng, ...).")
        rest = [p for p in signature.parameters.values() if p.name not in taken]
        self.takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
        self.defaults = {
            p.name: REQUIRED if p.default is p.empty else p.default
            for p in rest
            if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        }
        self.takes_rng = role == "method" and "rng" in self.defaults
        self.defaults.pop("rng", None)

    @property
    def function(self) -> Any:
        """Without the wrapper that bears the marks of `declare` and `vectorized`."""
        function = self.code
        return getattr(function, "_fastsim_inner", function)

    def check(self, values: Mapping[str, Any]) -> Generator:
        check_arguments(self, values, self.takes_any)
        return DeclaredTruth(resolve_truth(self._declared_truth, self.defaults, values))

    def number_types(self, name: str) -> set[Any] | None:
        declared = inspect.signature(self.function).parameters.get(name)
        for number in (int, float):
            if declared and declared.annotation in (number, number.__name__):
                return {number}
        return None


class RecipeLoader:
    """Finds recipes for a study whose paths are relative to `folder`. Each file is read once."""

    def __init__(self, folder: Path, scripts: "Mapping[str, Script] | None" = None) -> None:
        self.folder, self.scripts = folder, dict(scripts or {})
        self._r_files: dict[str, RFile] = {}

    def close(self) -> None:
        """Ends the R processes that have told what is in their files."""
        while self._r_files:
            self._r_files.popitem()[1].close()

    def split(self, role: Role, given: Any) -> tuple[CodeRecipe, dict[str, Any]]:
        """The recipe that a section of a study names, and the section's other entries."""
        section = dict(given) if isinstance(given, Mapping) else {role: given}
        if role not in section:
            near = [str(key) for key in section if str(key).lower()[:3] == role[:3]]
            hint = f" Did you mean it by '{near[0]}'?" if near else ""
            raise InputError(
                f"'{role}' is missing.{hint} Add {role} = \"NAME\" with a name from `fastsim "
                'list`, or "file.py:function".'
            )
        recipe = self._recipe(role, section.pop(role))
        if "version" in section and "version" in set(recipe.reserved) - recipe.defaults.keys():
            recipe.declare_version(section.pop("version"))
        return recipe, section

    def _recipe(self, role: Role, target: Any) -> CodeRecipe:
        if callable(target):
            return _of_code(role, target, target, None)
        if not isinstance(target, str):
            raise InputError(f"'{role}' cannot be {target!r}. Use a name in quotes, or a function.")
        file, colon, name = target.rpartition(":")
        if not colon and not target.endswith((".py", *_R_SUFFIXES)):
            return ClassRecipe(look_up(role, target), listed=target)
        if file.endswith(_R_SUFFIXES):
            return self._in_r(role, file, name)
        if not file.endswith(".py"):
            raise InputError(
                f"'{role}' cannot be '{target}'. Write \"file.py:function\" or \"file.R:function\"."
            )
        return _of_code(role, self.script(file).function(name), name, self.script(file))

    def _in_r(self, role: Role, file: str, name: str) -> CodeRecipe:
        from fastsim.engine.define.r_recipes import RRecipe
        from fastsim.engine.define.r_scripts import RFile

        if file not in self._r_files:
            path = self.folder / Path(file).expanduser()
            self._r_files[file] = RFile(path, self.folder, self.scripts.get(file))
            self.scripts[file] = self._r_files[file].script
        return RRecipe(role, name, self._r_files[file])

    def script(self, file: str) -> "Script":
        if file not in self.scripts:
            from fastsim.engine.define.scripts import Script

            self.scripts[file] = Script.read(self.folder / Path(file).expanduser())
        return self.scripts[file]


def _of_code(role: Role, code: Any, target: Any, script: "Script | None") -> CodeRecipe:
    if not (isinstance(code, type) and issubclass(code, Generator | Method)):
        return FunctionRecipe(role, target, script)
    if not issubclass(code, _BASES[role]):
        raise InputError(
            f"'{code.__name__}' is not a {role}. Name a class that derives from "
            f"fastsim.family.{_BASES[role].__name__}, or a function."
        )
    return ClassRecipe(target, script)
