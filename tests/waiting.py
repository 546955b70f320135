"""Waiting for another process, with a deadline, so that a fault fails a test and never hangs it."""

import time
from pathlib import Path

import pytest

DEADLINE_SECONDS = 150


def wait_until(condition, what, process=None, pause=0.05):
    """Returns the condition's first true value. A `process` must stay alive until then, and is
    killed if the wait fails."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (found := condition()):
        ended = process is not None and process.poll() is not None
        if ended or time.monotonic() > deadline:
            if process is not None:
                process.kill()
            pytest.fail(f"{'the process ended' if ended else 'time ran out'} before {what}")
        time.sleep(pause)
    return found


def is_alive(pid):
    """On Linux. A process that has ended counts as gone, even if nobody has yet waited for it."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False
