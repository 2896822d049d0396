"""The current device's memory: how much is free, how arrays get there, and when it is released."""

import weakref
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from gpuipm.arrays import Array

BYTES_PER_VALUE = 8
# CuPy uploads through pinned host memory, which it keeps. So a large array goes in slices: 32 MiB.
UPLOAD_BYTES = 2**25
# The libraries take a factor such as alpha by its address on the host.
_FACTORS = {number: np.array(float(number)) for number in (-1, 0, 1)}
ADDRESS_OF = {number: factor.ctypes.data for number, factor in _FACTORS.items()}


def free_bytes() -> int:
    """What CuPy can still allocate, within the limit that the user may have set for its pool."""
    pool = cupy.get_default_memory_pool()
    free, limit = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes(), pool.get_limit()
    return int(min(free, limit - pool.used_bytes()) if limit else free)


def uploaded(array: Array) -> Array:
    """A NumPy or CuPy array on the current device."""
    if not isinstance(array, np.ndarray) or array.nbytes <= UPLOAD_BYTES:
        return cupy.asarray(array)
    copy = cupy.empty(array.shape, dtype=array.dtype)
    step = max(len(array) * UPLOAD_BYTES // array.nbytes, 1)
    for first in range(0, len(array), step):
        copy[first : first + step] = cupy.asarray(array[first : first + step])
    return copy


def owned(owner: object, resource: int, destroy: Callable[[int], None]) -> int:
    """A library's resource that is destroyed with its owner. At exit, CUDA may be gone already."""
    finalizer: Any = weakref.finalize(owner, destroy, resource)
    finalizer.atexit = False
    return resource
