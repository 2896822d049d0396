"""``L D L'`` of a dense panel, whose top square is on the diagonal.

It is summed up and factored in a *block*, whose rows are padded to whole lanes, and then stored
without the padding. Both are row-major. Each *square* of LANES columns on the diagonal also holds
its transpose, so that a solve with either L or L' runs along rows. The diagonal holds 1 / D.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, subroutine
from gpuipm.backends.numpy.lanes import (
    LANES,
    aligned,
    load,
    plus_times,
    splat,
    spliced,
    store,
    times,
)
from gpuipm.backends.numpy.plain.dense import HUGE_PIVOT, TINY_PIVOT
from gpuipm.backends.numpy.substitution import substituted
from gpuipm.backends.numpy.update import (
    ABSENT,
    TILE_HEIGHT,
    Scratch,
    Source,
    Target,
    strips_for,
    update,
)

# A panel is factored in groups of this many columns, which stay in cache for all their squares.
GROUP_WIDTH = 48


class Workspace(NamedTuple):
    """The scratch memory of one thread."""

    block: Array
    places: Array  # see `Target`
    strips: Array
    lefts: Array
    offsets: Array


class Block(NamedTuple):
    entries: Pointer
    stride: int
    height: int
    width: int


def workspace_for(heights: Array, widths: Array, is_updated: bool) -> Workspace:
    """For panels of these shapes, which may update each other."""
    rows, width = heights + np.int64(TILE_HEIGHT + LANES), int(np.max(widths))
    return Workspace(
        block=np.empty(np.max(rows * (widths + LANES))),
        places=np.empty(np.max(rows), np.int32),
        strips=strips_for(width, width if is_updated else GROUP_WIDTH),
        lefts=np.empty(width + 1, np.int64),
        offsets=np.full(width + LANES, ABSENT, np.int64),
    )


def padding_for(width: int) -> int:
    """The zeros that must follow the last stored panel: tiles and solves read past its end."""
    return LANES * (width + 1)


@subroutine
def empty_block(work: Workspace, height: int, width: int) -> Block:
    entries, stride = aligned(at(work.block, 0)), (width + LANES - 1) & -LANES
    for i in range(0, (height + TILE_HEIGHT) * stride, LANES):
        store(at(entries, i), splat(0.0))
    return Block(entries, stride, height, width)


@subroutine
def scratch_of(work: Workspace) -> Scratch:
    return Scratch(at(work.strips, 0), at(work.lefts, 0), at(work.offsets, 0))


@subroutine
def factor_panel(block: Block, pivots: Pointer, signs: Pointer, work: Workspace) -> None:
    """A square's columns are updated by the earlier ones of their group, and a group by all.

    On entry ``pivots`` holds the diagonal of M, by which a tiny pivot is judged.
    """
    entries, stride, height, width = block
    places = at(work.places, 0)
    for i in range(height + TILE_HEIGHT if width > LANES else 0):
        places[i] = i
    for first in range(0, width, LANES):
        corner, rows, columns = at(entries, first * stride + first), height - first, width - first
        if first > 0:
            done = first % GROUP_WIDTH or first
            count = min(LANES if first % GROUP_WIDTH else GROUP_WIDTH, columns)
            source = Source(at(corner, -done), stride, rows, done, at(pivots, first - done))
            update(source, Target(corner, stride, places, count), scratch_of(work))
        part = Block(corner, stride, rows, min(columns, LANES))
        _factor_columns(part, at(pivots, first), at(signs, first))


@subroutine
def store_panel(block: Block, L: Pointer) -> None:
    """What whole lanes write past a row, the next row overwrites. The last ones must not."""
    entries, stride, height, width = block
    for i in range(height):
        row, stored = at(entries, i * stride), at(L, i * width)
        if (height - i) * width >= stride:
            for j in range(0, width, LANES):
                store(at(stored, j), load(at(row, j)))
        else:
            for j in range(width):
                stored[j] = row[j]


@subroutine
def _factor_columns(block: Block, pivots: Pointer, signs: Pointer) -> None:
    """A square, and then the rows under it."""
    corner, stride, height, width = block
    inverses = splat(0.0)
    for k in range(width):
        pivot = corner[k * stride + k]
        is_tiny = pivot * signs[k] <= TINY_PIVOT * abs(pivots[k])
        pivots[k] = signs[k] * HUGE_PIVOT if is_tiny else pivot
        inverses = spliced(inverses, splat(1.0 / pivots[k]), k)
        _eliminate(block, k, 1.0 / pivots[k])
    for i in range(width):
        row = at(corner, i * stride)
        upper = spliced(inverses, load(row), i + 1)
        store(row, spliced(times(load(row), inverses), upper, i))
    for i in range(width, height):
        row = at(corner, i * stride)
        store(row, times(substituted(load(row), corner, stride, width), inverses))


@subroutine
def _eliminate(block: Block, k: int, inverse: float) -> None:
    """Within the square. Row k gets column k of L after its diagonal."""
    corner, stride, _, width = block
    column = load(at(corner, k * stride))
    for i in range(k + 1, width):
        column = spliced(column, splat(corner[i * stride + k] * inverse), i)
    store(at(corner, k * stride), column)
    for i in range(k + 1, width):
        row = at(corner, i * stride)
        store(row, spliced(load(row), plus_times(load(row), column, -row[k]), k + 1))
