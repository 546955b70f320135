"""Builds csrc/ into a static library, and links each Cython module against it.

A file named *_lanes.c is compiled once for each SIMD path. FASTSIM_CFLAGS adds compiler and linker
flags (such as -Werror or -fsanitize=address), and FASTSIM_BOUNDSCHECK=1 turns on Cython's checks.
"""

import compileall
import functools
import hashlib
import os
import platform
import re
import shlex
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("csrc")
COMMON = [SOURCES / "base", SOURCES / "random", SOURCES / "fit"]
EXTRA = shlex.split(os.environ.get("FASTSIM_CFLAGS", ""))
CHECKED = os.environ.get("FASTSIM_BOUNDSCHECK") == "1"
TARGET = os.environ.get("ARCHFLAGS") or sysconfig.get_platform()
X86 = platform.machine().lower() in {"x86_64", "amd64"} and not any(
    name in TARGET for name in ("arm64", "universal")
)
PATHS: dict[str, list[str]] = {"baseline": []}
if X86:
    PATHS["avx2"] = ["-DFS_BUILD_AVX2", "-mavx2", "-mfma"]
    PATHS["avx512"] = ["-DFS_BUILD_AVX512", "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]
# Contraction would round differently on CPUs that have fused multiply-add.
SHARED = ["-std=c11", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-g0"]
SHARED += ["-DFS_X86_PATHS"] * X86
# dispatch.h refuses what a compiler declares. These also make the linker flush tiny numbers to 0.
UNSAFE = {"-Ofast", "-ffast-math", "-funsafe-math-optimizations"}
KERNEL_FLAGS = [*SHARED, "-O3", "-Wall", "-Wextra"]
BINDING_FLAGS = [*SHARED, "-O1", *(flag for flag in EXTRA if not flag.startswith("-W"))]
VARIANT = hashlib.sha256(
    repr((KERNEL_FLAGS, EXTRA, CHECKED, os.getenv("CC"))).encode()
).hexdigest()[:8]
ABI = sysconfig.get_config_var("SOABI")
# Cython's code for memory views, built once and not in every module.
UTILITY = "fastsim._kernels._utility"
CPUS = os.cpu_count() or 1


class BuildKernels(build_ext):
    """Compiles what is out of date in parallel, then the modules."""

    def finalize_options(self) -> None:
        super().finalize_options()
        if self.inplace:
            # Not pip's temporary folders: the next build in place starts from this one.
            self.build_temp, self.build_lib = f"build/temp-{ABI}", f"build/lib-{ABI}-{VARIANT}"

    def build_extensions(self) -> None:
        if unsafe := UNSAFE.intersection([*self.compiler.linker_so, *EXTRA]):
            raise SystemExit(f"fastsim gives wrong results under {min(unsafe)}. Remove that flag.")
        folder = Path(self.build_temp) / VARIANT
        jobs = [
            (source, path)
            for source in sorted(SOURCES.rglob("*.c"))
            for path in (PATHS if source.stem.endswith("_lanes") else ["baseline"])
        ]
        with ThreadPoolExecutor(CPUS) as pool:
            objects = list(pool.map(lambda job: self.compile_kernel(folder, *job), jobs))
        library = Path(self.compiler.library_filename("kernels", output_dir=str(folder)))
        if is_stale(library, [Path(name) for name in objects]):
            library.unlink(missing_ok=True)
            self.compiler.create_static_lib(objects, "kernels", output_dir=str(folder))
        for extension in self.extensions:
            own = SOURCES / extension.name.rpartition(".")[2]
            extension.extra_objects = [str(library)]
            extension.depends = [str(f) for part in [*COMMON, own] for f in part.glob("*.[ch]")]
        self.parallel = CPUS
        super().build_extensions()
        if self.inplace:
            # As pip does for an installed package; not every environment lets Python do it later.
            compileall.compile_dir("fastsim", quiet=1)

    def compile_kernel(self, folder: Path, source: Path, path: str) -> str:
        (target,) = self.compiler.object_filenames([str(source)], output_dir=str(folder / path))
        if self.force or is_stale(Path(target), with_headers(source)):
            self.compiler.compile(
                [str(source)],
                output_dir=str(folder / path),
                include_dirs=[str(SOURCES)],
                extra_postargs=[*KERNEL_FLAGS, *PATHS[path], *EXTRA],
            )
        return str(target)


@functools.cache
def with_headers(source: Path) -> list[Path]:
    """The file and every header of csrc/ that it includes, directly or not."""
    names = re.findall(r'^#include "(.+)"', source.read_text(encoding="utf-8"), re.MULTILINE)
    headers = [(SOURCES if "/" in name else source.parent) / name for name in names]
    return sorted({source}.union(*map(with_headers, headers)))


def is_stale(target: Path, inputs: list[Path]) -> bool:
    return not target.exists() or any(f.stat().st_mtime > target.stat().st_mtime for f in inputs)


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            Extension(
                f"fastsim._kernels.{source.stem}",
                [str(source)],
                include_dirs=[str(SOURCES)],
                extra_compile_args=BINDING_FLAGS,
                extra_link_args=EXTRA,
            )
            for source in [
                Path("fastsim/_kernels/_utility.c"),
                *sorted(Path("fastsim/_kernels").glob("*.pyx")),
            ]
        ],
        build_dir=f"build/cython-{VARIANT}",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "show_performance_hints": False,
        },
        shared_utility_qualified_name=UTILITY,
        quiet=True,
    ),
)
