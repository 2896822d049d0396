"""Group the columns of L into supernodes: runs of columns that are stored with the same rows.

Storing some zeros makes them wider. A supernode is merged into its parent, as Ashcraft and Grimes
(1989) propose, and with its siblings. A dense block beside an identity gives thousands of those,
each of one column, whose updates of rank one would otherwise run at the speed of memory.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Indices
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine
from gpuipm.backends.numpy.sparse.graph import Graph
from gpuipm.backends.numpy.sparse.tree import NONE, Tree

# What merging two supernodes saves and costs, in flops at dgemm's speed: the steps for a panel,
# scattering an entry of its update, and carrying a stored zero through an iteration's solves.
PANEL_WORK = 1e4
SCATTER_WORK = 25.0
ZERO_WORK = 100.0
# Siblings are mostly tiny and very many. At the full saving, their zeros would swell the factor.
SIBLING_PANEL_WORK = 2e3


class Supernodes(NamedTuple):
    firsts: Array  # the first column of each, and then the number of columns
    heights: Array
    rows: Array  # those of each in turn: its own columns, and then the rows below them


def supernodes_of(graph: Graph, tree: Tree) -> Supernodes:
    firsts = np.empty(graph.size + 1, np.int64)
    firsts = firsts[: _find_supernodes(tree, firsts, np.empty(graph.size)) + 1]
    widths = np.diff(firsts)
    heights, owners = widths + tree.counts[firsts[1:] - 1] - 1, owners_of(widths)
    rows = np.empty(heights.sum(), np.int32)
    _find_rows(graph, tree, firsts, owners, np.cumsum(heights) - heights, rows)
    count = _merge_siblings(firsts, heights, rows, owners, np.empty((2, graph.size), np.int32))
    return Supernodes(firsts[: count + 1], heights[:count], rows[: heights[:count].sum()].copy())


def rows_of_columns(graph: Graph, tree: Tree, starts: Indices) -> Array:
    """Those of each column of L in turn, as if no two formed a supernode."""
    rows, columns = np.empty(starts[-1], np.int32), np.arange(graph.size + 1)
    _find_rows(graph, tree, columns, columns.astype(np.int32), starts.copy(), rows)
    return rows


def owners_of(lengths: Indices) -> Indices:
    """For runs of these lengths, the number of the run that each place is in."""
    return np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)


@kernel
def _find_supernodes(tree: Tree, firsts: Array, stored_zeros: Array) -> int:
    """Fill in each supernode's first column, and return their number."""
    size, count, end = len(tree.order), 0, 0
    while end < size:
        first, end, zeros = end, end + 1, 0.0
        while end < size and _continues(tree, end):
            end += 1
        while count > 0 and NONE < tree.parent[first - 1] < end:
            width, below = first - firsts[count - 1], tree.counts[first - 1] - 1
            height = end - first + tree.counts[end - 1] - 1
            # The child's earlier zeros count too, or a chain would merge one column at a time
            # far beyond the best width.
            childs_zeros = stored_zeros[count - 1] + float(width) * (height - below)
            cost = childs_zeros * (width + below + height + ZERO_WORK)
            if cost > PANEL_WORK + SCATTER_WORK * below * below / 2:
                break
            count -= 1
            first, zeros = firsts[count], zeros + childs_zeros
        firsts[count], stored_zeros[count] = first, zeros
        count += 1
    firsts[count] = size
    return count


@subroutine
def _continues(tree: Tree, column: int) -> bool:
    """Whether a column has exactly the rows of the one before it."""
    is_parent = tree.parent[column - 1] == column
    return bool(is_parent and tree.counts[column - 1] == tree.counts[column] + 1)


@kernel
def _find_rows(
    graph: Graph, tree: Tree, firsts: Array, owners: Array, ends: Array, rows: Array
) -> None:
    """Append each row to the supernodes on the paths from its entries up to its own."""
    owner, place, end = at(owners, 0), at(tree.place, 0), at(ends, 0)
    for row in range(len(tree.order)):
        rows[end[owner[row]]] = row
        end[owner[row]] += 1
        node = tree.order[row]
        for k in range(graph.starts[node], graph.starts[node + 1]):
            column = place[graph.neighbours[k]]
            while column < row and rows[end[owner[column]] - 1] != row:
                supernode = owner[column]
                rows[end[supernode]] = row
                end[supernode] += 1
                column = tree.parent[firsts[supernode + 1] - 1]


@kernel
def _merge_siblings(firsts: Array, heights: Array, rows: Array, owners: Array, work: Array) -> int:
    """In place, since a merged list of rows is shorter than its parts. Returns their number."""
    below, union = at(work[0], 0), at(work[1], 0)
    count = read = written = current = 0
    while current < len(heights):
        first, merged, length, zeros = firsts[current], 0, 0, 0.0
        while current < len(heights):
            width = firsts[current + 1] - firsts[current]
            own, own_length = at(rows, read + width), heights[current] - width
            if merged and not (length and own_length and owners[below[0]] == owners[own[0]]):
                break
            united = _unite(below, length, own, own_length, union)
            zeros += float(merged) * (width + united - length) + width * (united - own_length)
            if merged and not _is_worth_merging(zeros, merged, (length, own_length, united)):
                break
            below, union, length = union, below, united
            read, merged, current = read + heights[current], merged + width, current + 1
        for i in range(merged + length):
            rows[written + i] = first + i if i < merged else below[i - merged]
        firsts[count], heights[count] = first, merged + length
        written, count = written + merged + length, count + 1
    firsts[count] = len(owners)
    return count


@subroutine
def _is_worth_merging(zeros: float, width: int, rows_below: tuple[int, int, int]) -> bool:
    """``rows_below`` counts those of the two siblings, and of their union."""
    one, other, united = rows_below
    saved = SCATTER_WORK * (one * one + other * other - united * united) / 2
    return zeros * (width + 2 * united + ZERO_WORK) <= SIBLING_PANEL_WORK + saved


@subroutine
def _unite(a: Pointer, a_length: int, b: Pointer, b_length: int, union: Pointer) -> int:
    """Of two ascending lists. Returns its length."""
    i = j = length = 0
    while i < a_length or j < b_length:
        takes_a = j == b_length or (i < a_length and a[i] <= b[j])
        least = union[length] = a[i] if takes_a else b[j]
        i, j, length = i + takes_a, j + (j < b_length and b[j] == least), length + 1
    return length
