"""This process's place among the tasks that `srun` or `mpirun` started together."""

import os
from typing import NamedTuple


class Launch(NamedTuple):
    """Task `rank` of `size`, of which `on_node` share this machine.

    `name` is the same for all of them. It is None if no launcher is attached to this process, as
    when the rank was set by hand: the tasks may then run one after another.
    """

    rank: int
    size: int
    on_node: int
    name: str | None


class _Launcher(NamedTuple):
    """The names of a launcher's variables. One of `channels` leads back to it."""

    rank: str
    size: str
    channels: tuple[str, ...]
    identity: tuple[str, ...]


_STEP = "SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT"
# Slurm comes last, as mpirun starts its own helpers with srun. SLURM_NTASKS would not do for its
# size: a batch script has that too, and is one process.
_LAUNCHERS = (
    _Launcher(
        "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", ("PMIX_NAMESPACE",), ("PMIX_NAMESPACE",)
    ),
    _Launcher(
        "PMI_RANK", "PMI_SIZE", ("PMI_FD", "PMI_PORT", "PMI_CONTROL_PORT"), ("SLURM_JOB_ID",)
    ),
    _Launcher("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", ("SLURM_SRUN_COMM_PORT",), _STEP),
)


def stated_number(variable: str) -> int | None:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else None


def current_launch() -> Launch | None:
    """None for a process on its own."""
    for launcher in _LAUNCHERS:
        rank, size = stated_number(launcher.rank), stated_number(launcher.size)
        if rank is None or size is None:
            continue
        on_node = stated_number("OMPI_COMM_WORLD_LOCAL_SIZE") or stated_number("MPI_LOCALNRANKS")
        # `srun --pty` gives its terminal to one task. An mpirun typed there is a new launch.
        if size == 1 or rank >= size or ("SLURM_PTY_PORT" in os.environ and not on_node):
            return None
        on_node = on_node or os.environ.get("SLURM_GTIDS", "").count(",") + 1
        name = " ".join([str(size), *(os.environ.get(name, "") for name in launcher.identity)])
        is_attached = any(channel in os.environ for channel in launcher.channels)
        return Launch(rank, size, on_node, name if is_attached else None)
    return None
