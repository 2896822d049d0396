"""The GPU back end: kernels, cuBLAS, cuSOLVER and cuSPARSE through CuPy; cuDSS if it is installed.

This module, `libraries` and `failures` can be imported without any of them. Only `cudss`, `plan`
and `handles` need nvmath. Facts about CuPy and nvmath in the comments are those of 14.2 and 1.1.
"""

from gpuipm.backends.base import Backend
from gpuipm.backends.cupy import libraries


def open_backend(number: int | None) -> Backend:
    """The back end on that device, or on CuPy's current one. A BackendError says why not."""
    number = libraries.usable_device(number)
    from gpuipm.backends.cupy.backend import CupyBackend

    return CupyBackend(number)
