"""The back ends, and the selector that picks one at run time."""

import math
import os
import re
import warnings
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, issparse

from gpuipm.arrays import Array, is_sparse, namespace_of
from gpuipm.backends.base import DENSE_SHARE, Backend, Work
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.errors import BackendError

DEFAULT_VARIABLE = "GPUIPM_BACKEND"
NAMES = "'auto', 'numpy', 'cupy' or 'cupy:N'"
# "auto" considers a GPU from this many flops in an iteration. A CPU then needs several seconds for
# the solve, which leaves room for starting CUDA. The value was not tuned on a GPU.
GPU_FLOPS = 2e10
# The fill of a sparse factor is unknown before its analysis. This guess at the flops for each
# nonzero of A has a GPU considered for sparse models from a million nonzeros on.
FLOPS_PER_NONZERO = 2e4


def _cupy_backend(number: int | None) -> Backend:
    from gpuipm.backends.cupy import open_backend

    return open_backend(number)


# Each back end under the name of its array library; it is called with the device's number.
BACKENDS: dict[str, Callable[[int | None], Backend]] = {
    "numpy": lambda _: NumpyBackend(),
    "cupy": _cupy_backend,
}


def check_name(name: object) -> None:
    """Raise unless this is a value that ``backend=`` takes."""
    if not _is_name(name):
        raise ValueError(f"backend must be {NAMES}, not {name!r}")


def resolved(name: str) -> str:
    """The name, with the environment's default in place of "auto"."""
    if name != "auto":
        return name
    default = os.environ.get(DEFAULT_VARIABLE) or "auto"
    if not _is_name(default):
        raise ValueError(f"{DEFAULT_VARIABLE} must be {NAMES}, not {default!r}")
    return default


def select(name: str, A: Array, members: int = 1) -> Backend:
    """The back end of that name, for this many problems with the matrix, or stack, ``A``.

    "auto" follows ``A`` to its device. From the host it takes a GPU if the work pays for one.
    """
    library, _, number = resolved(name).partition(":")
    if number:
        return BACKENDS[library](int(number))
    if may_fall_back(name, A) and (work := _large_work(A, members)) and _has_gpu():
        try:
            from gpuipm.backends.cupy.forecast import is_worthwhile

            if is_worthwhile(work):
                return BACKENDS["cupy"](None)
        except BackendError as error:
            warn_of_fallback(str(error))
    return home_of(A) if library in ("auto", library_of(A)) else BACKENDS[library](None)


def may_fall_back(name: str, A: Array) -> bool:
    """Whether neither the name nor the place of ``A`` asks for a certain back end."""
    return resolved(name) == "auto" and library_of(A) == "numpy"


def warn_of_fallback(cause: str) -> None:
    """Tell the user that the GPU that "auto" chose is given up."""
    warnings.warn(f"solving on the CPU instead: {cause}", RuntimeWarning, stacklevel=2)


def home_of(array: Array) -> Backend:
    """The back end on the device of a dense or sparse array."""
    library, (_, device) = library_of(array), namespace_of(array)
    if library not in BACKENDS:
        raise BackendError(f"this release of gpuipm has no back end for {library}")
    return BACKENDS[library](getattr(device, "id", None))


def on_host(array: Array) -> Array:
    """A dense array or CSR matrix of any library as one of NumPy or SciPy."""
    if isinstance(array, np.ndarray) or issparse(array):
        return array
    if library_of(array) not in BACKENDS:
        return np.from_dlpack(array, device="cpu")
    home = home_of(array)
    if is_sparse(array):
        parts = tuple(map(home.to_host, (array.data, array.indices, array.indptr)))
        return csr_array(parts, shape=array.shape)
    return home.to_host(array)


def moved(array: Array, source: Backend, target: Backend) -> Array:
    """A dense array of one back end on another, by way of the host only if it must be."""
    return target.to_device(array if source.xp is target.xp else source.to_host(array))


def library_of(array: Array) -> str:
    """The name of the array library that made a dense or sparse array."""
    xp, _ = namespace_of(array)
    return "numpy" if xp is np else str(xp.__name__).removeprefix("array_api_compat.")


def _is_name(name: object) -> bool:
    return isinstance(name, str) and (
        name == "auto" or name in BACKENDS or re.fullmatch(r"cupy:[0-9]+", name) is not None
    )


def _large_work(A: Array, members: int) -> Work | None:
    """The solver takes the cheaper of the dense and the sparse way, so both must reach the mark."""
    small, large = sorted(A.shape[-2:])
    if (dense := members * small**2 * (large + small / 3)) < GPU_FLOPS:
        return None
    stored = A.nnz if is_sparse(A) else int(np.count_nonzero(A))
    nonzeros = members * stored / math.prod(A.shape[:-2])
    if (sparse := nonzeros * FLOPS_PER_NONZERO) < GPU_FLOPS:
        return None
    is_dense = A.ndim == 3 or stored >= DENSE_SHARE * small * large
    flops, entries = (dense, small * large) if is_dense else (min(dense, sparse), stored)
    return Work(flops, nonzeros, stored, is_dense, members, entries)


def _has_gpu() -> bool:
    from gpuipm.backends.cupy.libraries import device_count

    try:
        return device_count() > 0
    except BackendError:
        return False
