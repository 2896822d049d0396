"""Subtract the lower triangle of ``L D L'`` from a block: nearly all of a factorization's work.

The product is made in tiles that fit the registers, as in Goto and van de Geijn (2008). Both
matrices are row-major, and ``D L'`` is first spread over the block's own columns, with zeros
between. So each row of a tile is subtracted whole, wherever the rows and columns of L belong.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, large_subroutine, prefetch, subroutine, wide
from gpuipm.backends.numpy.kernel_cache import processor
from gpuipm.backends.numpy.lanes import (
    LANES,
    Lanes,
    aligned,
    load,
    minus,
    plus_times,
    splat,
    store,
    times,
    transposed,
)

# A tile has LANES columns and this many rows. Its sums then take 12 of AVX2's 16 registers.
TILE_HEIGHT = 6
# With AVX-512 they take only 6 of 32, too few to keep both of its multipliers busy. So two tiles
# side by side are then made together. Each sum is the same either way.
ARE_TILES_PAIRED = "+avx512f" in processor()[1].split(",")
# Rows with fewer entries share their cache lines, which the processor then fetches by itself.
PREFETCHED_WIDTH = 16
ABSENT = -1


class Source(NamedTuple):
    """Some rows of L, and the pivots of its columns. A tile reads past the last row."""

    L: Pointer
    stride: int
    height: int
    width: int
    pivots: Pointer


class Target(NamedTuple):
    """Row i of the source is row ``places[i]`` of the block, and if it has one, that column.

    The places ascend. ``TILE_HEIGHT`` more follow the source's last, and name spare rows.
    """

    block: Pointer
    stride: int  # a multiple of LANES
    places: Pointer
    columns: int  # how many of the source's rows, from the first, are among its columns


class Scratch(NamedTuple):
    """A *strip* is ``D L'`` in LANES columns of the target, of which at least one is updated."""

    strips: Pointer
    lefts: Pointer  # the first column of each
    offsets: Pointer  # for each column of the target, where its row of L is


def strips_for(depth: int, columns: int) -> Array:
    """For sources and targets up to these widths."""
    return np.empty((depth + LANES + 1) * (columns + LANES))


@large_subroutine
def update(source: Source, target: Target, scratch: Scratch) -> None:
    """Entries above the target's diagonal may be spoiled."""
    strips, lefts, size = aligned(scratch.strips), scratch.lefts, LANES * source.width
    count, needed = _find_strips(source, target, scratch), 0
    for k in range(count):
        _fill_strip(source, at(scratch.offsets, lefts[k]), at(strips, k * size))
    for top in range(0, source.height, TILE_HEIGHT):
        L, places = at(source.L, top * source.stride), at(target.places, top)
        row = Target(target.block, target.stride, places, target.columns)
        while needed < count and lefts[needed] <= places[TILE_HEIGHT - 1]:
            needed += 1
        paired = needed - needed % 2 if ARE_TILES_PAIRED else 0
        for k in range(0, paired, 2):
            _prefetch(L, source, row, lefts, (k, k + 2, needed))
            one, other = _two_tiles(L, source, at(strips, k * size))
            _subtract(one, row, lefts[k])
            _subtract(other, row, lefts[k + 1])
        for k in range(paired, needed):
            _prefetch(L, source, row, lefts, (k, k + 1, needed))
            _subtract(_tile(L, source, at(strips, k * size)), row, lefts[k])


@subroutine
def _find_strips(source: Source, target: Target, scratch: Scratch) -> int:
    """Returns their number."""
    count, last = 0, -1
    for j in range(target.columns):
        place = wide(target.places[j])
        scratch.offsets[place], left = j * source.stride, place & -LANES
        scratch.lefts[count] = left
        count, last = count + (left != last), left
    return count


@subroutine
def _fill_strip(source: Source, offsets: Pointer, strip: Pointer) -> None:
    """It may write as far as LANES rows too many, and leaves its offsets `ABSENT`."""
    for first in range(0, source.width, LANES):
        rows = transposed(at(source.L, first), offsets)
        for k in range(LANES):
            pivot = source.pivots[min(first + k, source.width - 1)]
            store(at(strip, (first + k) * LANES), times(rows[k], splat(pivot)))
    for i in range(LANES):
        offsets[i] = ABSENT


@subroutine
def update_by_entries(source: Source, target: Target) -> None:
    """The same as `update`, and quicker where most of a tile would be zeros."""
    for j in range(target.columns):
        column = at(target.block, target.places[j])
        for k in range(source.width):
            entries = at(source.L, k)
            multiplier = entries[j * source.stride] * source.pivots[k]
            for i in range(j, source.height):
                column[target.places[i] * target.stride] -= multiplier * entries[i * source.stride]


@subroutine
def _prefetch(
    L: Pointer, source: Source, row: Target, lefts: Pointer, tiles: tuple[int, int, int]
) -> None:
    """While some tiles of a row are made, their targets arrive, and a share of L's next rows."""
    (first, stop, count), following = tiles, at(L, TILE_HEIGHT * source.stride)
    for k in range(first, stop if source.width >= PREFETCHED_WIDTH else first):
        for i in range(TILE_HEIGHT):
            prefetch(at(row.block, row.places[i] * row.stride + lefts[k]))
        j = k * LANES
        while j < source.width:
            for i in range(TILE_HEIGHT):
                prefetch(at(following, i * source.stride + j))
            j += count * LANES


@subroutine
def _tile(L: Pointer, source: Source, strip: Pointer) -> tuple[Lanes, ...]:
    sums = _zeros()
    for k in range(source.width):
        sums = _with_products(sums, load(at(strip, k * LANES)), at(L, k), source.stride)
    return sums


@subroutine
def _two_tiles(L: Pointer, source: Source, strips: Pointer) -> tuple[tuple[Lanes, ...], ...]:
    one, other, second = _zeros(), _zeros(), at(strips, LANES * source.width)
    for k in range(source.width):
        one = _with_products(one, load(at(strips, k * LANES)), at(L, k), source.stride)
        other = _with_products(other, load(at(second, k * LANES)), at(L, k), source.stride)
    return one, other


@subroutine
def _zeros() -> tuple[Lanes, ...]:
    zero = splat(0.0)
    return zero, zero, zero, zero, zero, zero


@subroutine
def _with_products(
    sums: tuple[Lanes, ...], lanes: Lanes, column: Pointer, stride: int
) -> tuple[Lanes, ...]:
    return (
        plus_times(sums[0], lanes, column[0]),
        plus_times(sums[1], lanes, column[stride]),
        plus_times(sums[2], lanes, column[2 * stride]),
        plus_times(sums[3], lanes, column[3 * stride]),
        plus_times(sums[4], lanes, column[4 * stride]),
        plus_times(sums[5], lanes, column[5 * stride]),
    )


@subroutine
def _subtract(tile: tuple[Lanes, ...], row: Target, left: int) -> None:
    for i in range(TILE_HEIGHT):
        entries = at(row.block, row.places[i] * row.stride + left)
        store(entries, minus(load(entries), tile[i]))
