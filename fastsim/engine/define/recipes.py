"""A study's generator and methods, built in or a user's own, behind one face."""

import datetime
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import REQUIRED, build, canonical, parameters_of
from fastsim.core.protocols import Generator, Method
from fastsim.engine.define.registry import Role, look_up

if TYPE_CHECKING:
    from fastsim.engine.define.scripts import Script

_BASES = {"generator": Generator, "method": Method}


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

    return f"{getattr(value, '__name__', type(value).__name__)}#{of_object(value)}"


class Recipe:
    """`defaults` has every named parameter, with REQUIRED for one that has no default."""

    name: str
    version: str
    defaults: dict[str, Any]
    own = False
    takes_any = False

    def essential(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values that differ from their defaults, in canonical form."""
        defaults = self._plain_defaults
        given = {name: plain(value) for name, value in values.items()}
        return {k: v for k, v in given.items() if k not in defaults or v != defaults[k]}

    @functools.cached_property
    def _plain_defaults(self) -> dict[str, Any]:
        return {k: plain(v) for k, v in self.defaults.items() if v is not REQUIRED}

    def build(self, values: Mapping[str, Any]) -> Any:
        """Check the values; for a built-in, make the generator or the method."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        """Workers build and call; they need neither the defaults nor their hashes."""
        left_out = ("defaults", "_plain_defaults")
        return {name: value for name, value in vars(self).items() if name not in left_out}


class BuiltIn(Recipe):
    """A family's generator or method."""

    def __init__(self, name: str, cls: Any) -> None:
        self.name, self.cls = name, cls
        self.version = f"revision {self.cls.revision}"
        self.defaults = {name: spec.default for name, spec in parameters_of(self.cls).items()}

    def build(self, values: Mapping[str, Any]) -> Any:
        return build(self.cls, values)


class Own(Recipe):
    """A user's function, given as such or by its name in a script."""

    own = True

    def __init__(self, role: Role, target: Any, script: "Script | None" = None) -> None:
        from fastsim.engine.define import fingerprint

        self.target, self.script = target, script
        function = script.function(target) if script else target
        inner = function.func if isinstance(function, functools.partial) else function
        self.name = target if script else getattr(inner, "__name__", type(inner).__name__)
        self.block_size: int | None = getattr(inner, "_fastsim_block_size", None)
        self.declared_truth = getattr(function, "truth", getattr(inner, "truth", None))
        declared = getattr(inner, "version", None)
        if isinstance(declared, str | numbers.Real):
            bound = (function.args, function.keywords) if function is not inner else None
            self.version = f"version {declared}" + (f" of {plain(bound)}" if bound else "")
        elif script:
            self.version = f"source {fingerprint.of_script(script, target)}"
        else:
            self.version = f"source {fingerprint.of_object(function)}"
        self.blocks = f", blocks of {self.block_size}" if self.block_size else ""
        self.version += self.blocks
        self._read_signature(role, function)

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
        function = self.script.function(self.target) if self.script else self.target
        return getattr(function, "_fastsim_inner", function)

    def build(self, values: Mapping[str, Any]) -> None:
        for name in values:
            if name not in self.defaults and not self.takes_any:
                raise unknown(f"parameter of {self.name}:", name, self.defaults)
        for name, default in self.defaults.items():
            if default is REQUIRED and name not in values:
                raise InputError(
                    f"'{name}' is missing. Set it, or give it a default in {self.name}."
                )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "declared_truth": None}


class Workshop:
    """Finds recipes for a study whose paths are relative to `folder`. Each file is read once."""

    def __init__(self, folder: Path, scripts: "Mapping[str, Script] | None" = None) -> None:
        self.folder, self.scripts = folder, dict(scripts or {})

    def split(self, role: Role, given: Any) -> tuple[Recipe, dict[str, Any]]:
        """The recipe that a section of a study names, and the section's other entries."""
        section = dict(given) if isinstance(given, Mapping) else {role: given}
        if role not in section:
            near = [str(key) for key in section if str(key).lower()[:3] == role[:3]]
            hint = f" Did you mean it by '{near[0]}'?" if near else ""
            raise InputError(
                f"'{role}' is missing.{hint} Add {role} = \"NAME\" with a name from `fastsim "
                'list`, or "file.py:function".'
            )
        return self._recipe(role, section.pop(role)), section

    def _recipe(self, role: Role, target: Any) -> Recipe:
        if isinstance(target, type) and issubclass(target, _BASES[role]):
            return BuiltIn(target.__name__, target)
        if callable(target):
            return Own(role, target)
        if not isinstance(target, str):
            raise InputError(f"'{role}' cannot be {target!r}. Use a name in quotes, or a function.")
        file, colon, name = target.rpartition(":")
        if not colon and not target.endswith(".py"):
            return BuiltIn(target, look_up(role, target))
        if not file.endswith(".py"):
            raise InputError(f"'{role}' cannot be '{target}'. Write \"file.py:function\".")
        if file not in self.scripts:
            from fastsim.engine.define.scripts import Script

            self.scripts[file] = Script.read(self.folder / Path(file).expanduser())
        return Own(role, name, self.scripts[file])
