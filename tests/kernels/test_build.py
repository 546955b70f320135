"""Flags that would make the kernels wrong stop the build."""

import os
import subprocess
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("flag", ["-O2", "-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_a_kernel_does_not_compile_with_fast_math(flag):
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    command = [*compiler.split(), flag, "-fsyntax-only", "-xc", "csrc/base/dispatch.h"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (
        ("wrong results under -ffast-math" in done.stderr)
        == bool(done.returncode)
        == (flag != "-O2")
    )
