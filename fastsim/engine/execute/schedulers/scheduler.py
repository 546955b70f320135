"""What a scheduler's description holds, and how its commands are called."""

import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

from fastsim.core.errors import InputError, RunError
from fastsim.engine.execute.schedulers.resources import Resources

WARNING_SECONDS = 30


class Job(NamedTuple):
    """`indices` are an array's, and the summary job has none. `logs` is the folder for them, or
    None if the script writes its own."""

    name: str
    cpus: int
    indices: Sequence[int]
    logs: str | None


class Queued(NamedTuple):
    """A job, or one task of it, that is waiting or running."""

    job: str
    name: str
    task: int | None


class Scheduler(ABC):
    # As `--system` names it, and as people do.
    system: ClassVar[str]
    title: ClassVar[str]
    # The first of these submits.
    programs: ClassVar[tuple[str, ...]]
    prefix: ClassVar[str]
    suffix: ClassVar[str]
    job_variable: ClassVar[str]
    index_variable: ClassVar[str]
    # Whether an array may have any indices. If not, they count from 1.
    is_sparse: ClassVar[bool] = False
    # The variables that a job loses though it asks for all, as its login shell sets them anew.
    lost_variables: ClassVar[tuple[str, ...]] = ()
    # Patterns: the options that a user may not pass, and the text that a directive can hold.
    reserved: ClassVar[str]
    plain_name: ClassVar[str] = r"[^\"'\\#$`]*"
    plain_path: ClassVar[str] = r"(?a)[\w/.+-]*"
    # What to do about a refusal that matches a pattern.
    cures: ClassVar[Mapping[str, str]] = {}

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        for word in resources.extra:
            if re.match(self.reserved, word):
                raise InputError(f"fastsim sets {word.partition('=')[0]} itself. Leave it out.")
        for option, name in (("partition", resources.partition), ("account", resources.account)):
            if not re.fullmatch(self.plain_name, name or ""):
                raise InputError(f"--{option} cannot be '{name}' in {self.title}. Check the name.")

    @abstractmethod
    def directives(self, job: Job) -> Iterator[str]:
        """The script's lines for the scheduler, without their prefix."""

    @abstractmethod
    def submit(self, script: Path, after: Sequence[str]) -> str:
        """Returns the id of a job that starts when those in `after` have ended, in any way."""

    @abstractmethod
    def queued(self, names: Collection[str], earlier: Collection[str]) -> Iterator[Queued]:
        """At least this user's jobs with these names. `earlier` holds the ids of past arrays."""

    def index(self, job: Job) -> str:
        """A task's index, in the words of the shell."""
        return f"${self.index_variable}"

    def wrapper(self) -> Sequence[str]:
        """The words of a command that a task runs under."""
        return ()

    def check_installed(self) -> None:
        for program in self.programs:
            if shutil.which(program) is None:
                raise InputError(
                    f"{program} is not on the PATH. Submit from a {self.title} login node, name "
                    "another scheduler with --system, or print the script with --dry-run."
                )

    @property
    def _warned_at(self) -> int | None:
        """The seconds after its start at which a task is to save and stop."""
        limit = self.resources.seconds
        return limit and max(limit - WARNING_SECONDS, (limit + 1) // 2)

    def _call(self, *command: str, script: bytes = b"", without: Iterable[str] = ()) -> str:
        """What a command prints, given this `script` to read and `without` some variables."""
        hidden = set(without)
        environment = {name: text for name, text in os.environ.items() if name not in hidden}
        ended = subprocess.run(command, input=script, capture_output=True, env=environment)
        out, err = (text.decode(errors="replace").strip() for text in (ended.stdout, ended.stderr))
        if ended.returncode:
            cures = [f"\n{cure}" for sign, cure in self.cures.items() if re.search(sign, err)]
            raise RunError(f"{command[0]} failed: {err or out}{''.join(cures)}")
        return out

    def _job_in(self, answer: str, pattern: str) -> str:
        """A site's own notices may come before the id."""
        if not (found := re.findall(pattern, answer, re.MULTILINE)):
            raise RunError(f"{self.programs[0]} gave no job id. {answer}".strip())
        return str(found[-1])


def options(values: Mapping[str, object]) -> Iterator[str]:
    """Directives of the form `-q long`, for the values that are given."""
    for option, value in values.items():
        if value:
            yield f'{option} "{value}"' if " " in str(value) else f"{option} {value}"


def runs(numbers: Sequence[int]) -> list[tuple[int, int]]:
    """The first and the last of each run of consecutive numbers."""
    present = set(numbers)
    starts = [k for k in numbers if k - 1 not in present]
    return list(zip(starts, [k for k in numbers if k + 1 not in present], strict=True))
