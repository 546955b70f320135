"""Reading on a shared file system, where other machines replace and remove files at any moment."""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fastsim.core.errors import InputError, RunError

T = TypeVar("T")
# A file's size and the time of its last change.
Stamp = tuple[int, int]
_PAUSES = 0.0, 0.002, 0.01, 0.05, 0.2


def afresh(action: Callable[[], T]) -> T:
    """NFS gives ESTALE for a file that another client has replaced or removed, until its name is
    looked up again. So `action` must start from the name, and be safe to repeat."""
    for pause in _PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
        time.sleep(pause)
    return action()


def read_file(path: Path) -> bytes:
    return afresh(path.read_bytes)


def names_in(folder: Path) -> list[str]:
    """None where there is no folder. Unlike a glob, this does not hide a refusal."""
    try:
        return sorted(afresh(lambda: os.listdir(folder)))  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def exists(path: Path) -> bool:
    try:
        afresh(path.stat)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def stamp(path: str | Path) -> Stamp:
    status = afresh(lambda: os.stat(path))  # noqa: PTH116
    return status.st_size, status.st_mtime_ns


def reason(error: OSError) -> str:
    return str(error.strerror or error)


def unreadable(path: Path, error: OSError, loss: str = "") -> InputError | RunError:
    """For a file that the work cannot do without. `loss` is a clause that says why."""
    start = f"cannot read {path} ({reason(error)}){loss}."
    if isinstance(error, PermissionError):
        return InputError(f"{start} Ask its owner for access, as by chmod -R g+rwX on the folder.")
    return RunError(f"{start} Run the same command again.")
