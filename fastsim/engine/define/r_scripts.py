"""A user's R file, held as text with the files that it sources, and the R process that runs it.

Each file has a process to itself, so that no other file's names, packages or options can change
its results.
"""

import atexit
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from fastsim.core.errors import InputError, unknown
from fastsim.core.parameters import REQUIRED, canonical
from fastsim.core.shared_streams import LOCK
from fastsim.core.streams import digest
from fastsim.engine.define import r_statements
from fastsim.engine.define.r_statements import Statement
from fastsim.engine.define.scripts import Script, Source
from fastsim.engine.r.process import EndedError, Process
from fastsim.engine.r.serial import Value
from fastsim.engine.r.values import from_r

_running: dict[bytes, Process] = {}
os.register_at_fork(after_in_child=_running.clear)


class Description(NamedTuple):
    """Of one function. `defaults` has all its arguments, and `statements` may bear on it."""

    defaults: dict[str, Any]
    statements: list[Statement]
    software: dict[str, str]


class RFile:
    """Loads a file to learn what it holds: from the disk, or as the `script` of a snapshot."""

    def __init__(self, path: Path, folder: Path, script: Script | None) -> None:
        if not (script or path.is_file()):
            raise InputError(f"there is no file {path}. Paths are relative to the study file.")
        self._path = script.main.path if script else str(path.absolute())
        home = script.folder if script else str(folder.absolute())
        self._process, reply = _loaded(self._path, home, _texts(script) if script else {}, True)
        if script is None:
            texts, paths = (from_r(reply[name]) for name in ("texts", "paths"))
            sources = {key: Source(paths[key], text) for key, text in texts.items()}
            script = Script(Source(self._path, sources.pop(self._path).text), sources, {}, home)
        self.script = script
        self._statements = [*_statements(reply["statements"])]

    def describe(self, name: str) -> Description:
        r_statements.check_sources(self._statements, name)
        reached = r_statements.reached(self._statements, name)
        needed, asked = r_statements.packages(reached)
        arguments = {"name": name, "needed": needed, "asked": asked}
        reply = _answer(self._process, self._path, "describe", **arguments)
        if "functions" in reply:
            raise unknown(f"function in {Path(self._path).name}:", name, reply["functions"].items)
        required = {*reply["required"].items} - r_statements.optional(reached)
        defaults = {
            argument: REQUIRED if argument in required else canonical(from_r(value))
            for argument, value in reply["defaults"].fields().items()
        }
        versions = zip(reply["packages"].items, reply["versions"].items, strict=True)
        packages = {f"R package {package}": version for package, version in versions}
        counted = r_statements.counted(self._statements, name)
        return Description(defaults, counted, {"R": from_r(reply["r"])} | packages)

    def close(self) -> None:
        self._process.end(patience=2)


def _statements(listed: Value) -> Iterator[Statement]:
    for fields in map(Value.fields, listed.items):
        first, last = fields["lines"].items[0].tolist()
        statement = Statement(fields["file"].items[0], first, last, fields["tokens"].items)
        yield from r_statements.as_loaded(statement)


def _texts(script: Script) -> dict[str, str]:
    return {key: x.text for key, x in ({script.main.path: script.main} | script.modules).items()}


def _loaded(
    path: str, folder: str, held: dict[str, str], tells: bool
) -> tuple[Process, dict[str, Value]]:
    process = Process(Path(folder))
    try:
        return process, _answer(process, path, "load", path=path, held=held, tells=tells)
    except BaseException:
        process.end()
        raise


def _answer(process: Process, file: str, task: str, /, **arguments: Any) -> dict[str, Value]:
    try:
        reply = process.ask(task, arguments)
    except EndedError as death:
        raise InputError(
            f"{file}: R ended ({death}) while it loaded the file. Put any code that runs a study "
            "or quits under `if (sys.nframe() == 0)`, and check that `Rscript` can run the file."
        ) from None
    if "error" not in reply:
        return reply
    place = (reply["place"].items or [file])[0]
    for package in reply["package"].items:
        raise InputError(
            f"{place}: the R package '{package}' is not installed. Install it in R, with "
            f'install.packages("{package}").'
        )
    raise InputError(
        f"{place}: loading the file failed in R. Correct this:\n{reply['error'].items[0]}"
    )


def key_of(script: Script) -> bytes:
    return digest(script.folder, _texts(script))


def running(script: Script, key: bytes) -> Process:
    """The one that has loaded this script, for a caller who holds the lock."""
    if key not in _running or _running[key].has_ended:
        release(key)
        _running[key], _ = _loaded(script.main.path, script.folder, _texts(script), False)
    return _running[key]


def release(key: bytes) -> None:
    with LOCK:
        if process := _running.pop(key, None):
            process.end(patience=2)


@atexit.register
def _end_all() -> None:
    while _running:
        _running.popitem()[1].end(patience=2)
