"""A greedy fill-reducing ordering on the quotient graph.

Degrees are bounded as in Amestoy, Davis and Duff's approximate minimum degree (1996). The next
pivot is the one with the least estimated fill per variable, after Rothberg and Eisenstat (1998).

A node is a *variable* until it is eliminated, and then an *element*: the clique of its
neighbours. A variable lists its elements, then the variables that it touches outside them.
Variables with the same lists are merged into one, whose weight counts them.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends.numpy.jit import Pointer, at, kernel, subroutine, wide
from gpuipm.backends.numpy.sparse.graph import Graph, doubled

NONE = -1

# One record for each node, so that a visit touches one cache line.
NODE = np.dtype(
    [
        ("start", np.int64),  # where its list begins in the pool
        ("stamp", np.int64),  # element: the clock plus its weight outside the pivot; 0 if absorbed
        ("length", np.int32),
        ("elements", np.int32),  # how many of the list's entries are elements
        ("weight", np.int32),  # 0 if merged or eliminated; negated while beside the pivot
        ("degree", np.int32),  # variable: bound on its neighbours' weight; element: its weight
        ("bucket", np.int32),  # its score in the queue, or its hash while beside the pivot
        ("next", np.int32),
        ("previous", np.int32),
        ("next_merged", np.int32),
        ("last_merged", np.int32),
    ],
    align=True,
)
COUNTERS = np.dtype(
    [(name, np.int64) for name in ("ordered", "to_order", "pool_end", "clock", "least_score")]
)


class Quotient(NamedTuple):
    nodes: Array
    pool: Array
    queue: Array  # the first variable of each score
    hashes: Array  # the first variable of each hash
    order: Array
    counters: Array


def minimum_degree(graph: Graph, is_dense: Mask) -> Indices:
    """The nodes in the order in which to eliminate them. The dense ones come last, unsearched."""
    size, edges = graph.size, len(graph.neighbours)
    pool = np.empty(2 * edges + size, np.int32)
    pool[:edges] = graph.neighbours
    quotient = Quotient(
        nodes=np.zeros(size, NODE),
        pool=pool,
        queue=np.full(size + 1, NONE, np.int32),
        hashes=np.full(size, NONE, np.int32),
        order=np.empty(size, np.int32),
        counters=np.zeros(1, COUNTERS),
    )
    _initialise(quotient, graph.starts, is_dense)
    while not _eliminate_while_room(quotient):
        quotient = quotient._replace(pool=doubled(quotient.pool, len(quotient.pool)))
    order: Indices = quotient.order
    order[size - np.count_nonzero(is_dense) :] = np.flatnonzero(is_dense)
    return order


@kernel
def _initialise(q: Quotient, starts: Array, is_dense: Array) -> None:
    counters = q.counters[0]
    counters.pool_end = starts[-1]
    counters.clock = 2
    for i in range(len(q.nodes)):
        if is_dense[i]:
            continue
        node = q.nodes[i]
        node.start = starts[i]
        for k in range(starts[i], starts[i + 1]):
            if not is_dense[q.pool[k]]:
                q.pool[node.start + node.length] = q.pool[k]
                node.length += 1
        node.degree = node.length
        node.weight = node.stamp = 1
        node.next_merged, node.last_merged = NONE, i
        counters.to_order += 1
        _enqueue(q, i, node.degree)


@kernel
def _eliminate_while_room(q: Quotient) -> bool:
    """Eliminate all variables, or return False when the pool might not hold the next element."""
    counters = q.counters[0]
    while counters.ordered < counters.to_order:
        if counters.pool_end + counters.to_order - counters.ordered > len(q.pool):
            return False
        while q.queue[counters.least_score] == NONE:
            counters.least_score += 1
        pivot = wide(q.queue[counters.least_score])
        _dequeue(q, pivot)
        _append_to_order(q, pivot)
        _form_element(q, pivot)
        _weigh_other_elements(q, pivot)
        _update_neighbours(q, pivot)
        counters.clock += len(q.nodes) + 1
        _merge_twins(q, pivot)
        _requeue_neighbours(q, pivot)
    return True


@subroutine
def _node(q: Quotient, i: int) -> Array:
    return q.nodes[np.uint32(i)]


@subroutine
def _list(q: Quotient, node: Array) -> Pointer:
    return at(q.pool, node.start)


@subroutine
def _enqueue(q: Quotient, i: int, score: int) -> None:
    node = _node(q, i)
    node.bucket, node.previous, node.next = score, NONE, q.queue[score]
    if node.next != NONE:
        _node(q, node.next).previous = i
    q.queue[score] = i
    q.counters[0].least_score = min(q.counters[0].least_score, score)


@subroutine
def _dequeue(q: Quotient, i: int) -> None:
    node = _node(q, i)
    if node.next != NONE:
        _node(q, node.next).previous = node.previous
    if node.previous != NONE:
        _node(q, node.previous).next = node.next
    else:
        q.queue[node.bucket] = node.next


@subroutine
def _append_to_order(q: Quotient, i: int) -> None:
    """Give the next places to a variable and to those merged into it."""
    counters = q.counters[0]
    _node(q, i).weight = 0
    while i != NONE:
        q.order[counters.ordered] = i
        counters.ordered += 1
        i = _node(q, i).next_merged


@subroutine
def _form_element(q: Quotient, pivot: int) -> None:
    """Collect the pivot's neighbours in a new list, which absorbs the pivot's elements."""
    node, counters = _node(q, pivot), q.counters[0]
    entries, start = _list(q, node), counters.pool_end
    weight = _collect(q, at(entries, node.elements), node.length - node.elements)
    for k in range(node.elements):
        element = _node(q, entries[k])
        if element.stamp != 0:
            weight += _collect(q, _list(q, element), wide(element.length))
            element.stamp = 0
    node.start, node.length, node.degree = start, counters.pool_end - start, weight


@subroutine
def _collect(q: Quotient, variables: Pointer, count: int) -> int:
    counters = q.counters[0]
    weight = 0
    for k in range(count):
        node = _node(q, variables[k])
        if node.weight > 0:
            weight += node.weight
            node.weight = -node.weight
            q.pool[counters.pool_end] = variables[k]
            counters.pool_end += 1
            _dequeue(q, variables[k])
    return weight


@subroutine
def _weigh_other_elements(q: Quotient, pivot: int) -> None:
    """Stamp each element that overlaps the pivot's with the weight that it has outside it."""
    clock = q.counters[0].clock
    neighbours = _list(q, _node(q, pivot))
    for k in range(_node(q, pivot).length):
        node = _node(q, neighbours[k])
        entries, weight = _list(q, node), -node.weight
        for e in range(node.elements):
            element = _node(q, entries[e])
            if element.stamp >= clock:
                element.stamp -= weight
            elif element.stamp != 0:
                element.stamp = clock + element.degree - weight


@subroutine
def _update_neighbours(q: Quotient, pivot: int) -> None:
    """Prune and hash each neighbour. One with nothing outside the pivot's element goes with it."""
    element = _node(q, pivot)
    neighbours = _list(q, element)
    for k in range(element.length):
        i = neighbours[k]
        node = _node(q, i)
        outside, checksum = _prune(q, node)
        if outside == 0:
            element.degree += node.weight
            _append_to_order(q, i)
            continue
        # There is room: the list has just lost the pivot, or an element that the pivot absorbed.
        entries = _list(q, node)
        entries[node.length] = entries[node.elements]
        entries[node.elements] = pivot
        node.length += 1
        node.elements += 1
        node.degree = min(node.degree, outside)
        node.bucket = np.uint32(checksum) % np.uint32(len(q.nodes))
        node.next = q.hashes[node.bucket]
        q.hashes[node.bucket] = i


@subroutine
def _prune(q: Quotient, node: Array) -> tuple[int, int]:
    """Drop what the new element covers. Returns the weight and the checksum of what is left."""
    clock, entries = q.counters[0].clock, _list(q, node)
    kept = outside = checksum = 0
    for k in range(node.elements):
        element = _node(q, entries[k])
        if element.stamp > clock:
            outside += element.stamp - clock
            checksum += entries[k]
            entries[kept] = entries[k]
            kept += 1
        else:
            element.stamp = 0
    elements = kept
    for k in range(node.elements, node.length):
        weight = _node(q, entries[k]).weight
        if weight > 0:
            outside += weight
            checksum += entries[k]
            entries[kept] = entries[k]
            kept += 1
    node.elements, node.length = elements, kept
    return outside, checksum


@subroutine
def _merge_twins(q: Quotient, pivot: int) -> None:
    """Merge neighbours of the pivot whose lists have become the same."""
    neighbours = _list(q, _node(q, pivot))
    for k in range(_node(q, pivot).length):
        node = _node(q, neighbours[k])
        if node.weight == 0:
            continue
        i = q.hashes[node.bucket]
        q.hashes[node.bucket] = NONE
        while i != NONE and _node(q, i).next != NONE:
            _absorb_twins_of(q, _node(q, i))
            i = _node(q, i).next


@subroutine
def _absorb_twins_of(q: Quotient, node: Array) -> None:
    """Compare a variable with those after it in its hash chain."""
    q.counters[0].clock += 1
    mark, entries = q.counters[0].clock - 1, _list(q, node)
    for k in range(node.length):
        _node(q, entries[k]).stamp = mark
    before = node
    while before.next != NONE:
        other = _node(q, before.next)
        if other.length == node.length and _is_all_marked(q, other, mark):
            node.weight += other.weight
            other.weight = 0
            _node(q, node.last_merged).next_merged = before.next
            node.last_merged = other.last_merged
            before.next = other.next
        else:
            before = other


@subroutine
def _is_all_marked(q: Quotient, node: Array, mark: int) -> bool:
    entries, k = _list(q, node), 0
    while k < node.length and _node(q, entries[k]).stamp == mark:
        k += 1
    return bool(k == node.length)


@subroutine
def _requeue_neighbours(q: Quotient, pivot: int) -> None:
    """Score by ``sqrt((degree^2 - clique^2) / weight)``: edges within the clique are no fill."""
    element, counters = _node(q, pivot), q.counters[0]
    neighbours, kept = _list(q, element), 0
    for k in range(element.length):
        node = _node(q, neighbours[k])
        if node.weight == 0:
            continue
        node.weight = -node.weight
        clique = element.degree - node.weight
        degree = min(node.degree + clique, counters.to_order - counters.ordered - node.weight)
        node.degree = degree
        fill = (degree * degree - clique * clique) / node.weight
        _enqueue(q, neighbours[k], int(math.sqrt(fill)))
        neighbours[kept] = neighbours[k]
        kept += 1
    element.length = kept
    counters.pool_end = element.start + kept
