"""Dense products on cuBLAS, and Cholesky factors on cuSOLVER."""

import math
from functools import cached_property

import cupy
import cupy.cublas
import cupyx.lapack

from gpuipm.arrays import Array
from gpuipm.backends.base import Matrix
from gpuipm.backends.space import Space, fused, library_call

# A sound factor gives back the diagonal of its matrix to within its order times the machine's
# precision. This is above that for any matrix that fits on a device.
DIAGONAL_MISMATCH = 1e-9
# A copy of one matrix, weighted or without its signs, is made in this many slices, one at a time.
SLICES = 4


class SharedMatrix(Matrix):
    """One matrix for all members."""

    def __init__(self, matrix: Array) -> None:
        # cuBLAS reads either order in place. Any other layout would be copied for each product.
        self._matrix = matrix if matrix.flags.f_contiguous else cupy.ascontiguousarray(matrix)

    @library_call
    def matvec(self, x: Array) -> Array:
        return x @ self._matrix.T

    @library_call
    def rmatvec(self, y: Array) -> Array:
        return y @ self._matrix


class Magnitudes(Matrix):
    """``abs(matrix)``, for one matrix."""

    def __init__(self, matrix: Array) -> None:
        self._matrix, self._slices = matrix, _slices(len(matrix))

    @library_call
    def matvec(self, x: Array) -> Array:
        parts = [SharedMatrix(abs(self._matrix[rows])).matvec(x) for rows in self._slices]
        return cupy.concatenate(parts, axis=-1)

    @library_call
    def rmatvec(self, y: Array) -> Array:
        return sum(
            SharedMatrix(abs(self._matrix[rows])).rmatvec(y[..., rows]) for rows in self._slices
        )


class StackedMatrix(Matrix):
    """A matrix for each member. CuPy would copy a stack that is not in C order for each product."""

    def __init__(self, stack: Array) -> None:
        self._is_transposed = stack.mT.flags.c_contiguous
        self._stored = stack.mT if self._is_transposed else cupy.ascontiguousarray(stack)

    @library_call
    def matvec(self, x: Array) -> Array:
        return self._from_left(x) if self._is_transposed else self._from_right(x)

    @library_call
    def rmatvec(self, y: Array) -> Array:
        return self._from_right(y) if self._is_transposed else self._from_left(y)

    def _from_left(self, vectors: Array) -> Array:
        return (vectors[..., None, :] @ self._stored)[..., 0, :]

    def _from_right(self, vectors: Array) -> Array:
        return (self._stored @ vectors[..., None])[..., 0]


class DenseCholesky:
    """``L L' = diag(diagonal) + G diag(weights) G'``; see `gpuipm.backends.base.Factorization`.

    A member whose factorization failed gets NaN from `solve`.
    """

    def __init__(self, space: Space, G: Array) -> None:
        self.space, self._G = space, G
        self._factor: Array = None

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._factor = None  # so that its memory serves the next one
        is_single = self._G.ndim == 2 and weights.ndim == 1
        M = self._lower_product(weights) if is_single else self._stacked_product(weights)
        _diagonal(M)[...] = pivots = _shifted(self.space, _diagonal(M), diagonal, perturbation)
        self._factor = L = _factored_in_place(M) if is_single else cupy.linalg.cholesky(M)
        rows = L.reshape(-1, L.shape[-1])
        squares = self.space.dot(rows, rows).reshape(pivots.shape)
        self._one_or_nan = _one_if_sound(self.space, _diagonal(L), squares, pivots)

    def solve(self, rhs: Array) -> Array:
        # The product is also the copy that potrs may overwrite.
        return self._solved(rhs * self._one_or_nan)

    def close(self) -> None:
        self._factor = None

    @library_call
    def _solved(self, rhs: Array) -> Array:
        return cupyx.lapack.potrs(self._factor, rhs, lower=True)

    def _lower_product(self, weights: Array) -> Array:
        """Half the work of a full product. With both arrays in C order, syrk copies neither."""
        roots, M = cupy.sqrt(weights), cupy.zeros((len(self._G), len(self._G)))
        for columns in _slices(len(roots)):
            part = self._G[:, columns]
            part = cupy.multiply(part, roots[columns], out=cupy.empty(part.shape))
            cupy.cublas.syrk("N", part, out=M, beta=1.0, lower=True)
        return M

    def _stacked_product(self, weights: Array) -> Array:
        return cupy.ascontiguousarray((self._G * weights[..., None, :]) @ self._transpose)

    @cached_property
    def _transpose(self) -> Array:
        return cupy.ascontiguousarray(self._G.mT)


def _factored_in_place(M: Array) -> Array:
    """The lower triangle of an M in C order. ``cupy.linalg.cholesky`` would work on a copy."""
    # To cuSOLVER, which reads by columns, that triangle is the upper one.
    matrix = (cupy.cuda.cublas.CUBLAS_FILL_MODE_UPPER, len(M), M.data.ptr, len(M))
    handle = cupy.cuda.device.get_cusolver_handle()
    size = cupy.cuda.cusolver.dpotrf_bufferSize(handle, *matrix)
    workspace, status = cupy.empty(size), cupy.empty(1, dtype=cupy.int32)
    cupy.cuda.cusolver.dpotrf(handle, *matrix, workspace.data.ptr, size, status.data.ptr)
    return M


def _diagonal(M: Array) -> Array:
    """A view that can be written to, if M is in C order."""
    size = M.shape[-1]
    return M.reshape((*M.shape[:-2], size * size))[..., :: size + 1]


def _slices(length: int) -> list[slice]:
    step = -(-length // SLICES)
    return [slice(first, first + step) for first in range(0, length, step)]


@fused
def _shifted(space: Space, pivots: Array, diagonal: Array, perturbation: Array) -> Array:
    return (pivots + diagonal) * (1.0 + perturbation)


@fused
def _one_if_sound(space: Space, roots: Array, squares: Array, pivots: Array) -> Array:
    """Else NaN. L's diagonal, the ``roots``, must be positive, and that of ``L L'`` must be M's.

    CuPy discards cuSOLVER's status for a batch, and a failed factor need not hold a NaN.
    """
    is_right = (roots > 0.0) & (abs(squares - pivots) < DIAGONAL_MISMATCH * pivots)
    return space.xp.where(space.every(is_right), 1.0, math.nan)
