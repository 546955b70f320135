"""Small JSON files that any process may add to a run folder. Each is named by its content."""

import hashlib
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from fastsim.engine.store.files import replace_file

T = TypeVar("T")


class Shelf(Generic[T]):
    def __init__(self, path: Path, kind: type[T]) -> None:
        self._path, self._kind = path, kind

    def read(self) -> list[T]:
        """A damaged file is passed over, as if it had not been written."""
        found = []
        for path in sorted(self._path.glob("[!.]*.json")):
            try:
                found.append(msgspec.json.decode(path.read_bytes(), type=self._kind))
            except (FileNotFoundError, msgspec.DecodeError):
                continue
        return found

    def add(self, item: T) -> Path:
        content = msgspec.json.encode(item)
        path = self._path / f"{hashlib.sha256(content).hexdigest()[:20]}.json"
        if not path.is_file() or path.read_bytes() != content:
            replace_file(path, content)
        return path
