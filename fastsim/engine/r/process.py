"""An `Rscript` that answers requests, and that cannot outlive this process.

Requests and replies have pipes of their own, so nothing that R prints can reach them. On a third,
R writes one byte before each call of the user's function.
"""

import contextlib
import os
import select
import shutil
import signal
import struct
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fastsim.core.errors import InputError
from fastsim.engine.r import serial
from fastsim.engine.r.serial import Value
from fastsim.engine.r.values import to_r

_LENGTH = struct.Struct("d")
# It waits for the end of its input, which comes however this process ends, and R may be too busy
# to notice. R leaves its temporary folder behind when it is killed.
_KEEPER = 'read -r line; rm -rf -- "$0"; kill -s KILL 0'
# Measured: R starts with so few free cells that it collects garbage every hundred calls or so.
_DEFAULTS = {"R_NSIZE": "1500k"}


class EndedError(Exception):
    """`code` is R's exit status, or the negative of the signal that ended it."""

    def __init__(self, code: int) -> None:
        names = {-number.value: number.name for number in signal.Signals}
        super().__init__(names.get(code, f"exit status {code}"))
        self.code = code

    def pass_on(self) -> None:
        """Ends this process in the same way."""
        if self.code < 0:
            with contextlib.suppress(OSError, ValueError):
                signal.signal(-self.code, signal.SIG_DFL)
            os.kill(os.getpid(), -self.code)
        os._exit(self.code)


class Process:
    """R has a process group of its own, which ends with all the programs that it has started.

    It works in `home`, if this machine has that folder.
    """

    def __init__(self, home: Path) -> None:
        if not (program := shutil.which("Rscript")):
            raise InputError(
                "a function in R needs R, and there is no Rscript on the PATH. Install R, or add "
                "its bin folder to the PATH; on a cluster, load its module."
            )
        self._folder = tempfile.mkdtemp(prefix="fastsim-r-")
        self._keeper = subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, self._folder], stdin=subprocess.PIPE, process_group=0
        )
        (asked, ask), (answers, answer), (calls, call) = os.pipe(), os.pipe(), os.pipe()
        self._requests, self._replies = os.fdopen(ask, "wb"), os.fdopen(answers, "rb")
        self._calls = os.fdopen(calls, "rb", buffering=0)
        os.set_blocking(calls, False)
        theirs, here = (asked, answer, call), Path(__file__).parent
        given = {"FASTSIM_R_PIPES": " ".join(map(str, theirs)), "FASTSIM_R_CODE": str(here)}
        try:
            self._r = subprocess.Popen(
                [Path(program).absolute(), here / "server.R"],
                cwd=home if home.is_dir() else None,
                stdin=subprocess.DEVNULL,
                stdout=2,
                env=_DEFAULTS | os.environ | given | {"TMPDIR": self._folder},
                pass_fds=theirs,
                process_group=self._keeper.pid,
            )
        finally:
            for descriptor in theirs:
                os.close(descriptor)

    @property
    def has_ended(self) -> bool:
        return self._r.poll() is not None

    def ask(
        self,
        task: str,
        arguments: Mapping[str, Any],
        on_calls: Callable[[int], object] = int,
        step: float = 0.05,
    ) -> dict[str, Value]:
        """The reply of one of the tasks in server.R. Raises EndedError if none will come.

        Every `step` seconds, `on_calls` is told how many more calls have begun.
        """
        request = serial.dumps(to_r({"task": task, "arguments": arguments}))
        try:
            with contextlib.suppress(BrokenPipeError):
                self._requests.write(request)
                self._requests.flush()
            return serial.loads(self._reply(on_calls, step)).fields()
        except BaseException:
            self.end()
            raise

    def _reply(self, on_calls: Callable[[int], object], step: float) -> bytes:
        waiting, is_over = select.poll(), False
        waiting.register(self._replies, select.POLLIN)
        while not is_over:
            is_over = (is_ready := bool(waiting.poll(1000 * step))) or self.has_ended
            if begun := self._calls.read(1 << 16):
                on_calls(len(begun))
        if is_ready and len(head := self._replies.read(_LENGTH.size)) == _LENGTH.size:
            (length,) = _LENGTH.unpack(head)
            if len(reply := self._replies.read(int(length))) == length:
                return reply
        self.end(patience=2)
        raise EndedError(self._r.returncode)

    def end(self, patience: float = 0) -> None:
        """R has `patience` seconds to end as it usually does, and to close its files."""
        with contextlib.suppress(BrokenPipeError):
            self._requests.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._r.wait(patience)
        if self._keeper.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._keeper.pid, signal.SIGKILL)
            self._keeper.communicate()
        self._r.wait()
        self._replies.close()
        self._calls.close()
        shutil.rmtree(self._folder, ignore_errors=True)
