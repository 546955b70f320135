"""Ending a command on Ctrl-C or on a scheduler's signal."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, cast

from fastsim.engine.execute.system import STOP_SIGNALS


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A scheduler's warning or cancellation ends a run as Ctrl-C does: with its work saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stopping = False

    def stop(*_: Any) -> None:
        nonlocal stopping
        # A second signal must not cut short the saving.
        if not stopping:
            stopping = True
            raise KeyboardInterrupt

    def stop_again() -> None:
        nonlocal stopping
        stopping = False
        os.kill(os.getpid(), signal.SIGINT)

    def discarded(failure: "sys.UnraisableHookArgs") -> None:
        # Python drops an exception that is raised inside a finalizer, and the run would go on.
        if failure.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, stop_again).start()
        else:
            report(failure)

    report, sys.unraisablehook = sys.unraisablehook, discarded
    before = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        sys.unraisablehook = report
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_at_once(status: int) -> NoReturn:
    """A kernel may still be writing to arrays that the interpreter would free as it ends."""
    from multiprocessing import active_children

    # An exit handler waits for every worker, and an idle one lives for five minutes.
    for worker in active_children():
        with suppress(ProcessLookupError):
            os.kill(cast(int, worker.pid), signal.SIGKILL)
    atexit._run_exitfuncs()
    # Cut off while it frees a semaphore, this thread would cause a false warning of a leak.
    for thread in threading.enumerate():
        if thread.name == "QueueFeederThread":
            thread.join(0.2)
    os._exit(status)
