"""What this process may use: its CPUs and its SIMD path."""

import os

from fastsim._kernels import simd
from fastsim.core.errors import InputError

# Where Slurm, PBS, Torque, SGE and LSF state a job's CPUs. Not every site enforces them.
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")
_MOST_WORKERS = 4096


def usable_cpus() -> int:
    """The least of the affinity mask, the cgroup quota and a scheduler's allocation."""
    import joblib

    stated = [os.environ.get(name, "") for name in _ALLOCATIONS]
    if not stated[0]:
        stated.append(os.environ.get("SLURM_CPUS_ON_NODE", ""))
    limits = [int(text) for text in stated if text.isdecimal() and int(text) > 0]
    return int(min(joblib.cpu_count(), *limits, _quota(), _MOST_WORKERS))


def _quota(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> float:
    """joblib reads the quota of a container. This one also reads those of a job or a slice."""
    from pathlib import Path

    least = float("inf")
    try:
        groups = Path(membership).read_text().splitlines()
    except OSError:
        return least
    for line in groups:
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        for group in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents):
            try:
                words = " ".join(Path(root, controllers, group, n).read_text() for n in names)
                quota, period = map(int, words.split())
            except (OSError, ValueError):
                continue
            if quota > 0:
                least = min(least, -(-quota // period))
    return least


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
