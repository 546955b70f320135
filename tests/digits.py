"""Prints a short run of every bundled study. Any two builds must print the same bytes."""

import sys
import warnings

import fastsim as fs
from fastsim._kernels import simd
from fastsim.engine.define.study_file import bundled

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(f"{simd.__file__}, on the {simd.current()} path", file=sys.stderr)
    for name in bundled():
        print(name, fs.Study.from_file(name).run(replicates=50, workers=1)._csv(), sep="\n")
