"""Lay out the factor as dense panels, and list the updates between them."""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import at, kernel, subroutine, wide
from gpuipm.backends.numpy.lanes import LANES
from gpuipm.backends.numpy.sparse.graph import Graph
from gpuipm.backends.numpy.sparse.supernodes import owners_of, supernodes_of
from gpuipm.backends.numpy.sparse.tree import NONE, Tree

# Wide enough for updates to near the processor's peak. Threads need several panels to share a
# dense block, so a smaller block is cut into narrower ones, down to the second width.
PANEL_WIDTH, NARROW_PANEL_WIDTH = 192, 48
PANELS_FOR_THREADS = 8

# A run of columns of L with the same rows, stored row by row. Its own columns are its first rows.
PANEL = np.dtype(
    [
        ("first", np.int32),  # its first column
        ("width", np.int32),
        ("height", np.int32),
        ("parent", np.int32),
        ("rows", np.int64),  # where its row numbers begin
        ("values", np.int64),  # where its entries begin
    ]
)
# An update: what ``source`` adds to a later panel through its ``count`` rows from ``offset`` on.
STEP = np.dtype([(name, np.int32) for name in ("source", "offset", "count")])


class Updates(NamedTuple):
    """Those of a left-looking factorization, target by target."""

    starts: Array
    steps: Array


class Layout(NamedTuple):
    """Where the entries of L are."""

    panels: Array
    rows: Array

    @property
    def sizes(self) -> Array:
        """The entries of each panel."""
        return self.panels["width"] * self.panels["height"].astype(np.int64)

    @property
    def entries(self) -> int:
        return int(self.sizes.sum())


def layout_of(graph: Graph, tree: Tree) -> Layout:
    """The supernodes, with the wide ones cut into panels."""
    firsts, heights, rows = supernodes_of(graph, tree)
    widths, row_starts = np.diff(firsts), np.cumsum(heights) - heights
    narrow = np.minimum(widths // NARROW_PANEL_WIDTH, PANELS_FOR_THREADS)
    pieces = np.maximum(-(-widths // PANEL_WIDTH), narrow)
    panels = np.empty(pieces.sum(), PANEL)
    _cut_into_panels(firsts, heights, row_starts, pieces, panels)
    return Layout(panels, rows)


def updates_of(layout: Layout) -> Updates:
    """Also sets the panels' parents."""
    owners, starts = owners_of(layout.panels["width"]), np.zeros(len(layout.panels) + 1, np.int64)
    _list_updates(layout, owners, starts[1:], np.empty(0, STEP))
    steps = np.empty(np.cumsum(starts, out=starts)[-1], STEP)
    _list_updates(layout, owners, starts.copy(), steps)
    return Updates(starts, steps)


@kernel
def _cut_into_panels(
    firsts: Array, heights: Array, row_starts: Array, piece_counts: Array, panels: Array
) -> None:
    """The panels of a supernode share its list of rows. All but the last have whole lanes."""
    count = values = 0
    for supernode in range(len(heights)):
        width, pieces = firsts[supernode + 1] - firsts[supernode], piece_counts[supernode]
        for piece in range(pieces):
            panel, skipped = panels[count], _edge(width, piece, pieces)
            panel.first = firsts[supernode] + skipped
            panel.width = _edge(width, piece + 1, pieces) - skipped
            panel.height = heights[supernode] - skipped
            panel.rows = row_starts[supernode] + skipped
            panel.values = values
            values += wide(panel.width) * panel.height
            count += 1


@subroutine
def _edge(width: int, piece: int, pieces: int) -> int:
    """The first column of a piece."""
    return min(-(-width // LANES) * piece // pieces * LANES, width)


@kernel
def _list_updates(layout: Layout, owners: Array, next_step: Array, steps: Array) -> None:
    """Advance ``next_step`` of a target for each update of it; record it if there is room."""
    for source in range(len(layout.panels)):
        panel = layout.panels[source]
        rows, offset = at(layout.rows, panel.rows), wide(panel.width)
        panel.parent = owners[rows[offset]] if offset < panel.height else NONE
        while offset < panel.height:
            target, end = owners[rows[offset]], offset + 1
            while end < panel.height and owners[rows[end]] == target:
                end += 1
            if len(steps):
                step = steps[next_step[target]]
                step.source, step.offset, step.count = source, offset, end - offset
            next_step[target] += 1
            offset = end
