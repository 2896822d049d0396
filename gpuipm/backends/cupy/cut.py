"""Choose how much of a sparse factor goes to the device, by the estimated time of an iteration.

The device gets a *top* of the elimination tree: some columns with all their ancestors. It treats
them as one dense matrix. No time here was measured on a GPU.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Mask
from gpuipm.backends.cupy.memory import BYTES_PER_VALUE, free_bytes
from gpuipm.backends.cupy.rates import Peak, host_flops
from gpuipm.backends.cupy.top import BLOCK_WIDTH, LARGEST_ORDER
from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis
from gpuipm.backends.numpy.sparse.tree import NONE, Tree

SOLVES = 6  # in an iteration, with correctors and refinement
# The host's time in an iteration for a column and for an entry of the factor, beside their flops.
HOST_COLUMN_SECONDS, HOST_ENTRY_SECONDS = 1e-7, 6e-9
# A number crosses at 10 GB/s, and each transfer waits for the device.
BUS_SECONDS, WAIT_SECONDS = 8e-10, 2e-5
# The shares of the peak rates that the libraries reach: on a large matrix, and on many small ones.
EFFICIENCY, BATCHED_EFFICIENCY = 0.8, 0.1
# The columns of one matrix follow each other, so each adds latency, in the factor and the solves.
COLUMN_SECONDS = 2e-6
# A top takes this many times its square: the matrix, and for half of it the values and places.
TOP_COPIES = 2
# The bytes that a term of the assembly takes while its map is put together.
TERM_BYTES = 40
# The top leaves the rest of the free memory to the vectors, and to a second factor for polishing.
MEMORY_SHARE = 0.4


class Cut(NamedTuple):
    is_top: Mask  # of each column of the factor
    speed_up: float  # of an iteration's factorization and solves, over having no top


def best_cut(analysis: SparseAnalysis, threads: int, is_batch: bool) -> Cut:
    """The quickest that fits, among the tops that hold all columns above a certain height."""
    tree, size = analysis.tree, len(analysis.tree.order)
    ranked = ranked_columns(tree)
    counts, orders = tree.counts[ranked].astype(float), np.arange(size + 1.0)
    on_host = counts**2 / host_flops(threads, is_dense=False)
    on_host += HOST_COLUMN_SECONDS + HOST_ENTRY_SECONDS * counts
    wait = 0.0 if is_batch else WAIT_SECONDS  # which the members share

    # Each of these has an entry for every order of the top, from 0 to the size.
    seconds = on_host.sum() - _running_sums(on_host) + 2 * SOLVES * (wait + BUS_SECONDS * size)
    # The host writes each entry of the Schur complement, which takes as long as sending it.
    crossing = 2 * _running_sums(counts) + 2 * SOLVES * orders
    seconds[1:] += BUS_SECONDS * crossing[1:] + 2 * SOLVES * wait
    seconds[-1] = 0.0  # with every column, the device assembles M too
    seconds += _device_seconds(orders, is_batch and analysis.positives == size)

    needed = TOP_COPIES * BYTES_PER_VALUE * orders**2
    needed[-1] += TERM_BYTES * np.square(analysis.column_lengths, dtype=float).sum() / 2
    fits = (needed <= MEMORY_SHARE * free_bytes()) & (orders <= LARGEST_ORDER)
    order = np.where(fits, seconds, np.inf).argmin()
    is_top = np.zeros(size, bool)
    is_top[ranked[:order]] = True
    return Cut(is_top, float(seconds[0] / seconds[order]))


def ranked_columns(tree: Tree) -> Indices:
    """By the tallest column of their subtrees, downwards. A parent comes before its children."""
    return np.argsort(largest_in_subtrees(tree.parent, tree.counts), kind="stable")[::-1]


def largest_in_subtrees(parents: Indices, values: Array) -> Array:
    """For each node of a forest, the largest value of itself and its descendants.

    Each round doubles the distance over which values have been passed up.
    """
    largest, ancestors = values.copy(), parents.copy()
    while len(nodes := np.flatnonzero(ancestors != NONE)):
        np.maximum.at(largest, ancestors[nodes], largest[nodes])
        ancestors[nodes] = ancestors[ancestors[nodes]]
    return largest


def _device_seconds(orders: Floats, is_definite_batch: bool) -> Floats:
    """For one member. Definite tops of one block are factored together, and others in turn."""
    peak = Peak.of_device()
    traffic = BYTES_PER_VALUE * (SOLVES + 2) * orders**2  # it is also cleared and filled
    least = orders**3 / 3 / peak.flops + traffic / peak.bytes
    in_turn = least / EFFICIENCY + COLUMN_SECONDS * orders + SOLVES * WAIT_SECONDS * (orders > 0)
    are_together = is_definite_batch & (orders <= BLOCK_WIDTH)
    return np.where(are_together, least / BATCHED_EFFICIENCY, in_turn)


def _running_sums(terms: Floats) -> Floats:
    return np.cumulative_sum(terms, include_initial=True)
