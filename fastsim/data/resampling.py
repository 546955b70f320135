"""The long loops of a fit: its bootstraps, permutations, enumerations and refits.

A kernel does not hear a signal. So a loop runs in a thread of its own, and the caller only waits,
draws the progress bar and takes Ctrl-C at once. The thread then ends with the block in hand.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from time import perf_counter
from typing import TypeVar

import numpy as np

from fastsim.display.progress import Bar, duration

T = TypeVar("T")


def in_blocks(
    what: str, total: int, step: int, block: Callable[[int, int], T], began: float | None = None
) -> list[T]:
    """`block(first, count)` for each `step` of the `total`, in order. `what` names the things.

    With `began`, the loop is one of several that started then, and the bar does not wait anew.
    """
    found: list[T] = []
    ended: Future[None] = Future()
    abandoned, errors = threading.Event(), np.geterr()
    start = latest = perf_counter()

    def loop() -> None:
        nonlocal latest
        try:
            with np.errstate(**errors):
                for first in range(0, total, step):
                    if abandoned.is_set():
                        break
                    found.append(block(first, min(step, total - first)))
                    latest = perf_counter()
            ended.set_result(None)
        except BaseException as error:
            ended.set_exception(error)

    with closing(Bar(began=began)) as bar:
        try:
            # An executor's threads are waited for at exit, and a daemon is not.
            threading.Thread(target=loop, daemon=True).start()
            while wait([ended], 0.1).not_done:
                if bar.is_due:
                    done = min(len(found) * step, total)
                    left = (
                        f", {duration((latest - start) * (total / done - 1))} left" if done else ""
                    )
                    bar.draw(done, total, f"{done:,} of {total:,} {what}{left}")
        finally:
            abandoned.set()
    ended.result()
    return found
