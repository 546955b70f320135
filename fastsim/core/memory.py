"""Living under `ulimit -v`, which counts the memory that a library reserves and never uses."""

import os
import resource


def address_limit() -> int | None:
    """In bytes."""
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def reserve_little(alone: bool = False) -> None:
    """Call this before the libraries load. `alone` says that the process is fastsim's own."""
    if address_limit() is not None:
        # pandas keeps text in Arrow, whose own allocator reserves a gigabyte for the first string.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        if alone:
            # Each thread reserves a stack and a buffer, and a login node has a hundred CPUs.
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Under a limit, it may be a library that cannot be loaded, or a thread that cannot start."""
    if error is None or isinstance(error, MemoryError):
        return error is not None
    signs = ("failed to map segment", "cannot map zero-fill", "start new thread", "allocate memory")
    shows = address_limit() is not None and any(sign in str(error) for sign in signs)
    return shows or is_out_of_memory(error.__cause__)


def out_of_memory() -> str:
    cure = "Use a smaller data set, or fewer workers"
    if (limit := address_limit()) is None:
        return f"out of memory. {cure}."
    return (
        f"out of memory, as ulimit allows this process only {limit / 1e6:,.0f} MB. {cure}; or "
        "raise the limit, or run this as a batch job."
    )
