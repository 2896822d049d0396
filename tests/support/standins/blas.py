"""``cupy.cuda.cublas`` and ``cupy.cuda.cusolver``, which take addresses and read by columns.

A Cholesky factorization spoils the other triangle. One that fails raises nothing, and leaves a
finite factor with a positive diagonal, so that only its status tells.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from tests.support.standins.array import at_address, on_host
from tests.support.standins.machine import MACHINE

CONSTANTS = {
    "CUBLAS_DIAG_NON_UNIT": 0,
    "CUBLAS_FILL_MODE_LOWER": 0,
    "CUBLAS_FILL_MODE_UPPER": 1,
    "CUBLAS_OP_N": 0,
    "CUBLAS_OP_T": 1,
    "CUBLAS_SIDE_LEFT": 0,
    "CUBLAS_SIDE_RIGHT": 1,
}
LOWER = PLAIN = LEFT = NON_UNIT = 0
PANEL = 64  # potrf's workspace is assumed to be this many columns


def handle_of(library):
    """Each library has a handle of its own for each device."""
    return hash((library, MACHINE.current))


def launch(handle, library, name):
    assert handle == handle_of(library)
    MACHINE.launches[name] += 1


def matrix_at(address, rows, columns, ld):
    assert 0 < rows <= ld < 2**31
    entries = at_address(address, np.float64, ld * (columns - 1) + rows)
    return np.lib.stride_tricks.as_strided(entries, (rows, columns), (8, 8 * ld))


def stack_at(addresses, members, rows, columns, ld):
    """The matrices that an array of addresses points to. They must lie in one array, in order."""
    first, *_, last = np.repeat(starts := at_address(addresses, np.int64, members), 2).tolist()
    entries = at_address(first, np.float64, (last - first) // 8 + ld * (columns - 1) + rows)
    view = np.lib.stride_tricks.as_strided
    return [view(entries[k:], (rows, columns), (8, 8 * ld)) for k in (starts - first) // 8]


def number_at(address):
    return on_host(address, np.float64, 1)[0]


def dsyrk(handle, uplo, trans, n, k, alpha, a, lda, beta, c, ldc):
    launch(handle, "cublas", "syrk")
    a, c = matrix_at(a, *((n, k) if trans == PLAIN else (k, n)), lda), matrix_at(c, n, n, ldc)
    c[...] = blas.dsyrk(number_at(alpha), a, number_at(beta), c, trans, uplo == LOWER)


def dtrsm(handle, side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb):
    launch(handle, "cublas", "trsm")
    order = m if side == LEFT else n
    a, b = matrix_at(a, order, order, lda), matrix_at(b, m, n, ldb)
    b[...] = blas.dtrsm(number_at(alpha), a, b, side, uplo == LOWER, trans, diag)


def dpotrf_bufferSize(handle, uplo, n, a, lda):
    return min(n, PANEL) * n


def dpotrf(handle, uplo, n, a, lda, workspace, size, status):
    launch(handle, "cusolver", "potrf")
    assert size == dpotrf_bufferSize(handle, uplo, n, a, lda)
    at_address(workspace, np.float64, size)[:] = math.nan
    at_address(status, np.int32, 1)[0] = _factored(matrix_at(a, n, n, lda), uplo)


def dpotrfBatched(handle, uplo, n, addresses, lda, statuses, members):
    launch(handle, "cusolver", "potrfBatched")
    stack = stack_at(addresses, members, n, n, lda)
    at_address(statuses, np.int32, members)[:] = [_factored(a, uplo) for a in stack]


def _factored(a, uplo):
    a = a if uplo == LOWER else a.T
    L, status = lapack.dpotrf(a, lower=1)
    status = status or int(MACHINE.spoils_factors)
    a[...] = np.where(np.tri(len(a), dtype=bool), 1.0 if status else L, math.nan)
    return status


NAMES = {
    **{f"cupy.cuda.cublas.{name}": value for name, value in CONSTANTS.items()},
    **{f"cupy.cuda.cublas.{each.__name__}": each for each in (dsyrk, dtrsm)},
    **{
        f"cupy.cuda.cusolver.{each.__name__}": each
        for each in (dpotrf, dpotrfBatched, dpotrf_bufferSize)
    },
    **{
        f"cupy.cuda.device.get_{library}_handle": lambda library=library: handle_of(library)
        for library in ("cublas", "cusolver", "cusparse")
    },
}
