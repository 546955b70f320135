"""A user's R function, as a study names it."""

from collections.abc import Mapping
from typing import Any

from fastsim.core.errors import InputError, located
from fastsim.core.protocols import Generator
from fastsim.engine.define import r_scripts, r_statements
from fastsim.engine.define.r_scripts import RFile
from fastsim.engine.define.recipes import CodeRecipe, DeclaredTruth, check_arguments
from fastsim.engine.define.registry import Role
from fastsim.engine.define.scripts import Script
from fastsim.engine.r.process import Process
from fastsim.engine.r.values import to_r


class RRecipe(CodeRecipe):
    """An adapter makes a generator or a method of it.

    A method takes its data as `argument`, which is empty if that is `...`.
    """

    script: Script
    own = needs_process = counts_exceptions = starts_programs = True
    reserved = ("version", "term")

    def __init__(self, role: Role, name: str, file: RFile) -> None:
        super().__init__(name, file.script)
        self.defaults, self.statements, self.software = file.describe(name)
        self.name, self.version = name, f"source {r_statements.fingerprint(self.statements)}"
        self._key, self._has_dots = r_scripts.key_of(file.script), "..." in self.defaults
        self.argument = ""
        if role == "generator":
            self.takes_any = self._has_dots
        elif not self.defaults:
            raise InputError(f"'{name}' takes too few arguments. Write function(data, ...).")
        elif (first := next(iter(self.defaults))) != "...":
            self.argument = first
        # A method's `...` is too common in R to be given keys such as `looks`, so it takes not any.
        self.defaults = {k: v for k, v in self.defaults.items() if k not in ("...", self.argument)}

    def check(self, values: Mapping[str, Any]) -> Generator:
        if self.argument in values:
            raise InputError(
                f"'{self.argument}' is the first argument of {self.name}, which gets the data. "
                "Give the option another name."
            )
        check_arguments(self, values, self._has_dots)
        for name, value in values.items():
            if not isinstance(value, int | float | str):
                with located(f"'{name}'"):
                    to_r(value)
        return DeclaredTruth({})

    def number_types(self, name: str) -> None:
        return None

    def process(self) -> Process:
        return r_scripts.running(self.script, self._key)

    def release(self) -> None:
        r_scripts.release(self._key)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name != "statements"}
