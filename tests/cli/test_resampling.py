"""A fit's bootstrap and permutations show their progress, and stop at Ctrl-C."""

import os
import pty
import select
import signal
import subprocess
import threading

import pytest

from fastsim.data.resampling import in_blocks
from fastsim.display import progress
from tests.engine.studies import FASTSIM
from tests.waiting import wait_until

FITS = {
    "association": ["pain-relief.csv", "--permutations"],
    "binomial": ["beetle.csv", "--formula", "killed + survived ~ dose", "--bootstrap"],
    "multinomial": [
        "hydroxyurea.csv",
        "--formula",
        "normal + malformed + dead ~ dose",
        "--bootstrap",
    ],
    "cox": ["gehan.csv", "--formula", "control", "--bootstrap"],
    "parametric-survival": ["gehan.csv", "--formula", "control", "--bootstrap"],
    "meta": ["meta-studies.csv", "--bootstrap"],
    "poisson-trend": ["poisson-trend.csv", "--bootstrap"],
}


def arguments(model, data):
    file, *rest = FITS[model]
    return ["fit", model, str(data / file), *rest, str(10**7)]


@pytest.mark.parametrize("model", FITS)
def test_every_family_draws_a_bar_and_stops(cli, data, monkeypatch, model):
    def draw(bar, done, total, text):
        if total == 10**7:
            texts.append(text)
            raise KeyboardInterrupt

    texts, threads = [], set(threading.enumerate())
    monkeypatch.setattr(progress.Bar, "is_due", True)
    monkeypatch.setattr(progress.Bar, "draw", draw)
    done = cli(*arguments(model, data))
    assert (done.status, done.out) == (130, "")
    assert " of 10,000,000 " in texts[0]
    wait_until(lambda: set(threading.enumerate()) <= threads, "the loop ended")


def test_a_terminal_shows_the_time_left_and_takes_ctrl_c(data):
    ours, theirs = pty.openpty()
    shown, env = bytearray(), os.environ | {"TERM": "xterm", "COLUMNS": "120"}

    def has(text):
        while select.select([ours], [], [], 0)[0]:
            shown.extend(os.read(ours, 4096))
        return text in shown

    with subprocess.Popen([*FASTSIM, *arguments("cox", data)], stderr=theirs, env=env) as process:
        wait_until(lambda: has(b" left"), "the bar was drawn", process)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert has(b"Interrupted.") and b"Traceback" not in shown
    # The cursor, which the bar hides, is back.
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l")
    os.close(ours)
    os.close(theirs)


def test_ctrl_c_waits_for_no_block_and_no_other_begins():
    def block(first, count):
        begun.append(threading.current_thread())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        returned.wait(60)

    begun, returned = [], threading.Event()
    with pytest.raises(KeyboardInterrupt):
        in_blocks("things", 10, 1, block)
    assert begun[0].is_alive()
    returned.set()
    begun[0].join(60)
    assert len(begun) == 1


def test_blocks_come_in_order_and_errors_reach_the_caller(monkeypatch, capfd):
    monkeypatch.setattr(progress, "_DELAY", 0)
    assert in_blocks("things", 7, 3, lambda *block: block) == [(0, 3), (3, 3), (6, 1)]
    with pytest.raises(ZeroDivisionError):
        in_blocks("things", 7, 3, lambda first, count: 1 / (first - 3))
    assert capfd.readouterr().err == ""
