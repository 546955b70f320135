"""Lets Ctrl-C or a signal come at any moment in the life of joblib's workers."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Handlers wait for the end of the block, as a pool that is half started cannot be stopped."""
    caught: list[int] = []
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in STOP_SIGNALS:
                    if callable(handler := signal.getsignal(number)):
                        stack.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, _: caught.append(number))
            # New processes inherit the mask: a signal to the whole group reaches the parent alone.
            mask = signal.pthread_sigmask(
                signal.SIG_BLOCK, {signal.SIGINT, signal.SIGUSR1, signal.SIGUSR2}
            )
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            yield
    finally:
        for pending in caught:
            signal.raise_signal(pending)


@contextmanager
def quiet_abort() -> Iterator[None]:
    """Once loky has killed its workers it may look for a task that it dropped, and print that."""

    def report(failure: threading.ExceptHookArgs) -> None:
        thread = failure.thread.name if failure.thread else None
        if (thread, failure.exc_type) != ("ExecutorManagerThread", KeyError):
            before(failure)

    before, threading.excepthook = threading.excepthook, report
    try:
        yield
    finally:
        threading.excepthook = before
