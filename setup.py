"""Builds the kernels. Everything else about the package is in pyproject.toml."""

from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

SHARED = "petsc_mca/csrc"

# No -march and no -ffast-math: the kernels pick their instructions at run time, and their
# accuracy rests on the order of their operations.
FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno"]


def kernels(place: str) -> Extension:
    folder = f"petsc_mca/{place.replace('.', '/')}"
    return Extension(
        f"petsc_mca.{place}._kernels",
        sources=[f"{folder}/_kernels.pyx", *sorted(glob(f"{folder}/csrc/*.c"))],
        depends=sorted(glob(f"{folder}/csrc/*.[ch]") + glob(f"{SHARED}/*.h")),
        include_dirs=[folder, SHARED],
        extra_compile_args=[*FLAGS, "-fvisibility=hidden"],
    )


PLACES = ("devices", "grid", "grid.ladders", "grid.merging", "grid.relaxation")

setup(
    ext_modules=cythonize(
        list(map(kernels, PLACES)), build_dir="build", include_path=[".", SHARED]
    ),
    options={"build_ext": {"parallel": len(PLACES)}},
)
