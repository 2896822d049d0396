"""Form ``M = diag(diagonal) + G diag(weights) G' + coupling``, one panel at a time.

An entry ``g_ij`` adds ``weights[j] g_ij`` times its *tail*, the entries below it in column j of G,
to column i of M. Each panel has a list of its tails, sorted by length: the processor can then
predict their loops, and fetch several at once.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, kernel, prefetch, subroutine
from gpuipm.backends.numpy.panel import Block
from gpuipm.backends.numpy.products import weighted_squares
from gpuipm.backends.numpy.sparse.graph import Compressed
from gpuipm.backends.numpy.sparse.symbolic import Layout
from gpuipm.backends.numpy.sparse.tree import NONE, Tree
from gpuipm.backends.space import Space, fused

# The tail of an entry of `Assembly.values`, which is in that column of G.
TAIL = np.dtype([(name, np.uint32) for name in ("entry", "length", "column")])
# Tails of this length and more are not sorted. A loop so long can afford to be mispredicted.
LONG_TAIL = 16
# The tails lie all over the memory. They are asked for this many ahead.
LOOKAHEAD = 12


class Assembly(NamedTuple):
    """The constant parts of M below its diagonal."""

    order: Array  # the row of M that each row of the factor is
    rows: Array  # G's entries, column by column; the columns in the order of their first rows
    values: Array
    tails: Array
    tail_starts: Array  # of each panel
    coupling: Compressed  # its lower triangle, by columns


def assembly_of(
    tree: Tree, layout: Layout, G: Compressed, column_lengths: Array, coupling: Compressed
) -> Assembly:
    entries, coupled = len(G.indices), len(coupling.indices) // 2
    if entries > np.iinfo(TAIL["entry"]).max:
        raise MemoryError(f"the sparse factorization cannot number {entries:,} nonzeros")
    assembly = Assembly(
        order=tree.order,
        rows=np.empty(entries, np.int32),
        values=np.empty(entries),
        tails=np.zeros(entries - np.count_nonzero(column_lengths) + LOOKAHEAD, TAIL),
        tail_starts=np.zeros(len(layout.panels) + 1, np.int64),
        coupling=Compressed(
            np.zeros_like(G.starts), np.empty(coupled, np.int32), np.empty(coupled)
        ),
    )
    ends, unsorted = np.full(len(column_lengths), NONE), np.empty_like(assembly.tails)
    counts = np.empty(LONG_TAIL + 2, np.int64)
    _list_tails(assembly, G, layout.panels, column_lengths.astype(np.int64), ends, unsorted, counts)
    if coupled:
        _take_lower_triangle(coupling, tree, assembly.coupling)
    return assembly


@fused
def diagonal_of_M(
    space: Space, G: Compressed, order: Array, diagonal: Array, weights: Array, perturbation: Array
) -> Array:
    """In the factor's order."""
    total = weighted_squares(G, weights, (order.shape[-1], weights.shape[-1])) + diagonal
    return space.xp.take(total + perturbation * total, order, axis=-1)


@kernel
def _list_tails(
    assembly: Assembly,
    G: Compressed,
    panels: Array,
    lengths: Array,
    ends: Array,
    unsorted: Array,
    counts: Array,
) -> None:
    """Also fills in the rows and values. ``lengths`` counts down the entries still to come."""
    left, end, used = at(lengths, 0), at(ends, 0), 0
    for index, panel in enumerate(panels):
        count = 0
        for row in range(panel.first, panel.first + panel.width):
            for k in range(G.starts[assembly.order[row]], G.starts[assembly.order[row] + 1]):
                column = G.indices[k]
                if end[column] == NONE:
                    end[column] = used = used + left[column]
                entry, left[column] = end[column] - left[column], left[column] - 1
                assembly.rows[entry], assembly.values[entry] = row, G.values[k]
                tail = unsorted[count]
                tail.entry, tail.length, tail.column = entry, left[column], column
                count += left[column] > 0
        _sort_tails(unsorted, count, assembly.tails, assembly.tail_starts[index], at(counts, 0))
        assembly.tail_starts[index + 1] = assembly.tail_starts[index] + count


@subroutine
def _sort_tails(unsorted: Array, count: int, tails: Array, first: int, starts: Pointer) -> None:
    for length in range(LONG_TAIL + 2):
        starts[length] = 0
    for k in range(count):
        starts[min(unsorted[k].length, LONG_TAIL) + 1] += 1
    for length in range(LONG_TAIL):
        starts[length + 1] += starts[length]
    for k in range(count):
        length = min(unsorted[k].length, LONG_TAIL)
        tails[first + starts[length]] = unsorted[k]
        starts[length] += 1


@kernel
def _take_lower_triangle(whole: Compressed, tree: Tree, lower: Compressed) -> None:
    count = 0
    for column, node in enumerate(tree.order):
        for k in range(whole.starts[node], whole.starts[node + 1]):
            row = tree.place[whole.indices[k]]
            if row > column:
                lower.indices[count], lower.values[count] = row, whole.values[k]
                count += 1
        lower.starts[column + 1] = count


@subroutine
def add_tails(
    assembly: Assembly, weights: Pointer, index: int, position: Pointer, block: Block
) -> None:
    """Add the tails to the block of the panel with this index.

    ``position`` has the block's row for each of the factor's.
    """
    rows, values = at(assembly.rows, 0), at(assembly.values, 0)
    for k in range(assembly.tail_starts[index], assembly.tail_starts[index + 1]):
        tail, later = assembly.tails[np.uint64(k)], assembly.tails[np.uint64(k + LOOKAHEAD)]
        prefetch(at(rows, later.entry))
        prefetch(at(values, later.entry))
        prefetch(at(weights, later.column))
        own_rows, own_values = at(rows, tail.entry), at(values, tail.entry)
        column = at(block.entries, position[own_rows[0]])
        multiplier = weights[tail.column] * own_values[0]
        for i in range(1, tail.length + 1):
            column[position[own_rows[i]] * block.stride] += multiplier * own_values[i]


@subroutine
def add_coupling(coupling: Compressed, column: int, position: Pointer, block: Block) -> None:
    starts, rows, values = (
        at(coupling.starts, column),
        at(coupling.indices, 0),
        at(coupling.values, 0),
    )
    entries = at(block.entries, position[column])
    for k in range(starts[0], starts[1]):
        entries[position[rows[k]] * block.stride] += values[k]
