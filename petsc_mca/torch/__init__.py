"""PyTorch models on crossbars, through the exact circuit. This needs the `torch` extra."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ImportError("petsc_mca.torch needs PyTorch: pip install 'petsc_mca[torch]'")

from petsc_mca.torch.hardware import Hardware
from petsc_mca.torch.layers import Conv2d, Linear
from petsc_mca.torch.models import calibrate, compensate, convert

__all__ = ["Conv2d", "Hardware", "Linear", "calibrate", "compensate", "convert"]
