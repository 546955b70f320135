"""What the tests of schedulers share."""

import os
import shutil
import subprocess

import pytest

import fastsim as fs

AWKWARD = "my run; $(touch pwned) 'q' \"d\" #1 100%j"
BACKSLASH = "a\\b, c:$HOME"


def require(programs, packages, own_network=False):
    stop = pytest.fail if os.environ.get("FASTSIM_TEST_EVERYTHING") else pytest.skip
    if os.geteuid() or not all(map(shutil.which, programs)):
        stop(f"this test needs root, and Debian's {packages}")
    if own_network and subprocess.run(["unshare", "--net", "--uts", "true"]).returncode:
        stop("this test needs the right to make a network namespace")


def output(*words):
    return subprocess.check_output([*map(str, words)], text=True, timeout=300)


def plain_bytes(study):
    return fs.Study.from_file(study).run(workers=1)._csv()


def logs(folder, pattern):
    return "".join(log.read_text() for log in sorted(folder.glob(f"*/{pattern}-*.log")))
