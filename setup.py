"""Compiles the search's kernels. Without a compiler the package runs them as plain Python."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# The kernels' error bounds assume that each operation rounds once.
FLAGS = (
    ["/fp:strict"] if sys.platform == "win32" else ["-ffp-contract=off", "-fno-fast-math", "-g0"]
)

DIRECTIVES = {
    "boundscheck": False,
    "cdivision": True,
    "cpow": True,
    "initializedcheck": False,
    "language_level": 3,
    "wraparound": False,
}

sources = sorted(Path("pyomo_patterns/search/kernels").glob("[a-z]*.py"))
kernels = cythonize(
    [
        Extension(".".join(path.with_suffix("").parts), [path.as_posix()], extra_compile_args=FLAGS)
        for path in sources
    ],
    build_dir="build",
    compiler_directives=DIRECTIVES,
    quiet=True,
)
for kernel in kernels:
    kernel.optional = True

setup(ext_modules=kernels, options={"build_ext": {"parallel": os.cpu_count()}})
