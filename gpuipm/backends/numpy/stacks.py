"""Dense products and factors for the members of a batch.

NumPy's own stacked routines spend more on each small matrix than its arithmetic costs, and one
member's failure raises for all. These reuse the panel kernels of the sparse factorization.
"""

import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Matrix
from gpuipm.backends.numpy.blas import row_products
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.fused.spaces import FUSING
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine
from gpuipm.backends.numpy.memory import require_memory
from gpuipm.backends.numpy.panel import (
    BUNDLE,
    backward,
    dot,
    factor_panel,
    forward,
    four_columns,
    four_dots,
)
from gpuipm.backends.numpy.update import PADDING, scratch_for
from gpuipm.backends.space import fused

# The lower triangle is formed in blocks of this many columns, which wastes little of the upper.
BLOCK_WIDTH = 24


class StackedMatrix(Matrix):
    """A matrix for each member, or a small one that they share."""

    space = FUSING

    def __init__(self, stack: Floats) -> None:
        self._entries = np.ascontiguousarray(stack).reshape(*stack.shape[:-2], -1)
        self._rows, self._columns = stack.shape[-2:]

    @fused
    def matvec(self, x: Floats) -> Array:
        return _product((self._entries,), x, (self._rows, self._columns))

    @fused
    def rmatvec(self, y: Floats) -> Array:
        return _transposed_product((self._entries,), y, (self._columns, self._rows))


class StackedCholesky:
    """See `gpuipm.backends.base.Factorization`. G is a stack, or one matrix that all share."""

    space = FUSING

    def __init__(self, G: Floats) -> None:
        self._G = _writable(G.reshape(-1, *G.shape[-2:]))
        self._size = size = G.shape[-2]
        weighted_rows = np.empty(BLOCK_WIDTH * G.shape[-1])
        self._work = (weighted_rows, np.empty(size, np.int32), scratch_for(size))
        self._signs = np.ones(size)
        self._factors = np.empty((0, size * size))

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Floats) -> None:
        size = self._size
        if len(self._factors) != len(weights):
            require_memory(8 * len(weights) * size * size, "the dense factorization")
            padded = np.zeros(len(weights) * size * size + PADDING)
            self._factors = padded[:-PADDING].reshape(-1, size * size)
        self._pivots = np.full((len(weights), size), diagonal)
        vectors = (_writable(weights), _writable(perturbation.ravel()), self._pivots, self._signs)
        _factor(self._G, *vectors, self._factors, self._work)

    @fused
    def solve(self, rhs: Floats) -> Array:
        return _solve((self._factors, self._pivots), rhs, (self._size, self._size))

    def close(self) -> None:
        self._factors = self._factors[:0].copy()


def _writable(array: Floats) -> Floats:
    """Contiguous and not read-only, since any other kind of array would be compiled for anew."""
    return array if array.flags.carray else array.copy()


@routine(float)
def _product(entries: Array, operand: Array, result: Array) -> None:
    rows, columns = len(result), len(operand)
    A, x, y, bundled = at(entries, 0), at(operand, 0), at(result, 0), rows - rows % BUNDLE
    for i in range(0, bundled, BUNDLE):
        y[i], y[i + 1], y[i + 2], y[i + 3] = four_dots(four_columns(A, columns, i), x, 0, columns)
    for i in range(bundled, rows):
        y[i] = dot(at(A, i * columns), x, 0, columns)


@routine(float)
def _transposed_product(entries: Array, operand: Array, result: Array) -> None:
    rows, columns = len(operand), len(result)
    A, x, y, bundled = at(entries, 0), at(result, 0), at(operand, 0), rows - rows % BUNDLE
    for j in range(columns):
        x[j] = 0.0
    for i in range(0, bundled, BUNDLE):
        a, b, c, d = four_columns(A, columns, i)
        ya, yb, yc, yd = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(columns):
            x[j] += a[j] * ya + b[j] * yb + c[j] * yc + d[j] * yd
    for i in range(bundled, rows):
        row, known = at(A, i * columns), y[i]
        for j in range(columns):
            x[j] += row[j] * known


@kernel
def _factor(
    G: Array,
    weights: Array,
    perturbations: Array,
    pivots: Array,
    signs: Array,
    factors: Array,
    work: tuple[Array, Array, Array],
) -> None:
    """On entry ``pivots`` holds what is to be added to the diagonal."""
    size, weighted, places, scratch = len(signs), at(work[0], 0), at(work[1], 0), at(work[2], 0)
    for member in range(len(factors)):
        block, diagonal = at(factors[member], 0), at(pivots[member], 0)
        _form(G[member % len(G)], at(weights[member], 0), block, weighted)
        for j in range(size):
            total = block[j * size + j] + diagonal[j]
            block[j * size + j] = diagonal[j] = total + perturbations[member] * total
        factor_panel(block, (size, size), diagonal, at(signs, 0), places, scratch)


@subroutine
def _form(G: Array, weights: Pointer, block: Pointer, weighted: Pointer) -> None:
    """The lower triangle of ``G diag(weights) G'``, column-major."""
    size, length = G.shape
    for first in range(0, size, BLOCK_WIDTH):
        width, rows = min(BLOCK_WIDTH, size - first), at(G, first * length)
        for i in range(width):
            for k in range(length):
                weighted[i * length + k] = rows[i * length + k] * weights[k]
        corner = at(block, first * size + first)
        row_products((size - first, width, length), rows, weighted, corner, size)


@routine(float, float)
def _solve(factor: Array, pivots: Array, rhs: Array, solution: Array) -> None:
    size, L, D, b, x = len(rhs), at(factor, 0), at(pivots, 0), at(rhs, 0), at(solution, 0)
    for i in range(size):
        x[i] = b[i]
    forward(L, size, size, x)
    for i in range(size):
        x[i] /= D[i]
    backward(L, size, size, x)
