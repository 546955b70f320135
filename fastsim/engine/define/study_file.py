"""Study files: finding the bundled ones, reading what they refer to, and snapshots for clusters."""

import json
import os
import tomllib
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from fastsim import io
from fastsim.core.errors import InputError, located, unknown
from fastsim.engine.define.recipes import RecipeLoader

if TYPE_CHECKING:
    from collections.abc import Mapping

SNAPSHOT_SUFFIX = ".snapshot.json"


def bundled() -> dict[str, Path]:
    folder = Path(str(resources.files("fastsim._studies")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str | os.PathLike[str]) -> Path:
    """A file of this name, or else a bundled study."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if str(name) in bundled():
        return bundled()[str(name)]
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a study file; `fastsim summary` reads a run.")
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"there is no file {path}. Check the path; `fastsim new` writes a study.")
    error = unknown("study", name, bundled())
    beside = path.with_suffix(".toml") if path.name else path
    raise InputError(f"{error}" + f" For the file here, write {beside}." * beside.is_file())


def read_study(path: Path) -> tuple[dict[str, Any], RecipeLoader]:
    if not path.name.endswith(SNAPSHOT_SUFFIX):
        return io.read_toml(path), RecipeLoader(path.parent)
    from fastsim.engine.define.scripts import Script

    try:
        held = json.loads(path.read_bytes(), object_hook=_revived)
        return held["study"], RecipeLoader(
            path.parent, msgspec.convert(held["code"], dict[str, Script])
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the snapshot is damaged ({error}). Submit again.") from None


def snapshot(definition: "Mapping[str, Any]", loader: RecipeLoader) -> bytes:
    """A study with its scenarios, published values and code, in one file."""
    held = {"study": definition, "code": msgspec.to_builtins(loader.scripts)}
    return json.dumps(held, indent=1, default=lambda date: {"$toml": date.isoformat()}).encode()


def _revived(table: dict[str, Any]) -> Any:
    """TOML has dates and times, which JSON lacks."""
    return tomllib.loads(f"date = {table['$toml']}")["date"] if "$toml" in table else table


def with_files_read(definition: "Mapping[str, Any]", folder: Path) -> dict[str, Any]:
    """With records in place of the names of files under `scenarios` and `reference`."""
    resolved = dict(definition)
    for key in ("scenarios", "reference"):
        if isinstance(resolved.get(key), str | os.PathLike):
            with located(key):
                records = io.read_records(folder / Path(resolved[key]).expanduser())
            resolved[key] = [{k: _listed(v) for k, v in row.items()} for row in records]
    return resolved


def _listed(value: Any) -> Any:
    """A cell such as [15, 30, 45] is a list."""
    if isinstance(value, str) and value.startswith("["):
        try:
            return json.loads(value)
        except ValueError:
            pass
    return value


def files_to_copy(source: str | Path, target: Path) -> dict[Path, Path]:
    """For a copy of a study file, or of a bundled study by name: each new file and its original."""
    if isinstance(source, str) and source not in bundled():
        raise unknown("study", source, bundled())
    template = bundled()[source] if isinstance(source, str) else source
    copies = {target: template}
    for key, value in io.read_toml(template).items():
        if key in ("reference", "scenarios") and isinstance(value, str):
            copies[target.parent / value] = template.parent / value
    for path, original in copies.items():
        if path.exists() and (path == target or path.read_bytes() != original.read_bytes()):
            raise InputError(f"{path} exists already. Choose another name, or remove that file.")
    return copies
