"""A dense quasi-definite matrix as ``L diag(signs) L'``, with its tiny pivots repaired."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from gpuipm.arrays import Array, Floats
from gpuipm.backends.numpy import thread_pool

# A pivot below this share of its diagonal entry in M is rounding error: its row depends on
# earlier ones. It is made huge, which sets that unknown to zero (Wright, 1999).
TINY_PIVOT = 1e-16
HUGE_PIVOT = 1e128
# Wide enough for the products between blocks to near the processor's peak.
BLOCK_WIDTH = 128
# Threads share a product in slabs of this many rows, each of which takes about a millisecond.
SLAB_ROWS = 256


def factor_densely(M: Floats, least_pivots: Floats, signs: Floats, threads: int) -> None:
    """Overwrite the lower triangle of a column-major M. Its positive rows come first."""
    size, positives = len(M), int(np.count_nonzero(signs > 0))
    for first, stop in pairwise(sorted({*range(0, size, BLOCK_WIDTH), positives, size})):
        own = slice(first, stop)
        signed = M[own, :first] * signs[:first]
        L = _cholesky(signs[first] * _updated(M[own, :stop], signed), least_pivots[own])
        M[own, own] = L
        finish = partial(_finish, M[stop:, :stop], signed, signs[first] * L)
        thread_pool.execute(slabs := slabs_of(size - stop), finish, min(threads, len(slabs)) or 1)


def slabs_of(rows: int) -> list[thread_pool.Task]:
    return [thread_pool.Task(k, min(k + SLAB_ROWS, rows)) for k in range(0, rows, SLAB_ROWS)]


def solve_densely(L: Floats, signs: Floats, b: Floats) -> Array:
    return blas.dtrsv(L, signs * blas.dtrsv(L, b, lower=1), lower=1, trans=1, overwrite_x=1)


def _finish(M: Floats, signed: Floats, L: Floats, start: int, stop: int, _: int) -> None:
    """The last columns of some rows, which lie under the factor L of their diagonal block."""
    rows = M[start:stop]
    panel = blas.dtrsm(1.0, L, _updated(rows, signed), side=1, lower=1, trans_a=1, overwrite_b=1)
    rows[:, signed.shape[1] :] = panel


def _updated(rows: Floats, signed: Floats) -> Array:
    """Their last columns, less what the finished ones add to them."""
    done = signed.shape[1]
    # NumPy's product lets go of the GIL, and its handling of errors is set for each thread.
    with np.errstate(all="ignore"):
        product = (signed @ rows[:, :done].T).T
        return np.subtract(rows[:, done:], product, out=product)


def _cholesky(block: Floats, least_pivots: Floats) -> Array:
    """LAPACK begins again after each pivot that has to be repaired."""
    while True:
        L, failed_at = lapack.dpotrf(block, lower=1)
        is_tiny = np.square(L.diagonal()) <= least_pivots
        is_tiny[failed_at - 1] |= failed_at > 0
        if not is_tiny[k := is_tiny.argmax()] or block[k, k] == HUGE_PIVOT:
            return L
        block[k, k] = HUGE_PIVOT
