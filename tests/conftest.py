import functools
import os
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from fastsim._kernels import simd
from fastsim.cli.entry import run

DATA = Path(__file__).parent / "data"


def pytest_configure():
    """A script that starts the tests with `&` has them ignore Ctrl-C, which some of them send."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@functools.cache
def _has_r():
    check = ["Rscript", "-e", 'find.package(c("survival", "MASS"))']
    return shutil.which("Rscript") and not subprocess.run(check, capture_output=True).returncode


def pytest_collection_modifyitems(config, items):
    if not os.environ.get("FASTSIM_TEST_EVERYTHING"):
        long = [item for item in items if item.get_closest_marker("long")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def pytest_runtest_setup(item):
    if item.get_closest_marker("r") and not _has_r():
        stop = pytest.fail if os.environ.get("FASTSIM_TEST_EVERYTHING") else pytest.skip
        stop("this test needs R, as in Debian's r-base-core, r-cran-survival and r-cran-mass")


@pytest.fixture(scope="session")
def data():
    """The folder of reference data sets and verified values."""
    return DATA


@pytest.fixture
def on_every_path():
    """Calls a function once on each SIMD path of this CPU, and returns the results."""

    def call(function):
        before = simd.current()
        try:
            return [(simd.use(name), function())[1] for name in simd.available()]
        finally:
            simd.use(before)

    return call


@pytest.fixture
def cli(capfd):
    """Runs the command in this process, and returns its `status`, `out` and `err`."""

    def call(*arguments):
        capfd.readouterr()
        status = run([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call
