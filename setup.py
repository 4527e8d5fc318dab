"""Compiles the kernels. Without a compiler the package runs them as plain Python."""

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError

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


class BuildKernels(build_ext):
    """Translates the kernels to C only when they are built, and only if C can be compiled."""

    def build_extensions(self):
        if not self.can_compile():
            self.warn("There is no C compiler with Python's headers, so the search will be slow.")
            return
        in_c = cythonize(self.extensions, build_dir="build", compiler_directives=DIRECTIVES)
        sources = {kernel.name: kernel.sources for kernel in in_c}
        for kernel in self.extensions:
            kernel.sources = sources[kernel.name]
        super().build_extensions()

    def can_compile(self):
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder) / "probe.c"
            probe.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(probe)], output_dir=folder)
            except (BaseError, CCompilerError):
                return False
        return True


def kernel(path):
    name = ".".join(path.with_suffix("").parts)
    return Extension(name, [path.as_posix()], extra_compile_args=FLAGS, optional=True)


setup(
    ext_modules=list(map(kernel, sorted(Path("pyomo_patterns").glob("*/kernels/[a-z]*.py")))),
    cmdclass={"build_ext": BuildKernels},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
