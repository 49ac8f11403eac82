"""Compiles the kernels. docs/building.md describes the switches."""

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
# Cython's support code for memoryviews, compiled once instead of in every module.
SUPPORT = "ilcore._support"
DIRECTIVES = {
    "language_level": 3,
    "auto_pickle": False,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
}
PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Chooses flags for the compiler at hand, and goes without OpenMP if it has none."""

    def build_extensions(self) -> None:
        compile_args, link_args = self.flags()
        # Timestamps cannot tell that a switch has changed, so keep a record of the last build.
        record = Path(self.build_temp, "flags.txt")
        command = getattr(self.compiler, "compiler_so", None)
        wanted = repr([command, compile_args, link_args, DIRECTIVES])
        self.force = self.force or not record.exists() or record.read_text() != wanted
        record.unlink(missing_ok=True)
        self.translate()
        for extension in self.extensions:
            extension.extra_compile_args = compile_args
            extension.extra_link_args = link_args
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()
        record.write_text(wanted)

    def translate(self) -> None:
        """Cython to C. Done here, so that an sdist holds no generated code."""
        translated = cythonize(
            self.extensions,
            build_dir=os.path.join(self.build_temp, "cython"),
            include_path=["src"],
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SUPPORT,
            force=self.force,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]

    def flags(self) -> tuple[list[str], list[str]]:
        compile_args, link_args = self.openmp_flags()
        if self.compiler.compiler_type != "msvc":
            compile_args += ["-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-wrapv"]
            compile_args += ["-g1" if CHECKED else "-g0"]
        if CHECKED:
            sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
            compile_args += [*sanitizers, "-O1"]
            link_args += sanitizers
        return compile_args, link_args

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        choices: list[tuple[list[str], list[str]]]
        if self.compiler.compiler_type == "msvc":
            choices = [(["/openmp"], [])]
        else:
            choices = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
        switch = os.environ.get("ILATTICE_OPENMP")
        for compile_args, link_args in choices:
            if switch != "0" and self.accepts(compile_args, link_args):
                return compile_args, link_args
        if switch == "1":
            raise CompileError("ILATTICE_OPENMP=1, but the compiler cannot build with OpenMP")
        print("warning: building ilattice without OpenMP; it will use one thread", file=sys.stderr)
        return [], []

    def accepts(self, compile_args: list[str], link_args: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_args)
                # Not an executable, whose link would ignore LDFLAGS and so miss libomp on a Mac.
                self.compiler.link_shared_object(objects, "probe", folder, extra_postargs=link_args)
            except (CompileError, LinkError):
                return False
        return True


def files(pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in CORE.glob(pattern))


def kernel(name: str, *sources: str) -> Extension:
    return Extension(
        f"ilcore.{name}",
        [*files(f"{name}.pyx"), *sources],
        include_dirs=[CORE.as_posix()],
        depends=files("loops/*.h"),
    )


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[  # the slowest to compile first
        kernel("simd", *files("loops/*.c")),
        kernel("search"),
        kernel("least_squares"),
        kernel("refinement"),
        Extension(SUPPORT, []),
        kernel("mixture"),
        kernel("greedy"),
        kernel("paths"),
        kernel("legs"),
        kernel("watches"),
        kernel("plans"),
        kernel("features"),
        kernel("clusters"),
        kernel("transitions"),
        kernel("diffusion"),
        kernel("quantiles"),
    ],
)
