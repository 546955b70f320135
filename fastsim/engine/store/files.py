"""Writing files so that a process killed at any moment leaves the old content or the new."""

import contextlib
import errno
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

from fastsim.core.errors import InputError, RunError
from fastsim.engine.store.permissions import make_folder, share
from fastsim.engine.store.reading import afresh, exists, read_file, reason

T = TypeVar("T")
TEMPORARY = ".fastsim-"


def unique_name() -> str:
    """For a file that only this process will write, whatever machine it is on."""
    return uuid.uuid4().hex[:20]


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns the system's refusal into a message."""
    try:
        yield
    except OSError as error:
        start = f"cannot write {path} ({reason(error)})."
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise InputError(f"{start} Use a folder that you may write to.") from None
        cure = "check the file system" if error.errno == errno.ESTALE else "make room on the disk"
        raise RunError(
            f"{start} What was saved before is intact: {cure}, and run the same command again."
        ) from None


def remove_file(path: Path) -> None:
    with writing(path):
        afresh(lambda: path.unlink(missing_ok=True))


def replace_file(path: Path, content: bytes | Callable[[BinaryIO], object]) -> None:
    """In a run folder, whose permissions the file takes. `content` may be its writer."""
    _place(path, content, lambda temporary: temporary.replace(path))


def update_file(path: Path, content: bytes) -> None:
    """As `replace_file`, unless the file is known to have this content."""
    with contextlib.suppress(OSError):
        if read_file(path) == content:
            return
    replace_file(path, content)


def write_output(path: Path, content: bytes | Callable[[BinaryIO], object]) -> None:
    """A file that is no part of a run folder, so that the umask alone says who may read it."""
    _place(path, content, lambda temporary: temporary.replace(path), shared=False)


def create_file(path: Path, content: bytes) -> bool:
    """Returns False if the file exists, though another process may have made it just now."""

    def link(temporary: Path) -> bool:
        try:
            afresh(lambda: path.hardlink_to(temporary))
        except OSError:
            # Some file systems have no links, and there two processes may both succeed.
            if exists(path):
                return False
            temporary.replace(path)
        return True

    return _place(path, content, link)


def check_writable(folder: Path) -> None:
    with writing(folder):
        afresh(lambda: _try_to_place(folder, b"\n", lambda temporary: None, shared=True))


def _place(
    path: Path,
    content: bytes | Callable[[BinaryIO], object],
    move: Callable[[Path], T],
    shared: bool = True,
) -> T:
    with writing(path):
        return afresh(lambda: _try_to_place(path.parent, content, move, shared))


def _try_to_place(
    folder: Path,
    content: bytes | Callable[[BinaryIO], object],
    move: Callable[[Path], T],
    shared: bool,
) -> T:
    temporary = folder / f"{TEMPORARY}{unique_name()}"
    if shared:
        make_folder(folder)
    else:
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with temporary.open("xb") as file:
            if shared:
                share(temporary)
            if callable(content):
                content(file)
            else:
                file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return move(temporary)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
