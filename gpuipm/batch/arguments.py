"""The arguments of `solve_batch`, checked."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

from scipy.sparse import issparse

from gpuipm.arrays import Array, device_of, is_sparse, namespace_of
from gpuipm.backends import dlpack
from gpuipm.driver.caches import MOST_CACHES
from gpuipm.model import checks
from gpuipm.model.data import AXES, Data

# Checking and analysing a matrix with no more rows, columns or stored entries takes a third of a
# small batch's time. So the results are kept for the next batch, in a few megabytes at most.
SMALL = 5000


def is_small(A: Array) -> bool:
    return bool(max(*A.shape, A.size) <= SMALL)


def checked_batch(c: Array, A: Array, bounds: tuple[Array, ...], maximize: bool) -> Data:
    with device_of(A := dlpack.adopted("A", checks.unframed(A))):
        return _checked_batch(c, A, bounds, maximize)


def _checked_batch(c: Array, A: Array, bounds: tuple[Array, ...], maximize: bool) -> Data:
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
    maximize = checks.checked_flag("maximize", maximize)
    return Data(A, tuple(vectors), maximize, members=next(iter(sizes.values()), 1))


def _checked_sparse(A: Array) -> Array:
    """Batches never change or return it, so those with the same matrix may share it."""
    if issparse(A) and A.format in ("csr", "csc") and A.ndim == 2 and is_small(A):
        return _checked_once(_Content.of(A))
    return checks.checked_matrix("A", A)


@dataclass(frozen=True)
class _Content:
    """A compressed matrix, which equals any other with the same bytes."""

    A: Array = field(compare=False)
    layout: tuple[object, ...]

    @classmethod
    def of(cls, A: Array) -> Self:
        arrays = ((part.dtype, part.tobytes()) for part in (A.indptr, A.indices, A.data))
        return cls(A, (A.format, A.shape, *arrays))


@lru_cache(MOST_CACHES)
def _checked_once(content: _Content) -> Array:
    return checks.checked_matrix("A", content.A)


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
