"""The hardware and versions that a benchmark ran on."""

import os
import platform
import re
import shutil
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import petsc_mca
from petsc_mca.grid._kernels import instruction_set


def describe() -> str:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"petsc_mca {petsc_mca.__version__}", f"Python {platform.python_version()}"]
    for package in ("petsc4py", "numpy", "scipy", "badcrossbar"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    if shutil.which("ngspice"):
        banner = subprocess.run(["ngspice", "--version"], capture_output=True, text=True).stdout
        versions += re.findall(r"ngspice-\d+", banner)[:1]
    hardware = f"{processor} ({instruction_set()}), {os.cpu_count()} cores, {memory:.0f} GiB"
    return f"{hardware}; {', '.join(versions)}"
