"""Who may use what is made in a run folder: whoever shares the folder, whatever the umask."""

import contextlib
import os
import stat
from pathlib import Path

from fastsim.engine.store.reading import afresh, exists

MANIFEST = "manifest.json"


def make_folder(path: Path) -> None:
    """With any parents that it lacks. One that exists keeps its permissions."""
    if exists(path):
        return
    if path.parent != path:
        make_folder(path.parent)
    with contextlib.suppress(FileExistsError):
        afresh(path.mkdir)
        share(path)


def share(path: Path) -> None:
    """Give a new file or folder to those who share the folder that it is in."""
    around, own = afresh(path.parent.stat), afresh(path.stat)
    is_folder = stat.S_ISDIR(own.st_mode)
    starts_a_run = is_folder and not exists(path.parent / MANIFEST)
    bits = _offered(around.st_mode) if starts_a_run else _granted(around.st_mode)
    bits &= 0o7777 if is_folder else 0o666
    # Some file systems have no owners or modes. And where the file must stay with another group
    # than the folder's, that one gains nothing.
    with contextlib.suppress(OSError):
        if bits and own.st_gid != around.st_gid and not bits & stat.S_IWOTH:
            afresh(lambda: os.chown(path, -1, around.st_gid))
        if bits & ~own.st_mode:
            afresh(lambda: path.chmod(stat.S_IMODE(own.st_mode) | bits))


def _granted(mode: int) -> int:
    """By a run folder: its rights for the group and for others, where it is shared with them."""
    group = stat.S_IRWXG | stat.S_ISGID if mode & (stat.S_IWGRP | stat.S_ISGID) else 0
    others = stat.S_IRWXO | stat.S_ISVTX if mode & stat.S_IWOTH else 0
    return mode & (group | others)


def _offered(mode: int) -> int:
    """By the folder that a run folder is made in. A public one, such as /tmp, is no group's."""
    is_public = mode & stat.S_IWOTH and not mode & stat.S_ISGID
    return mode & (stat.S_IRWXG | stat.S_ISGID) if mode & stat.S_IWGRP and not is_public else 0
