"""Cut a large factor into `PARTS` sets of subtrees, which threads can solve with, and the top."""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Indices, Mask
from gpuipm.backends.numpy.fused.source import PARTS
from gpuipm.backends.numpy.sparse.symbolic import Layout
from gpuipm.backends.numpy.sparse.tree import NONE

TOP = PARTS
# A solve with fewer entries takes hardly longer than a thread needs to wake.
LEAST_ENTRIES = 300_000
# The parts must hold this share of the entries, and this many for each of their sums.
LEAST_SHARE, ENTRIES_PER_SUM = 0.3, 8


class Subtrees(NamedTuple):
    """Each part adds what it has for the top's rows to sums of its own, which follow x."""

    spans: Array  # the first panel of each run of panels, and the one after its last
    starts: Array  # of each part's spans
    rows: Array  # those of the layout, with the places of a part's sums for the top's rows
    top_rows: Array
    top_panels: Array


def subtrees_of(layout: Layout) -> Subtrees:
    """They depend on the factor alone, so that the solution does not depend on the threads."""
    panels = layout.panels
    if layout.entries >= LEAST_ENTRIES:
        sizes = layout.sizes
        totals = np.cumsum(sizes)
        is_top = totals - (totals - sizes)[_firsts_of(panels["parent"])] > totals[-1] / PARTS
        sums = PARTS * panels["width"][is_top].sum()
        if sizes[~is_top].sum() >= max(LEAST_SHARE * layout.entries, ENTRIES_PER_SUM * sums):
            top = np.flatnonzero(is_top).astype(np.int32)
            return subtrees_below(layout, is_top)._replace(top_panels=top)
    starts = np.zeros(TOP + 2, np.int64)
    starts[-1] = 1
    spans, top = np.array([0, len(panels)], np.int64), np.arange(len(panels), dtype=np.int32)
    return Subtrees(spans, starts, layout.rows, layout.rows[:0], top)


def subtrees_below(layout: Layout, is_top: Mask) -> Subtrees:
    """They list no ``top_panels``, so a solve with them leaves out the top."""
    parents = layout.panels["parent"]
    roots = np.flatnonzero(~is_top & ((parents == NONE) | is_top[parents]))
    totals, parts = np.cumsum(layout.sizes * ~is_top), np.full(len(parents), TOP)
    lengths = np.diff(np.cumsum(~is_top)[roots], prepend=0)
    parts[~is_top] = np.repeat(totals[roots] * PARTS // (totals[-1] + 1), lengths)
    is_top_row = np.repeat(is_top, layout.panels["width"])
    top_rows = np.flatnonzero(is_top_row).astype(np.int32)
    rows = _redirected(layout, parts, top_rows, len(is_top_row))
    return Subtrees(*_spans_of(parts), rows, top_rows, top_rows[:0])


def _firsts_of(parents: Indices) -> Indices:
    """The panels are in postorder, so a subtree runs from its first descendant to its root."""
    firsts, children = np.arange(len(parents)), np.flatnonzero(parents != NONE)
    np.minimum.at(firsts, parents[children], children)
    while ((further := firsts[firsts]) != firsts).any():
        firsts = further
    return firsts


def _spans_of(parts: Indices) -> tuple[Indices, Indices]:
    edges = np.flatnonzero(np.diff(parts, prepend=-1, append=-1))
    order = np.argsort(parts[edges[:-1]], kind="stable")
    spans = np.column_stack((edges[order], edges[order + 1])).ravel()
    return spans, np.searchsorted(parts[edges[order]], np.arange(TOP + 2))


def _redirected(layout: Layout, parts: Indices, top_rows: Indices, size: int) -> Indices:
    """The panels of a supernode share its rows. If any is in a part, the first one is."""
    ends, firsts = np.unique(layout.panels["rows"] + layout.panels["height"], return_index=True)
    offsets = np.repeat((parts[firsts] * len(top_rows)).astype(np.int32), np.diff(ends, prepend=0))
    places = np.arange(size, dtype=np.int32)
    places[top_rows] = size + np.arange(len(top_rows))
    rows = places[layout.rows]
    return np.where(rows < size, rows, rows + offsets)
