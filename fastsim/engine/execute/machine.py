"""What this process may use: its CPUs, its memory and its SIMD path."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from fastsim._kernels import simd
from fastsim.core.errors import InputError
from fastsim.engine.execute.launch import current_launch, stated_number

# Where Slurm, PBS, Torque, SGE and LSF state the CPUs of one task, and those that a job's tasks
# share. Not every site enforces them.
_FOR_A_TASK = ("SLURM_CPUS_PER_TASK", "NCPUS")
_FOR_A_JOB = ("SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_MOST_WORKERS = 4096
_CGROUPS, _MEMBERSHIP = "/sys/fs/cgroup", "/proc/self/cgroup"


def usable_cpus() -> int:
    """The least of the affinity mask, the cgroup quota and a scheduler's allocation. The tasks of
    `srun` or `mpirun` divide what they have in common."""
    import joblib

    own, shared = (
        [*filter(None, map(stated_number, names))] for names in (_FOR_A_TASK, _FOR_A_JOB)
    )
    common = min(os.cpu_count() or 1, _quota(), *shared)
    share = common // launch.on_node if (launch := current_launch()) else common
    return int(min(joblib.cpu_count(), *own, max(share, 1), _MOST_WORKERS))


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
        # The kernel may list cpuacct,cpu for a hierarchy that is mounted as cpu,cpuacct, or as cpu.
        mounts = [m for m in Path(root).glob("*") if controller in m.name.split(",")]
        own = Path(path.lstrip("/"))
        for mount, group in product(mounts if controllers else [Path(root)], [own, *own.parents]):
            files = [mount / group / name for name in (old if controllers else [new])]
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
