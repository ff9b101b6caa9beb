"""Builds the kernels. Everything else about the package is in pyproject.toml."""

from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march and no -ffast-math: the kernels pick their instructions at run time, and their
# accuracy rests on the order of their operations.
kernels = Extension(
    "petsc_mca.grid._kernels",
    sources=["petsc_mca/grid/_kernels.pyx", *sorted(glob("petsc_mca/grid/csrc/*.c"))],
    depends=sorted(glob("petsc_mca/grid/csrc/*.h")),
    include_dirs=["petsc_mca/grid"],
    extra_compile_args=["-O3", "-g0", "-fopenmp-simd", "-fno-trapping-math", "-fvisibility=hidden"],
)

setup(ext_modules=cythonize([kernels], build_dir="build"))
