"""A small factor, made entry by entry. Panels would take longer to set up than its arithmetic.

Assembly, elimination and both substitutions are lists of *products*, each of which stands for
``result[target] -= left[i] * right[j]``. The entries of L are numbered column by column, and the
first of each column holds 1 / D.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpuipm.arrays import Array, Floats, Indices
from gpuipm.backends.base import Cost, SparseStructure
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.fused.spaces import FUSING
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine
from gpuipm.backends.numpy.plain.dense import HUGE_PIVOT, TINY_PIVOT
from gpuipm.backends.numpy.sparse.assembly import diagonal_of_M
from gpuipm.backends.numpy.sparse.graph import Compressed, Graph, compressed, coupling_of
from gpuipm.backends.numpy.sparse.supernodes import owners_of, rows_of_columns
from gpuipm.backends.numpy.sparse.tree import Tree
from gpuipm.backends.space import fused

# With more products in assembly and elimination, panels are quicker, and take less memory.
MOST_PRODUCTS = 25_000
INDEX = np.uint32
TARGET, LEFT, RIGHT, WORDS = range(4)  # of a product


def is_small(tree: Tree, column_lengths: Indices) -> bool:
    """For a G whose columns have these lengths."""
    lengths = column_lengths.astype(float)
    return bool(tree.cost.flops + lengths @ lengths <= 2 * MOST_PRODUCTS)


class _Pattern(NamedTuple):
    """Of L, with its diagonal."""

    starts: Array
    rows: Array


class _Assembly(NamedTuple):
    constants: Floats  # for each entry of L, that of the coupling
    products: Array  # of a coefficient and a weight
    coefficients: Floats


class _Elimination(NamedTuple):
    starts: Array
    products: Array  # of an entry of L and one of L D, column by column
    product_starts: Array
    signs: Floats  # of the pivots, known beforehand in a quasi-definite matrix


class _Substitution(NamedTuple):
    pivots: Array  # the entry that holds the pivot of each row of M
    forward: Array  # products of an entry of L and an unknown, in the order of M
    backward: Array


@dataclass(frozen=True)
class SimplicialSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`."""

    tree: Tree
    pattern: _Pattern
    G: Compressed
    assembly: _Assembly
    elimination: _Elimination
    substitution: _Substitution

    @classmethod
    def of(
        cls, graph: Graph, tree: Tree, G: Compressed, coupling: Compressed, signs: Floats
    ) -> Self:
        starts = np.zeros(graph.size + 1, np.int64)
        np.cumsum(tree.counts, out=starts[1:])
        pattern = _Pattern(starts, rows_of_columns(graph, tree, starts))
        assembly = _assembly_of(tree, pattern, G, coupling)
        return cls(tree, pattern, G, assembly, *_steps_of(tree, pattern, signs))

    @property
    def cost(self) -> Cost:
        return self.tree.cost

    def factorization(self, threads: int) -> "SimplicialLDL":
        return SimplicialLDL(self)

    def with_values(self, structure: SparseStructure) -> Self:
        G = compressed(structure.G)
        assembly = _assembly_of(self.tree, self.pattern, G, coupling_of(structure))
        return replace(self, G=G, assembly=assembly)

    def close(self) -> None:
        """Each factorization has memory of its own."""


class SimplicialLDL:
    """See `gpuipm.backends.base.Factorization`."""

    space = FUSING

    def __init__(self, factor: SimplicialSymbolicFactor) -> None:
        self._factor, self._substitution = factor, factor.substitution
        self._size, self._entries = len(factor.tree.order), len(factor.pattern.rows)
        self.close()

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Array) -> None:
        self.close()  # so that the new values can take the memory of the old
        self._values = self._factored(diagonal, weights, perturbation)

    @fused
    def solve(self, rhs: Floats) -> Array:
        return _substitute((*self._substitution, self._values), rhs, (self._size, self._size))

    def close(self) -> None:
        self._values = None

    @fused
    def _factored(self, diagonal: Floats, weights: Floats, perturbation: Array) -> Array:
        factor, entries, order = self._factor, self._entries, self._factor.tree.order
        pivots = diagonal_of_M(self.space, factor.G, order, diagonal, weights, perturbation)
        M = _assemble(factor.assembly, weights, (entries, weights.shape[-1]))
        return _eliminate((*factor.elimination, pivots), M, (entries, entries))


def _assembly_of(tree: Tree, pattern: _Pattern, G: Compressed, coupling: Compressed) -> _Assembly:
    """Each two entries in a column of G make one product."""
    size = len(tree.order)
    rows = tree.place.repeat(G.starts[1:] - G.starts[:-1])
    by_column = np.argsort(G.indices * np.int64(size) + rows)
    columns, values = G.indices[by_column], G.values[by_column]
    partners = np.arange(1, len(rows) + 1), columns.searchsorted(columns, "right")
    products = _products_of(pattern, rows[by_column], *partners)
    coefficients = -values[products[:, LEFT]] * values[products[:, RIGHT]]
    products[:, LEFT], products[:, RIGHT] = np.arange(len(products)), columns[products[:, RIGHT]]
    return _Assembly(_constants_of(tree, pattern, coupling), products.ravel(), coefficients)


def _constants_of(tree: Tree, pattern: _Pattern, coupling: Compressed) -> Floats:
    constants, size = np.zeros(len(pattern.rows)), np.int64(len(tree.order))
    if len(coupling.values):
        rows, columns = tree.place[coupling.indices], tree.place.repeat(np.diff(coupling.starts))
        keys = np.minimum(rows, columns) * size + np.maximum(rows, columns)
        entries = owners_of(tree.counts) * size + pattern.rows
        constants[entries.searchsorted(keys)] = coupling.values
    return constants


def _steps_of(tree: Tree, pattern: _Pattern, signs: Floats) -> tuple[_Elimination, _Substitution]:
    """Each entry below the diagonal makes a product with itself, and with each further down."""
    (starts, rows), columns = pattern, owners_of(tree.counts)
    entries, below = np.arange(len(rows)), (rows != columns).nonzero()[0]
    stops = np.where(rows != columns, starts[columns + 1], entries)
    products = _products_of(pattern, rows, entries, stops)
    product_starts = products[:, LEFT].searchsorted(starts.astype(INDEX))

    forward = np.empty((len(below), WORDS), INDEX)
    forward.T[:] = tree.order[rows[below]], below, tree.order[columns[below]]
    # Row by row, so that a product seldom waits for the one before it.
    backward = forward[np.argsort(-rows[below], kind="stable"), ::-1]
    return (
        _Elimination(starts, products.ravel(), product_starts, signs),
        _Substitution(starts[tree.place], forward.ravel(), backward.ravel()),
    )


def _products_of(pattern: _Pattern, rows: Array, firsts: Indices, stops: Indices) -> Array:
    """Of each entry k with its partners, from ``firsts[k]`` to ``stops[k]``, whose rows ascend."""
    products = np.empty(((stops - firsts).sum(), WORDS), INDEX)
    _list_products(*pattern, rows, firsts, stops, products)
    return products


@kernel
def _list_products(
    starts: Array, pattern: Array, rows: Array, firsts: Array, stops: Array, products: Array
) -> None:
    product, row, row_of_L = at(products, 0), at(rows, 0), at(pattern, 0)
    for left in range(len(rows)):
        target = starts[row[left]]
        for right in range(firsts[left], stops[left]):
            while row_of_L[target] != row[right]:
                target += 1
            product[TARGET], product[LEFT], product[RIGHT] = target, left, right
            product = at(product, WORDS)


@subroutine
def _subtract(products: Pointer, count: int, result: Pointer, one: Pointer, other: Pointer) -> None:
    for k in range(count):
        product = at(products, WORDS * k)
        result[product[TARGET]] -= one[product[LEFT]] * other[product[RIGHT]]


@routine(float, INDEX, float)
def _assemble(
    constants: Array, products: Array, coefficients: Array, weights: Array, result: Array
) -> None:
    """M below its diagonal."""
    M, constant = at(result, 0), at(constants, 0)
    for k in range(len(result)):
        M[k] = constant[k]
    _subtract(at(products, 0), len(coefficients), M, at(coefficients, 0), at(weights, 0))


@routine(np.int64, INDEX, np.int64, float, float)
def _eliminate(
    starts: Array,
    products: Array,
    product_starts: Array,
    signs: Array,
    diagonal: Array,
    assembled: Array,
    result: Array,
) -> None:
    """It turns what is ``assembled`` into L D."""
    M, L = at(assembled, 0), at(result, 0)
    for k in range(len(diagonal)):
        M[starts[k]] = diagonal[k]
    for k in range(len(diagonal)):
        pivot, first = M[starts[k]], product_starts[k]
        is_tiny = pivot * signs[k] <= TINY_PIVOT * abs(diagonal[k])
        inverse = L[starts[k]] = 1.0 / (signs[k] * HUGE_PIVOT if is_tiny else pivot)
        for entry in range(starts[k] + 1, starts[k + 1]):
            L[entry] = M[entry] * inverse
        _subtract(at(products, WORDS * first), product_starts[k + 1] - first, M, L, M)


@routine(np.int64, INDEX, INDEX, float)
def _substitute(
    pivots: Array, forward: Array, backward: Array, values: Array, rhs: Array, solution: Array
) -> None:
    L, b, x, count = at(values, 0), at(rhs, 0), at(solution, 0), len(values) - len(rhs)
    for i in range(len(rhs)):
        x[i] = b[i]
    _subtract(at(forward, 0), count, x, L, x)
    for i in range(len(rhs)):
        x[i] *= L[pivots[i]]
    _subtract(at(backward, 0), count, x, L, x)
