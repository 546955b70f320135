"""What this process may use: its CPUs, its memory and its SIMD path."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from fastsim._kernels import simd
from fastsim.core.errors import InputError

# Where Slurm, PBS, Torque, SGE and LSF state a job's CPUs. Not every site enforces them.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_MOST_WORKERS = 4096
_CGROUPS, _MEMBERSHIP = "/sys/fs/cgroup", "/proc/self/cgroup"


def usable_cpus() -> int:
    """The least of the affinity mask, the cgroup quota and a scheduler's allocation."""
    import joblib

    stated = [os.environ.get(name, "") for name in _ALLOCATIONS]
    if not stated[0]:
        stated.append(os.environ.get("SLURM_CPUS_ON_NODE", ""))
    limits = [int(text) for text in stated if text.isdecimal() and int(text) > 0]
    return int(min(joblib.cpu_count(), *limits, _quota(), _MOST_WORKERS))


def _limits(
    controller: str, old: Sequence[str], new: str, root: str, membership: str
) -> Iterator[list[int]]:
    """The numbers in some files of each cgroup that this process is in, and of those above it.

    The files are named `old` in version 1 of cgroups, and `new` in version 2.
    """
    try:
        groups = Path(membership).read_text().splitlines()
    except OSError:
        return
    for line in groups:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for group in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents):
            files = [
                Path(root, controllers, group, name) for name in (old if controllers else [new])
            ]
            with contextlib.suppress(OSError, ValueError):
                yield [int(word) for file in files for word in file.read_text().split()]


def _quota(root: str = _CGROUPS, membership: str = _MEMBERSHIP) -> float:
    """joblib reads the quota of a container. This one also reads those of a job or a slice."""
    found = _limits("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max", root, membership)
    return min((-(-n[0] // n[1]) for n in found if len(n) == 2 and n[0] > 0), default=math.inf)


def usable_memory(root: str = _CGROUPS, membership: str = _MEMBERSHIP) -> float:
    """The bytes that a container or a job may take."""
    found = _limits("memory", ["memory.limit_in_bytes"], "memory.max", root, membership)
    return min((limit for numbers in found for limit in numbers), default=math.inf)


def checked_workers(workers: int | None) -> int:
    if workers is None or workers == -1:
        return usable_cpus()
    if not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(
            f"workers cannot be {workers!r}. Use 1 to {_MOST_WORKERS:,}, or leave it out."
        )
    return workers


def check_simd() -> None:
    """The kernels follow FASTSIM_SIMD where they can; this refuses a value that they cannot."""
    wanted = os.environ.get("FASTSIM_SIMD", "")
    if wanted and wanted.lower() not in simd.available():
        known = wanted.lower() in simd.NAMES
        raise InputError(
            f"FASTSIM_SIMD={wanted}: {'this CPU lacks that' if known else 'there is no such'} "
            f"path. Use one of {', '.join(simd.available())}, or unset it."
        )


def installation() -> dict[str, str | int]:
    """What `fastsim info` prints."""
    from fastsim.engine.model.software import software
    from fastsim.engine.store.folder import FORMAT

    versions = software()
    return {
        "version": versions.pop("fastsim"),
        "simd": simd.current(),
        "simd_available": " ".join(simd.available()),
        "workers": usable_cpus(),
        "folder_format": FORMAT,
        **versions,
    }
