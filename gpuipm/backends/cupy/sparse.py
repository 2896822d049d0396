"""Sparse products on cuSPARSE, set up once. CuPy's own would set each product up anew."""

from functools import cached_property
from typing import NamedTuple, Self

import cupy
import numpy as np
from cupy.cuda import cusparse, device, runtime
from scipy.sparse import csr_array

from gpuipm.arrays import Array, Sparse
from gpuipm.backends.base import Matrix
from gpuipm.backends.cupy.memory import ADDRESS_OF, owned
from gpuipm.backends.space import library_call

DOUBLE, AS_IT_IS = runtime.CUDA_R_64F, cusparse.CUSPARSE_OPERATION_NON_TRANSPOSE
INDEX_TYPES = {4: cusparse.CUSPARSE_INDEX_32I, 8: cusparse.CUSPARSE_INDEX_64I}
ALPHA, BETA = ADDRESS_OF[1], ADDRESS_OF[0]  # of ``y = alpha A x + beta y``


class Compressed(NamedTuple):
    """A CSR matrix on the device, with sorted indices."""

    data: Array
    indices: Array
    indptr: Array
    width: int

    @classmethod
    def of(cls, data: Array, indices: Array, indptr: Array, width: int) -> Self:
        """From arrays on either side. The indices get 32 bits if they fit."""
        index = np.int32 if max(len(data), len(indptr), width) < 2**31 else np.int64
        parts = zip((data, indices, indptr), (np.float64, index, index), strict=True)
        data, indices, indptr = (cupy.asarray(part, dtype=dtype) for part, dtype in parts)
        return cls(data, indices, indptr, width)

    @classmethod
    def uploaded(cls, matrix: Sparse) -> Self:
        matrix = csr_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return cls.of(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1])

    @property
    def height(self) -> int:
        return len(self.indptr) - 1


class SparseMatrix(Matrix):
    """The transpose is stored too, because cuSPARSE's transposed product adds with atomics."""

    def __init__(self, matrix: Sparse, transpose: Sparse | None = None) -> None:
        self._matrix, self._transpose = matrix, matrix.T if transpose is None else transpose

    def matvec(self, x: Array) -> Array:
        return self._forward.times(x)

    def rmatvec(self, y: Array) -> Array:
        return self._backward.times(y)

    @cached_property
    def _forward(self) -> "Product":
        return Product(Compressed.uploaded(self._matrix))

    @cached_property
    def _backward(self) -> "Product":
        return Product(Compressed.uploaded(self._transpose))


class Product:
    """With a vector, or with a batch of them. It is set up again only when their number changes."""

    def __init__(self, matrix: Compressed) -> None:
        self._matrix = matrix
        self._prepared: _Prepared | None = None

    @library_call
    def times(self, vectors: Array) -> Array:
        shape = (*vectors.shape[:-1], self._matrix.height)
        # cuSPARSE does not promise that beta = 0 clears a NaN, which reused memory may hold.
        vectors, result = cupy.ascontiguousarray(vectors), cupy.zeros(shape)
        if not len(self._matrix.data):
            return result
        if self._prepared is None or self._prepared.shape != shape:
            kind = _WithVector if vectors.ndim == 1 else _WithBatch
            self._prepared = kind(self._matrix, vectors, result)
        self._prepared.multiply(vectors.data.ptr, result.data.ptr)
        return result


class _Prepared:
    """cuSPARSE's descriptors of ``y = A x``, and its buffer."""

    def __init__(self, A: Compressed, x: Array, y: Array) -> None:
        self.shape, index = y.shape, INDEX_TYPES[A.indices.itemsize]
        addresses = (part.data.ptr for part in (A.indptr, A.indices, A.data))
        types = (index, index, cusparse.CUSPARSE_INDEX_BASE_ZERO, DOUBLE)
        descriptor = cusparse.createCsr(A.height, A.width, len(A.data), *addresses, *types)
        self._A = owned(self, descriptor, cusparse.destroySpMat)

    def multiply(self, x: int, y: int) -> None:
        """For arrays at these addresses."""
        raise NotImplementedError


class _WithVector(_Prepared):
    def __init__(self, A: Compressed, x: Array, y: Array) -> None:
        super().__init__(A, x, y)
        self._x, self._y = (
            owned(self, cusparse.createDnVec(len(v), v.data.ptr, DOUBLE), cusparse.destroyDnVec)
            for v in (x, y)
        )
        # The second algorithm gives the same digits in every run, but some releases of cuSPARSE
        # get it wrong for a single row or column.
        is_line = min(A.height, A.width) == 1
        algorithm = cusparse.CUSPARSE_CSRMV_ALG1 if is_line else cusparse.CUSPARSE_CSRMV_ALG2
        self._operands = (AS_IT_IS, ALPHA, self._A, self._x, BETA, self._y, DOUBLE, algorithm)
        size = cusparse.spMV_bufferSize(device.get_cusparse_handle(), *self._operands)
        self._buffer = _buffer(size)

    def multiply(self, x: int, y: int) -> None:
        cusparse.dnVecSetValues(self._x, x)
        cusparse.dnVecSetValues(self._y, y)
        cusparse.spMV(device.get_cusparse_handle(), *self._operands, self._buffer.data.ptr)


class _WithBatch(_Prepared):
    """The members' vectors are the columns of a matrix."""

    def __init__(self, A: Compressed, x: Array, y: Array) -> None:
        super().__init__(A, x, y)
        self._x, self._y = (owned(self, _columns(v), cusparse.destroyDnMat) for v in (x, y))
        product = (ALPHA, self._A, self._x, BETA, self._y)
        self._operands = (AS_IT_IS, AS_IT_IS, *product, DOUBLE, cusparse.CUSPARSE_MM_ALG_DEFAULT)
        size = cusparse.spMM_bufferSize(device.get_cusparse_handle(), *self._operands)
        self._buffer = _buffer(size)

    def multiply(self, x: int, y: int) -> None:
        cusparse.dnMatSetValues(self._x, x)
        cusparse.dnMatSetValues(self._y, y)
        cusparse.spMM(device.get_cusparse_handle(), *self._operands, self._buffer.data.ptr)


def _columns(vectors: Array) -> int:
    members, length = vectors.shape
    address, order = vectors.data.ptr, cusparse.CUSPARSE_ORDER_COL
    return int(cusparse.createDnMat(length, members, length, address, DOUBLE, order))


def _buffer(size: int) -> Array:
    """An empty array would have the null address."""
    return cupy.empty(max(size, 1), dtype=np.uint8)
