"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import subprocess
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SHARED = "petsc_mca/csrc"

# The kernels' accuracy rests on the order of their operations, and on inf and NaN. These flags come
# after a site's CFLAGS, and undo its -Ofast or -ffast-math. The linker gets them too, or it would
# add code that makes the whole process round tiny numbers to 0.
STRICT = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
STRICT_FOR_INTEL = ["-fp-model=precise"]  # whose compilers are not strict by default
# No -march: the kernels pick their instructions at run time.
FLAGS = ["-g0", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno", "-fvisibility=hidden"]


class StrictBuild(build_ext):
    def build_extensions(self) -> None:
        strict = STRICT + STRICT_FOR_INTEL if self.is_intel() else STRICT
        for extension in self.extensions:
            extension.extra_compile_args = strict + FLAGS
            extension.extra_link_args = strict
        self.parallel = self.parallel or True  # an editable install drops such an option
        super().build_extensions()

    def is_intel(self) -> bool:
        """Ask for the compiler's macros, since a wrapper such as mpicc hides its name."""
        command = [*self.compiler.compiler_so, "-dM", "-E", "-x", "c", "-"]
        macros = subprocess.run(command, input=b"", capture_output=True, check=False).stdout
        return b"__INTEL_COMPILER" in macros or b"__INTEL_LLVM_COMPILER" in macros


def kernels(place: str) -> Extension:
    folder = f"petsc_mca/{place.replace('.', '/')}"
    return Extension(
        f"petsc_mca.{place}._kernels",
        sources=[f"{folder}/_kernels.pyx", *sorted(glob(f"{folder}/csrc/*.c"))],
        depends=sorted(glob(f"{folder}/csrc/*.[ch]") + glob(f"{SHARED}/*.h")),
        include_dirs=[folder, SHARED],
        libraries=["m"],
    )


PLACES = ("devices", "dynamics", "grid", "grid.ladders", "grid.merging", "grid.relaxation")

setup(
    ext_modules=cythonize(
        list(map(kernels, PLACES)), build_dir="build", include_path=[".", SHARED]
    ),
    cmdclass={"build_ext": StrictBuild},
)
