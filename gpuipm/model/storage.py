"""Decide whether a matrix is worked on as dense or as sparse, whichever way it was given."""

import numpy as np
from scipy.sparse import csr_array

from gpuipm.arrays import Array, is_sparse
from gpuipm.backends import on_host
from gpuipm.backends.base import DENSE_SHARE, Backend
from gpuipm.model.matrix import Constraints, DenseConstraints, SparseConstraints
from gpuipm.model.model import Model

# Up to here a dense factorization takes under 0.2 ms, and a sparse one could not repay its
# analysis. It also keeps small models from waiting for Numba.
SMALL_DENSE_FLOPS = 4e6
# A dense matrix with no more entries than this is copied and multiplied in microseconds.
SMALL_DENSE_ENTRIES = 100_000


def constraints_of(backend: Backend, home: Backend, A: Array) -> Constraints:
    """Sparse and on the host, where presolve can work on it, unless it is dense and either large
    or on the device already. ``home`` is the back end that ``A`` belongs to. An empty
    matrix gets a row or a column of zeros, so that no later array is empty.
    """
    if 0 in A.shape:
        return SparseConstraints(csr_array(tuple(max(size, 1) for size in A.shape[-2:])))
    if is_sparse(A):
        return SparseConstraints(on_host(A))
    A = A if backend.xp is home.xp else on_host(A)
    if (
        isinstance(A, np.ndarray)
        and A.ndim == 2
        and (_is_small(A.shape) or _is_sparse(A.shape, int(np.count_nonzero(A))))
    ):
        return SparseConstraints(csr_array(A))
    return DenseConstraints(backend, backend.to_device(A))


def densified(backend: Backend, model: Model) -> Model:
    """The model with a dense matrix on this back end, if that is faster."""
    A = model.A
    if isinstance(A, DenseConstraints) or not factors_densely(A):
        return model
    dense = DenseConstraints(backend, backend.to_device(A.dense()))
    return model.mapped(backend.to_device, dense)


def dense_flops(shape: tuple[int, int]) -> float:
    """The flops of forming and factoring the smaller normal equations of a dense matrix."""
    small, large = sorted(shape)
    return small**2 * (large + small / 3)


def factors_densely(A: Constraints) -> bool:
    """Whether the Newton systems of this matrix would be solved by dense Cholesky."""
    if isinstance(A, DenseConstraints):
        return True
    return (_is_small(A.shape) and not A.is_compiled) or not _is_sparse(A.shape, A.matrix.nnz)


def _is_small(shape: tuple[int, ...]) -> bool:
    m, n = shape
    return dense_flops((m, n)) <= SMALL_DENSE_FLOPS and m * n <= SMALL_DENSE_ENTRIES


def _is_sparse(shape: tuple[int, ...], nonzeros: int) -> bool:
    return nonzeros < DENSE_SHARE * shape[0] * shape[1]
