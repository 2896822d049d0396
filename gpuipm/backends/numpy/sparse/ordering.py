"""Minimum degree first, and nested dissection where it is likely to repay its time."""

import math
from importlib.util import find_spec

import numpy as np

from gpuipm.backends.numpy.sparse.graph import Graph
from gpuipm.backends.numpy.sparse.minimum_degree import minimum_degree
from gpuipm.backends.numpy.sparse.tree import Tree, elimination_tree

# A node with more than this many times sqrt(n) neighbours is ordered last without a search.
# It would be scanned at almost every step, and end up last anyway.
DENSE_NODE_FACTOR = 10.0
# A hub has this many times the mean degree. Its list is scanned once for each of its neighbours,
# and an entry takes as long as this many flops.
HUB_FACTOR = 10.0
SCAN_FLOPS = 200.0
# A search among the hubs seldom saves more than this share of the fill and its work.
LIKELY_SAVING = 1 / 3
# A long solve, and the work of each of its iterations' solves on a nonzero of the factor.
ITERATIONS, FLOPS_PER_NONZERO = 40, 300.0
# METIS takes about as long as this many flops of factorization for each edge and node. It is
# tried when that is a few factorizations' worth, of the twenty or more that a solve needs.
DISSECTION_FLOPS_PER_EDGE = 5e3
DISSECTION_FLOPS_PER_NODE = 5e4


def quick_tree(graph: Graph, positives: int, is_used_once: bool = False) -> Tree:
    """The elimination tree of the minimum degree ordering.

    Its time grows with the squares of the degrees. So the nodes after the ``positives``, and then
    the hubs, are first tried as dense nodes. They stay so if a search with them would take
    longer than the work on the factor that it is likely to save, or turns out no better.
    """
    degrees, entries = np.diff(graph.starts), len(graph.neighbours) / 2
    is_dense = degrees > DENSE_NODE_FACTOR * math.sqrt(graph.size) + 1
    is_hub = degrees > HUB_FACTOR * 2 * entries / graph.size
    uses, trees = 1 if is_used_once else ITERATIONS, []
    is_negative = np.arange(graph.size) >= positives
    for is_aside in (is_negative, is_hub) if (is_negative != is_hub).any() else (is_hub,):
        search = SCAN_FLOPS * np.square(degrees[is_aside & ~is_dense], dtype=float).sum()
        if search > uses * FLOPS_PER_NONZERO * entries:
            trees.append(elimination_tree(graph, minimum_degree(graph, is_dense | is_aside)))
            if search > LIKELY_SAVING * uses * min(
                _work(tree) - FLOPS_PER_NONZERO * entries for tree in trees
            ):
                return min(trees, key=_work)
    tree = elimination_tree(graph, minimum_degree(graph, is_dense))
    return min(tree, *trees, key=_work) if trees else tree


def _work(tree: Tree) -> float:
    """Of an iteration."""
    cost = tree.cost
    return cost.flops + FLOPS_PER_NONZERO * cost.nonzeros


def improved_tree(graph: Graph, tree: Tree) -> Tree:
    """The tree of nested dissection if that is worth trying and turns out cheaper."""
    effort = (
        DISSECTION_FLOPS_PER_EDGE * len(graph.neighbours) + DISSECTION_FLOPS_PER_NODE * graph.size
    )
    if tree.cost.flops < effort or find_spec("pymetis") is None:
        return tree
    return min(tree, dissection_tree(graph), key=lambda candidate: candidate.cost.flops)


def dissection_tree(graph: Graph) -> Tree:
    """The elimination tree of METIS's nested dissection."""
    import pymetis

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.starts.astype(index), graph.neighbours.astype(index))
    order, _ = pymetis.nested_dissection(adjacency)
    return elimination_tree(graph, np.asarray(order))
