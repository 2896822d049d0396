"""The arguments of `solve_batch`, checked."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, issparse

from gpuipm.arrays import Array, device_of, is_sparse, namespace_of
from gpuipm.backends import dlpack
from gpuipm.driver.cache_pool import MOST_CACHES
from gpuipm.model import checks
from gpuipm.model.data import AXES, Data
from gpuipm.model.precision import Epsilons

# Checking and analysing a matrix with no more rows, columns or stored entries takes a third of a
# small batch's time. So the results are kept for the next batch, in a few megabytes at most.
SMALL = 5000
COMPRESSED = {"csr": csr_array, "csc": csc_array}


def is_small(A: Array) -> bool:
    return bool(max(*A.shape, A.size) <= SMALL)


def checked_batch(
    c: Array,
    A: Array,
    bounds: tuple[Array, ...],
    maximize: bool,
    epsilons: Epsilons | None = None,
) -> Data:
    """``epsilons`` are the `epsilons_of` the user's own arguments."""
    with device_of(A := dlpack.adopted("A", checks.unframed(A))):
        A, vectors, members = _checked_arrays(c, A, bounds)
    maximize = checks.checked_flag("maximize", maximize)
    return Data(A, vectors, maximize, members=members, epsilons=epsilons or {})


def _checked_arrays(
    c: Array, A: Array, bounds: tuple[Array, ...]
) -> tuple[Array, tuple[Array, ...], int]:
    A = _checked_sparse(A) if is_sparse(A) else _checked_stack(A)
    sizes = {"A": A.shape[0]} if A.ndim == 3 else {}
    vectors = []
    for (name, axis), value in zip(AXES.items(), (c, *bounds), strict=True):
        vectors.append(_checked_vectors(name, value, A, axis))
        if vectors[-1].ndim == 2:
            sizes[name] = vectors[-1].shape[0]
    if len(set(sizes.values())) > 1:
        listed = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"the arguments disagree on the number of members: {listed}")
    return A, tuple(vectors), next(iter(sizes.values()), 1)


def _checked_sparse(A: Array) -> Array:
    """Batches never change or return it, so those with the same matrix may share it."""
    is_compressed = issparse(A) and A.format in COMPRESSED and A.dtype.kind in "biuf"
    if is_compressed and A.ndim == 2 and is_small(A):
        arrays = ((part.dtype, part.tobytes()) for part in (A.data, A.indices, A.indptr))
        return _checked_once(A.format, A.shape, *arrays)
    return checks.checked_matrix("A", A)


@lru_cache(MOST_CACHES)
def _checked_once(layout: str, shape: tuple[int, int], *arrays: tuple[Any, bytes]) -> Array:
    """The matrix is made anew, so that the cache holds nothing of the user's."""
    A = COMPRESSED[layout](shape)
    A.data, A.indices, A.indptr = (np.frombuffer(raw, dtype).copy() for dtype, raw in arrays)
    return checks.checked_matrix("A", A)


def _checked_stack(value: Array) -> Array:
    A = checks.real_array("A", value, *namespace_of(value))
    if A.ndim not in (2, 3):
        raise ValueError(
            f"A must have two dimensions, or three in a stack, but has shape {A.shape}"
        )
    checks.require_finite("A", A, is_batch=A.ndim == 3)
    return A


def _checked_vectors(name: str, value: Array, A: Array, axis: int) -> Array:
    for_none = "" if name == "c" else checks.NO_BOUND
    array, length = checks.real_array(name, value, *namespace_of(A), for_none), A.shape[axis - 2]
    if array.ndim > 2 or (array.shape[-1:] not in ((), (length,)) and array.shape[1:] != (1,)):
        raise ValueError(
            f"{name} has shape {array.shape}, but A has {length} {('rows', 'columns')[axis]}: "
            f"expected a scalar, or shape ({length},), (members, {length}) or (members, 1)"
        )
    require = checks.require_finite if name == "c" else checks.require_numbers
    require(name, array, is_batch=array.ndim == 2)
    return array
