"""Compiles the kernels.

ILATTICE_OPENMP=0 builds without threads. ILATTICE_CHECKED=1 adds bounds checks and the address
and undefined-behaviour sanitizers.
"""

import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

CHECKED = os.environ.get("ILATTICE_CHECKED") == "1"
CORE = Path("src/ilcore")
PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Chooses flags for the compiler at hand, and goes without OpenMP if it has none."""

    def build_extensions(self) -> None:
        compile_args, link_args = self.openmp_flags()
        if self.compiler.compiler_type != "msvc":
            compile_args += ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-wrapv"]
            compile_args += ["-g" if CHECKED else "-g0"]
        if CHECKED:
            sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            compile_args += [*sanitizers, "-O1"]
            link_args += sanitizers
        for extension in self.extensions:
            extension.extra_compile_args += compile_args
            extension.extra_link_args += link_args
        super().build_extensions()

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        if self.compiler.compiler_type == "msvc":
            choices = [(["/openmp"], [])]
        else:
            choices = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
        if os.environ.get("ILATTICE_OPENMP") != "0":
            for compile_args, link_args in choices:
                if self.accepts(compile_args, link_args):
                    return compile_args, link_args
        print("warning: building ilattice without OpenMP; it will use one thread", file=sys.stderr)
        return [], []

    def accepts(self, compile_args: list[str], link_args: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_args)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_args)
            except (CompileError, LinkError):
                return False
        return True


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in CORE.glob(pattern))


def kernel(name: str, *sources: str) -> Extension:
    return Extension(
        f"ilcore.{name}",
        [*files(f"{name}.pyx"), *sources],
        include_dirs=[str(CORE)],
        depends=files("loops/*.h"),
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [kernel("simd", *files("loops/*.c")), *map(kernel, ["mixture", "descendants", "search"])],
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
