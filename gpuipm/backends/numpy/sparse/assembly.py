"""Form ``M = diag(diagonal) + G diag(weights) G' + coupling`` directly in the factor's panels.

Each entry off the diagonal is a sum of constants times weights. A list of those terms is the
quickest way to it. Where the list would be too long, they are multiplied out anew each time.
"""

from typing import NamedTuple, Self

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, kernel, prefetch, row_of, subroutine
from gpuipm.backends.numpy.sparse.graph import Compressed
from gpuipm.backends.numpy.sparse.symbolic import Layout
from gpuipm.backends.numpy.sparse.tree import Tree

# G's terms are listed if that takes at most 4 MB, or little more than the arrays that it replaces.
FEW_TERMS = 2**18
TERMS_PER_NONZERO = 2
# The columns of a row lie all over the memory. They are asked for this many entries ahead.
LOOKAHEAD = 6

# Adds ``coefficient * weights[source]`` at a position in its panel. The last weight is always 1.
TERM = np.dtype([("position", np.uint32), ("source", np.uint32), ("coefficient", np.float64)])


class Products(NamedTuple):
    """G, arranged so that only the lower triangle of its product is ever computed."""

    row_starts: Array
    row_indices: Array
    depths: Array  # how far down in its column each of those entries is
    columns: Compressed  # with the factor's row numbers, sorted in each column


class Assembly(NamedTuple):
    """The constant parts of M, and the order that turns its rows into those of the factor."""

    order: Array
    terms: Array
    term_starts: Array  # of each panel
    unlisted: Products  # empty if all are among the terms


class Inputs(NamedTuple):
    """Each has a row or an entry for each member."""

    diagonal: Array
    weights: Array
    perturbation: Array

    @classmethod
    def of(cls, members: int, diagonal: Array, weights: Array, perturbation: Array) -> Self:
        """The weights get a 1 at their end."""
        lengths = (diagonal.shape[-1], weights.shape[-1] + 1, 1)
        own = cls(*[np.empty((members, length)) for length in lengths])
        own.diagonal[:], own.perturbation[:] = diagonal, perturbation
        own.weights[:, :-1], own.weights[:, -1] = weights, 1.0
        return own


def assembly_of(
    tree: Tree, layout: Layout, rows: Compressed, column_starts: Array, coupling: Compressed
) -> Assembly:
    columns = Compressed(column_starts, np.empty_like(rows.indices), np.empty_like(rows.values))
    products = Products(rows.starts, rows.indices, np.empty_like(rows.indices), columns)
    count = _sort_columns(tree.order, rows.values, products, np.zeros_like(column_starts))
    is_listed = count <= max(FEW_TERMS, TERMS_PER_NONZERO * len(rows.indices))
    no_starts, no_indices = np.empty(0, np.int64), np.empty(0, np.int32)
    none = Products(
        no_starts, no_indices, no_indices, Compressed(no_starts, no_indices, np.empty(0))
    )

    terms = np.empty(count * is_listed + len(coupling.indices) // 2, TERM)
    starts = np.zeros(len(layout.panels) + 1, np.int64)
    assembly = Assembly(tree.order, terms, starts, none if is_listed else products)
    listed, one = products if is_listed else none, len(column_starts) - 1
    _list_terms(assembly, layout, listed, coupling, one, tree.place, np.empty_like(tree.place))
    return assembly


@kernel
def _sort_columns(order: Array, values: Array, G: Products, lengths: Array) -> int:
    """Fill in the columns and depths. Returns the number of terms in the lower triangle."""
    count = 0
    for row, node in enumerate(order):
        for k in range(G.row_starts[node], G.row_starts[node + 1]):
            column = np.uint32(G.row_indices[k])
            G.depths[k] = lengths[column]
            entry = G.columns.starts[column] + lengths[column]
            G.columns.indices[entry], G.columns.values[entry] = row, values[k]
            lengths[column] += 1
            count += lengths[column]
    return count


@kernel
def _list_terms(
    assembly: Assembly,
    layout: Layout,
    G: Products,
    coupling: Compressed,
    one: int,
    place: Array,
    positions: Array,
) -> None:
    position, count = at(positions, 0), 0
    members, values = at(G.columns.indices, 0), at(G.columns.values, 0)
    for index, panel in enumerate(layout.panels):
        locate_rows(layout, panel, position)
        for j in range(panel.width):
            node, column = assembly.order[panel.first + j], j * panel.height
            first, stop = _row(G, node)
            for k in range(first, stop):
                source, own, end = _rest_of_column(G, k)
                for entry in range(own, end):
                    term = assembly.terms[count]
                    term.position, term.source = column + position[members[entry]], source
                    term.coefficient = values[own] * values[entry]
                    count += 1
            for k in range(coupling.starts[node], coupling.starts[node + 1]):
                row = place[coupling.indices[k]]
                if row > panel.first + j:
                    term = assembly.terms[count]
                    term.position, term.source = column + position[row], one
                    term.coefficient = coupling.values[k]
                    count += 1
        assembly.term_starts[index + 1] = count


@subroutine
def locate_rows(layout: Layout, panel: Array, position: Pointer) -> None:
    """Note the position within this panel of each of its rows."""
    rows = at(layout.rows, panel.rows)
    for i in range(panel.height):
        position[rows[i]] = i


@subroutine
def assemble(
    assembly: Assembly,
    inputs: Inputs,
    member: int,
    index: int,
    panel: Array,
    position: Pointer,
    block: Pointer,
) -> None:
    """Write the columns of M that belong to the panel with this index into ``block``."""
    weights, added = row_of(inputs.weights, member), row_of(inputs.diagonal, member)
    perturbation = at(inputs.perturbation, member)[0]
    for i in range(panel.width * panel.height):
        block[i] = 0.0
    for k in range(assembly.term_starts[index], assembly.term_starts[index + 1]):
        term = assembly.terms[np.uint64(k)]
        block[term.position] += term.coefficient * weights[term.source]
    for j in range(panel.width):
        column, node = at(block, j * panel.height), assembly.order[panel.first + j]
        _multiply_out(assembly.unlisted, node, weights, position, column)
        diagonal = column[j] + added[node]
        column[j] = diagonal + perturbation * diagonal


@subroutine
def _multiply_out(
    G: Products, node: int, weights: Pointer, position: Pointer, column: Pointer
) -> None:
    members, values = at(G.columns.indices, 0), at(G.columns.values, 0)
    first, stop = _row(G, node)
    for k in range(first, stop):
        _prefetch_columns(
            G, min(k + LOOKAHEAD, stop - 1), min(k + 2 * LOOKAHEAD, stop - 1), weights
        )
        source, own, end = _rest_of_column(G, k)
        multiplier = values[own] * weights[source]
        for entry in range(own, end):
            column[position[members[entry]]] += multiplier * values[entry]


@subroutine
def _prefetch_columns(G: Products, soon: int, later: int, weights: Pointer) -> None:
    prefetch(at(G.columns.starts, at(G.row_indices, later)[0]))
    source, own, _ = _rest_of_column(G, soon)
    prefetch(at(weights, source))
    prefetch(at(G.columns.indices, own))
    prefetch(at(G.columns.values, own))


@subroutine
def _row(G: Products, node: int) -> tuple[int, int]:
    return (G.row_starts[node], G.row_starts[node + 1]) if len(G.row_starts) else (0, 0)


@subroutine
def _rest_of_column(G: Products, k: int) -> tuple[int, int, int]:
    """For an entry of a row: its column, and that column's entries from this one on."""
    column = at(G.row_indices, k)[0]
    starts = at(G.columns.starts, column)
    return column, starts[0] + at(G.depths, k)[0], starts[1]
