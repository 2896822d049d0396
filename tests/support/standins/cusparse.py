"""``cupy.cuda.cusparse``, which takes addresses and keeps no array alive."""

import itertools
from types import SimpleNamespace

import numpy as np
import scipy.sparse

from tests.support.standins.array import at_address
from tests.support.standins.blas import handle_of, launch, number_at
from tests.support.standins.machine import MACHINE

DOUBLE, INDEX_32, COLUMNS = 1, 2, 1
CONSTANTS = {
    "CUSPARSE_CSRMV_ALG1": 2,
    "CUSPARSE_CSRMV_ALG2": 3,
    "CUSPARSE_INDEX_32I": INDEX_32,
    "CUSPARSE_INDEX_64I": 3,
    "CUSPARSE_INDEX_BASE_ZERO": 0,
    "CUSPARSE_MM_ALG_DEFAULT": 0,
    "CUSPARSE_OPERATION_NON_TRANSPOSE": 0,
    "CUSPARSE_ORDER_COL": COLUMNS,
}
BUFFER_BYTES = 1000
# The handles and descriptors of this library and of cuDSS, by the numbers that stand for them.
OBJECTS = {}
_numbers = itertools.count(1)


def created(**fields):
    OBJECTS[number := next(_numbers)] = SimpleNamespace(device=MACHINE.current, **fields)
    return number


def destroy(number):
    del OBJECTS[number]


def set_values(descriptor, values):
    OBJECTS[descriptor].values = values


def matrix_of(descriptor, members=1):
    """The pattern, and each member's values."""
    A = OBJECTS[descriptor]
    values = at_address(A.values, np.float64, members * A.nnz).reshape(members, A.nnz)
    indices = at_address(A.indices, A.index, A.nnz), at_address(A.starts, A.index, A.shape[0] + 1)
    pattern = scipy.sparse.csr_array((values[0], *indices), A.shape)
    assert pattern.has_canonical_format, "the libraries do not check this"
    return pattern, values


def vectors_of(descriptor, members=1):
    x = OBJECTS[descriptor]
    return at_address(x.values, np.float64, members * x.count * x.length).reshape(-1, x.length)


def _create_csr(rows, columns, nnz, starts, indices, values, offset_type, index_type, base, kind):
    assert (offset_type, base, kind) == (index_type, 0, DOUBLE)
    index = np.int32 if index_type == INDEX_32 else np.int64
    fields = {"starts": starts, "indices": indices, "values": values, "index": index}
    return created(shape=(rows, columns), nnz=nnz, **fields)


def _create_dn_mat(rows, columns, ld, values, kind, order):
    assert (ld, order) == (rows, COLUMNS)
    return created(length=rows, count=columns, values=values)


def _buffer_size(handle, *operands):
    assert handle == handle_of("cusparse")
    MACHINE.products_set_up += 1
    return BUFFER_BYTES


def _multiply(handle, operation, alpha, A, x, beta, y, kind, algorithm, buffer):
    """A NaN in y outlives ``beta = 0``."""
    launch(handle, "cusparse", "cusparse")
    at_address(buffer, np.uint8, BUFFER_BYTES)
    product, y = (matrix_of(A)[0] @ vectors_of(x).T).T, vectors_of(y)
    y[...] = number_at(alpha) * product + number_at(beta) * y


FUNCTIONS = {
    "createCsr": _create_csr,
    "createDnMat": _create_dn_mat,
    "createDnVec": lambda size, values, kind: created(length=size, count=1, values=values),
    "spMM": lambda handle, operation, *rest: _multiply(handle, *rest),
    "spMV": _multiply,
    **dict.fromkeys(("destroyDnMat", "destroyDnVec", "destroySpMat"), destroy),
    **dict.fromkeys(("dnMatSetValues", "dnVecSetValues"), set_values),
    **dict.fromkeys(("spMM_bufferSize", "spMV_bufferSize"), _buffer_size),
}
NAMES = {f"cupy.cuda.cusparse.{name}": each for name, each in (CONSTANTS | FUNCTIONS).items()}
NAMES["cupy.cuda.runtime.CUDA_R_64F"] = DOUBLE
