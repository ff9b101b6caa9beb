"""PyTorch models on crossbars, through the exact circuit. This needs the `torch` extra."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ImportError("petsc_mca.torch needs PyTorch: pip install 'petsc_mca[torch]'")

from petsc_mca.torch.conversion import convert
from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.layers import Conv1d, Conv2d, Conv3d, Linear
from petsc_mca.torch.models import calibrate, compensate
from petsc_mca.torch.reporting import report

__all__ = [
    "Conv1d",
    "Conv2d",
    "Conv3d",
    "Hardware",
    "Linear",
    "calibrate",
    "compensate",
    "convert",
    "report",
]
