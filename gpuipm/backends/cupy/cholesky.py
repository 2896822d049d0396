"""``M = L S L'`` in place, by blocks, on cuSOLVER and cuBLAS. S is diagonal: first 1, then -1.

M is in C order, and only its upper triangle is read and written. To the libraries, which read by
columns, that is the lower one, for which they are tuned.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import cupy
import cupyx.lapack
import numpy as np
from cupy.cuda import cublas, cusolver, device

from gpuipm.arrays import Array
from gpuipm.backends.cupy.memory import ADDRESS_OF
from gpuipm.backends.space import Space, fused

# CuPy binds only cuSOLVER's 32-bit routines, so none of them is given more entries than this.
MOST_ENTRIES = 2**31 - 1
# The batched routines fill a device only with a member for every so many rows. Fewer go in turn.
ROWS_PER_MEMBER = 128
LOWER, NON_UNIT = cublas.CUBLAS_FILL_MODE_LOWER, cublas.CUBLAS_DIAG_NON_UNIT
PLAIN, TRANSPOSED = cublas.CUBLAS_OP_N, cublas.CUBLAS_OP_T


class BlockCholesky:
    """Of one matrix or a stack, whose first ``positives`` pivots are positive."""

    def __init__(self, M: Array, positives: int) -> None:
        self._M, self._positives, self._order = M, positives, M.shape[-1]
        self._stack = M.reshape(-1, self._order, self._order)

    def blocks(self, width: int = MOST_ENTRIES) -> Iterator[slice]:
        """Yields each diagonal block's span, once the block is updated and made positive definite.

        The caller factors it in place, by `potrf` or otherwise, before it asks for the next.
        """
        order, positives = self._order, self._positives
        edges = {*range(0, order, min(width, MOST_ENTRIES // order)), positives, order}
        for first, stop in pairwise(sorted(edges)):
            span, sign = slice(first, stop), 1 if first < positives else -1
            if sign < 0:
                block = self._M[..., span, span]
                block *= -1.0
            yield span
            for matrix in self._stack if stop < order else ():
                _eliminate(matrix, span, sign)

    def potrf(self, span: slice) -> Array:
        """Factor a diagonal block. Returns cuSOLVER's status, as a scalar of a `Space`."""
        handle, size, members = device.get_cusolver_handle(), span.stop - span.start, self._stack
        first, step = members[0, span, span].data.ptr, self._M.itemsize * self._order**2
        statuses = cupy.empty((len(members), 1), dtype=np.int32)
        if are_batched(len(members), size):
            addresses = cupy.arange(len(members), dtype=np.int64) * step + first
            blocks = (LOWER, size, addresses.data.ptr, self._order)
            cusolver.dpotrfBatched(handle, *blocks, statuses.data.ptr, len(members))
            return statuses
        length = cusolver.dpotrf_bufferSize(handle, LOWER, size, first, self._order)
        workspace = cupy.empty(max(length, 1))
        for matrix, status in zip(members, statuses, strict=True):
            block = (LOWER, size, matrix[span, span].data.ptr, self._order)
            cusolver.dpotrf(handle, *block, workspace.data.ptr, length, status.data.ptr)
        return statuses if self._M.ndim == 3 else statuses[0, 0]

    def solve(self, rhs: Array) -> Array:
        """``M^-1 rhs``. It may overwrite rhs."""
        order, x = self._order, cupy.ascontiguousarray(rhs)
        pairs = zip(self._stack, x.reshape(-1, order), strict=True)
        if self._positives < order or order**2 > MOST_ENTRIES:
            for matrix, vector in pairs:
                _substitute(matrix, vector, PLAIN)
                negatives = vector[self._positives :]
                negatives *= -1.0
                _substitute(matrix, vector, TRANSPOSED)
            return x
        if x.ndim == 1 or are_batched(len(x), order):
            return cupyx.lapack.potrs(self._M, x, lower=False)
        return cupy.stack([cupyx.lapack.potrs(*pair, lower=False) for pair in pairs])


def are_batched(members: int, order: int) -> bool:
    """Whether the libraries' batched routines are likely to beat a loop over the members."""
    return members > 1 and order <= ROWS_PER_MEMBER * members


def diagonal_of(M: Array) -> Array:
    """A view that can be written to, for an M in C order."""
    order = M.shape[-1]
    return M.reshape((*M.shape[:-2], order * order))[..., :: order + 1]


@fused
def is_sound(space: Space, status: Array, roots: Array, least_pivots: Array) -> Array:
    """Whether `potrf` succeeded, and the squares of L's diagonal are finite and above the least."""
    pivots = roots * roots
    return (status == 0) & space.every((pivots > least_pivots) & (pivots < math.inf))


def _eliminate(matrix: Array, span: slice, sign: int) -> None:
    """Given L11 of the block: ``L21 = sign M21 L11^-T``, and ``M22 -= sign L21 L21'``."""
    handle, order, rest = device.get_cublas_handle(), len(matrix), slice(span.stop, None)
    L11, L21, M22 = (matrix[part].data.ptr for part in ((span, span), (span, rest), (rest, rest)))
    shape = (order - span.stop, span.stop - span.start)
    kind = (cublas.CUBLAS_SIDE_RIGHT, LOWER, TRANSPOSED, NON_UNIT)
    cublas.dtrsm(handle, *kind, *shape, ADDRESS_OF[sign], L11, order, L21, order)
    update = (ADDRESS_OF[-sign], L21, order, ADDRESS_OF[1], M22, order)
    cublas.dsyrk(handle, LOWER, PLAIN, *shape, *update)


def _substitute(L: Array, x: Array, operation: int) -> None:
    """Solve with L or L' in place. CuPy has no ``trsv``."""
    kind = (cublas.CUBLAS_SIDE_LEFT, LOWER, operation, NON_UNIT)
    operands = (ADDRESS_OF[1], L.data.ptr, len(x), x.data.ptr, len(x))
    cublas.dtrsm(device.get_cublas_handle(), *kind, len(x), 1, *operands)
