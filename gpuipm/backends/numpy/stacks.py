"""Dense products and factors for the members of a batch.

NumPy's own stacked routines spend more on each small matrix than its arithmetic costs, and one
member's failure raises for all. These reuse the panel kernels of the sparse factorization.
"""

import math

import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Matrix
from gpuipm.backends.numpy.blas import row_products
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.fused.spaces import FUSING
from gpuipm.backends.numpy.jit import Pointer, at, kernel, row_of, subroutine, vectorised_subroutine
from gpuipm.backends.numpy.lanes import LANES
from gpuipm.backends.numpy.memory import require_memory
from gpuipm.backends.numpy.panel import (
    Block,
    Workspace,
    empty_block,
    factor_panel,
    padding_for,
    store_panel,
    workspace_for,
)
from gpuipm.backends.numpy.substitution import Panel, backward, forward
from gpuipm.backends.space import fused

# The lower triangle is formed this many rows at a time, which wastes little of the upper.
ROWS_TOGETHER = 24
# This many rows of a matrix share each pass over a vector.
BUNDLE = 4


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
        self._work = workspace_for(size, size, is_updated=False)
        self._weighted = np.empty(ROWS_TOGETHER * G.shape[-1])
        self._signs, self._rows = np.ones(size), np.arange(size, dtype=np.int32)
        self._factors = np.empty((0, size * size + padding_for(size)))
        self._length = 2 * (size + LANES)  # of a solution, and then its scratch memory

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Floats) -> None:
        if len(self._factors) != len(weights):
            shape = (len(weights), self._factors.shape[1])
            require_memory(8 * math.prod(shape), "the dense factorization")
            self._factors = np.zeros(shape)
        pivots = np.full((len(weights), self._size), diagonal)
        vectors = (_writable(weights), _writable(perturbation.ravel()), pivots, self._signs)
        _factor(self._G, *vectors, self._factors, self._weighted, self._work)

    @fused
    def solve(self, rhs: Floats) -> Array:
        parts = (self._factors, self._rows)
        return _solve(parts, rhs, (self._length, self._size))[..., : self._size]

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
        y[i], y[i + 1], y[i + 2], y[i + 3] = _four_dots(_four_rows(A, columns, i), x, columns)
    for i in range(bundled, rows):
        y[i] = _dot(at(A, i * columns), x, columns)


@routine(float)
def _transposed_product(entries: Array, operand: Array, result: Array) -> None:
    _sum_rows(at(entries, 0), len(operand), len(result), at(operand, 0), at(result, 0))


@vectorised_subroutine
def _sum_rows(A: Pointer, rows: int, columns: int, y: Pointer, x: Pointer) -> None:
    """``x = A'y``"""
    bundled = rows - rows % BUNDLE
    for j in range(columns):
        x[j] = 0.0
    for i in range(0, bundled, BUNDLE):
        a, b, c, d = _four_rows(A, columns, i)
        ya, yb, yc, yd = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(columns):
            x[j] += a[j] * ya + b[j] * yb + c[j] * yc + d[j] * yd
    for i in range(bundled, rows):
        row, known = at(A, i * columns), y[i]
        for j in range(columns):
            x[j] += row[j] * known


@subroutine
def _four_rows(A: Pointer, length: int, i: int) -> tuple[Pointer, Pointer, Pointer, Pointer]:
    first = at(A, i * length)
    return first, at(first, length), at(first, 2 * length), at(first, 3 * length)


@vectorised_subroutine
def _dot(a: Pointer, x: Pointer, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += a[j] * x[j]
    return total


@vectorised_subroutine
def _four_dots(rows: tuple[Pointer, ...], x: Pointer, length: int) -> tuple[float, ...]:
    a, b, c, d = rows
    sum_a = sum_b = sum_c = sum_d = 0.0
    for j in range(length):
        sum_a += a[j] * x[j]
        sum_b += b[j] * x[j]
        sum_c += c[j] * x[j]
        sum_d += d[j] * x[j]
    return sum_a, sum_b, sum_c, sum_d


@kernel
def _factor(
    G: Array,
    weights: Array,
    perturbations: Array,
    pivots: Array,
    signs: Array,
    factors: Array,
    weighted: Array,
    work: Workspace,
) -> None:
    """On entry ``pivots`` holds what is to be added to the diagonal."""
    for member in range(len(factors)):
        block, diagonal = empty_block(work, len(signs), len(signs)), row_of(pivots, member)
        _form(G[member % len(G)], row_of(weights, member), block, at(weighted, 0))
        for j in range(len(signs)):
            entry = at(block.entries, j * block.stride + j)
            total = entry[0] + diagonal[j]
            entry[0] = diagonal[j] = total + perturbations[member] * total
        factor_panel(block, diagonal, at(signs, 0), work)
        store_panel(block, row_of(factors, member))


@vectorised_subroutine
def _form(G: Array, weights: Pointer, block: Block, weighted: Pointer) -> None:
    """The lower triangle of ``G diag(weights) G'``."""
    size, length = G.shape
    for first in range(0, size, ROWS_TOGETHER):
        count, rows = min(ROWS_TOGETHER, size - first), at(G, first * length)
        for i in range(count):
            for k in range(length):
                weighted[i * length + k] = rows[i * length + k] * weights[k]
        part = at(block.entries, first * block.stride)
        row_products((first + count, count, length), at(G, 0), weighted, part, block.stride)


@routine(float, np.int32)
def _solve(factor: Array, rows: Array, rhs: Array, solution: Array) -> None:
    size, b, x = len(rhs), at(rhs, 0), at(solution, 0)
    panel, y = Panel(at(factor, 0), size, size, at(rows, 0)), at(x, size + LANES)
    for i in range(size):
        x[i] = b[i]
    forward(panel, x, y)
    backward(panel, x, y)
