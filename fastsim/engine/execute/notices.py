"""News from the workers that cannot wait for the end of a run."""

import sys

# A call of a user's function is named after this long, and again whenever its time has grown so.
SLOW_SECONDS, SLOW_GROWTH = 10.0, 3


class Notices:
    """Where all replicates are slow, only the first to reach each length of time is named."""

    def __init__(self) -> None:
        self._longest = 0.0

    def tell(self, text: str, seconds: float = 0) -> None:
        if not 0 < seconds <= self._longest:
            self._longest = max(self._longest, seconds)
            sys.stderr.write(f"{text}\n")
            sys.stderr.flush()
