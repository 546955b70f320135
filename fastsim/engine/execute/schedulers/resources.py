"""What a user asks of a scheduler, in the same words for all of them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastsim.core.errors import InputError

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
_MEMORY = re.compile(r"(\d+)([KMGT]?)B?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Resources:
    """`setup` holds lines of shell, and `extra` further words for the command that submits."""

    cpus: int = 1
    time: str | None = None
    memory: str | None = None
    partition: str | None = None
    account: str | None = None
    at_once: int | None = None
    setup: Sequence[str] = ()
    extra: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("time", "memory", "partition", "account"):
            if not (getattr(self, name) or "").isprintable():
                raise InputError(f"--{name} holds a line break or a control character. Remove it.")
        if self.memory and not _MEMORY.fullmatch(self.memory):
            raise InputError(
                f"--memory cannot be '{self.memory}'. Write a size such as 500M or 4G."
            )
        seconds_in(self.time)

    @property
    def seconds(self) -> int | None:
        return seconds_in(self.time)

    @property
    def megabytes(self) -> int:
        """0 where none are asked for."""
        found = _MEMORY.fullmatch(self.memory or "")
        power = "KMGT".index(found[2].upper() or "M") - 1 if found else 0
        return math.ceil(int(found[1]) * 1024.0**power) if found else 0


def seconds_in(time: str | None) -> int | None:
    """None for no limit. As in Slurm, a time is M, M:S or H:M:S; and after a number of days, H,
    H:M or H:M:S."""
    if not time or time.lower() in ("infinite", "unlimited"):
        return None
    if not (found := _TIME.fullmatch(time)):
        raise InputError(f"--time cannot be '{time}'. Write minutes, HH:MM:SS or DAYS-HH:MM:SS.")
    days, *rest = found.groups()
    units = (86400, 3600, 60, 1) if days or rest[2] else (0, 60, 1, 0)
    return sum(int(x or 0) * unit for x, unit in zip(found.groups(), units, strict=True)) or None


def clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
