"""Dense products on cuBLAS, and Cholesky factors on cuSOLVER."""

import math
import operator
from functools import cached_property, reduce
from itertools import product

import cupy
import cupy.cublas
import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.base import Matrix
from gpuipm.backends.cupy.cholesky import BlockCholesky, are_batched, diagonal_of, is_sound
from gpuipm.backends.space import Space, fused, library_call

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
        self.space, self._G, self._order = space, G, G.shape[-2]
        self._cholesky: BlockCholesky | None = None

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self.close()  # so that its memory serves the next one
        is_batched = are_batched(math.prod(weights.shape[:-1]), self._order)
        M = self._batched_products(weights) if is_batched else self._upper_products(weights)
        pivots = diagonal_of(M)
        pivots[...] = _shifted(self.space, pivots, diagonal, perturbation)
        self._cholesky = cholesky = BlockCholesky(M, self._order)
        verdicts = (
            is_sound(self.space, cholesky.potrf(span), pivots[..., span], 0.0)
            for span in cholesky.blocks()
        )
        self._is_sound = reduce(operator.and_, verdicts)

    def solve(self, rhs: Array) -> Array:
        # This is also the copy that may be overwritten.
        return self._solved(self.space.xp.where(self._is_sound, rhs, math.nan))

    def close(self) -> None:
        self._cholesky = None

    @library_call
    def _solved(self, rhs: Array) -> Array:
        assert self._cholesky is not None
        return self._cholesky.solve(rhs)

    def _upper_products(self, weights: Array) -> Array:
        """Half the work of full products. With both arrays in C order, syrk copies neither."""
        roots, batch = cupy.sqrt(weights), weights.shape[:-1]
        M = cupy.zeros((*batch, self._order, self._order))
        for member, columns in product(np.ndindex(batch), _slices(roots.shape[-1])):
            part = (self._G[member] if self._G.ndim == 3 else self._G)[:, columns]
            part = cupy.multiply(part, roots[member][columns], out=cupy.empty(part.shape))
            cupy.cublas.syrk("N", part, out=M[member], beta=1.0, lower=False)
        return M

    def _batched_products(self, weights: Array) -> Array:
        return cupy.ascontiguousarray((self._G * weights[..., None, :]) @ self._transpose)

    @cached_property
    def _transpose(self) -> Array:
        return cupy.ascontiguousarray(self._G.mT)


def _slices(length: int) -> list[slice]:
    step = -(-length // SLICES)
    return [slice(first, first + step) for first in range(0, length, step)]


@fused
def _shifted(space: Space, pivots: Array, diagonal: Array, perturbation: Array) -> Array:
    return (pivots + diagonal) * (1.0 + perturbation)
