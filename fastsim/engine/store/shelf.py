"""Small JSON files that any process may add to a run folder. Each is named by its content."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from fastsim.engine.store.files import update_file
from fastsim.engine.store.reading import names_in, read_file, unreadable

T = TypeVar("T")


class Shelf(Generic[T]):
    """`loss` is a clause that says why no file may be overlooked, if that is so."""

    def __init__(self, path: Path, kind: type[T], loss: str = "") -> None:
        self._path, self._kind, self._loss = path, kind, loss

    def read(self) -> list[T]:
        """A damaged file is passed over, as if it had not been written."""
        found = []
        with self._reading(self._path):
            for name in names_in(self._path):
                if name.endswith(".json") and not name.startswith("."):
                    with self._reading(path := self._path / name):
                        found.append(msgspec.json.decode(read_file(path), type=self._kind))
        return found

    @contextlib.contextmanager
    def _reading(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, msgspec.DecodeError):
            pass
        except OSError as error:
            if self._loss:
                raise unreadable(path, error, self._loss) from None

    def add(self, item: T) -> Path:
        content = msgspec.json.encode(item)
        path = self._path / f"{hashlib.sha256(content).hexdigest()[:20]}.json"
        update_file(path, content)
        return path
