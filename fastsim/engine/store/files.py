"""Writing files so that a process killed at any moment leaves the old content or the new."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from fastsim.core.errors import InputError, RunError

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
        start = f"cannot write {path} ({error.strerror or error})."
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise InputError(f"{start} Use a folder that you may write to.") from None
        raise RunError(
            f"{start} What was saved before is intact: make room on the disk, and run the same "
            "command again."
        ) from None


def replace_file(path: Path, content: bytes) -> None:
    with _beside(path, content) as temporary:
        temporary.replace(path)


def create_file(path: Path, content: bytes) -> bool:
    """Returns False if the file exists, though another process may have made it just now."""
    with _beside(path, content) as temporary:
        try:
            path.hardlink_to(temporary)
        except OSError:
            # Some file systems have no links, and there two processes may both succeed.
            if path.exists():
                return False
            temporary.replace(path)
    return True


@contextlib.contextmanager
def _beside(path: Path, content: bytes) -> Iterator[Path]:
    temporary = path.with_name(f"{TEMPORARY}{unique_name()}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            yield temporary
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
