"""Subtract the lower triangle of ``L D L'`` from a block: nearly all of a factorization's work.

The product is made in tiles that fit the registers, as in Goto and van de Geijn (2008). Unlike
dgemm, this skips the upper triangle and scatters each tile straight to its place.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, large_subroutine, prefetch, subroutine
from gpuipm.backends.numpy.kernel_cache import processor
from gpuipm.backends.numpy.lanes import (
    LANES,
    Lanes,
    aligned,
    load,
    minus,
    plus,
    splat,
    store,
    times,
)

# A tile has LANES rows and this many columns. Its sums then take 12 of AVX2's 16 registers.
TILE_WIDTH = 6
# With AVX-512 they take only 6 of 32, too few to keep both of its multipliers busy. So two tiles
# side by side are then made together. Each sum is the same either way.
TILES_TOGETHER = 2 if "+avx512f" in processor()[1].split(",") else 1
COLUMNS_TOGETHER = TILES_TOGETHER * TILE_WIDTH
# It sums over this many columns of L at a time, whose lanes then stay in the nearest cache.
TILE_DEPTH = 192
# A tile reads whole lanes, and ignores what it finds past the end of L. This much must be there.
PADDING = LANES
# Lanes that serve this many columns, and are at least this many, repay being copied side by side.
COPIED_FOR_COLUMNS, COPIED_FROM_DEPTH = 18, 16


class Source(NamedTuple):
    """Some rows of a column-major L, and the pivots of its columns."""

    L: Pointer
    stride: int
    height: int
    width: int
    pivots: Pointer


class Target(NamedTuple):
    """A column-major block. Row i of the source is its row, or column, ``places[i]``."""

    block: Pointer
    stride: int
    places: Pointer
    columns: int  # how many of the source's rows, from the first, are among its columns


class _Buffers(NamedTuple):
    tile: Pointer
    lanes: Pointer  # LANES rows of L
    strips: Pointer  # D L', in row-major strips of TILE_WIDTH columns


def scratch_for(width: int) -> Array:
    """The memory that `update` needs if no block has more columns than this."""
    tiles_and_margins = LANES * (COLUMNS_TOGETHER + 2)
    return np.zeros(tiles_and_margins + min(width, TILE_DEPTH) * (LANES + width + COLUMNS_TOGETHER))


@large_subroutine
def update(source: Source, target: Target, scratch: Pointer) -> None:
    """Entries above the target's diagonal may be spoiled."""
    for first in range(0, source.width, TILE_DEPTH):
        L, pivots = at(source.L, first * source.stride), at(source.pivots, first)
        slab = Source(
            L, source.stride, source.height, min(TILE_DEPTH, source.width - first), pivots
        )
        tile = aligned(scratch)
        lanes = at(tile, LANES * COLUMNS_TOGETHER)
        buffers = _Buffers(tile, lanes, at(lanes, LANES * slab.width))
        _fill_strips(slab, target.columns, buffers.strips)
        for top in range(0, source.height, LANES):
            part = Target(
                target.block, target.stride, target.places, min(top + LANES, target.columns)
            )
            if part.columns >= COPIED_FOR_COLUMNS and slab.width >= COPIED_FROM_DEPTH:
                _update_many_tiles(slab, part, top, buffers)
            else:
                _update_few_tiles(slab, part, top, buffers)


@subroutine
def _fill_strips(source: Source, columns: int, strips: Pointer) -> None:
    """Whole lanes are stored, and what exceeds a strip's row is overwritten by the next."""
    for left in range(0, columns, TILE_WIDTH):
        for k in range(source.width):
            scaled = times(load(at(source.L, k * source.stride + left)), splat(source.pivots[k]))
            store(at(strips, left * source.width + k * TILE_WIDTH), scaled)


@subroutine
def _update_many_tiles(source: Source, target: Target, top: int, buffers: _Buffers) -> None:
    """One row of tiles. While each is made, its target and a share of the next lanes arrive."""
    L, depth, rows = at(source.L, top), source.width, min(LANES, source.height - top)
    for k in range(depth):
        store(at(buffers.lanes, k * LANES), load(at(L, k * source.stride)))
    share, fetched = depth * COLUMNS_TOGETHER // target.columns + 1, 0
    for left in range(0, target.columns, COLUMNS_TOGETHER):
        for k in range(fetched, min(fetched + share, depth)):
            prefetch(at(L, k * source.stride + 2 * LANES - 1))
        fetched += share
        for j in range(left, min(left + COLUMNS_TOGETHER, target.columns)):
            prefetch(at(_column(target, j), target.places[top]))
            prefetch(at(_column(target, j), target.places[top + rows - 1]))
        _multiply_together(buffers.lanes, at(buffers.strips, left * depth), depth, buffers.tile)
        for j in range(left, min(left + COLUMNS_TOGETHER, target.columns), TILE_WIDTH):
            _subtract_tile(target, top, rows, j, at(buffers.tile, (j - left) * LANES))


@subroutine
def _update_few_tiles(source: Source, target: Target, top: int, buffers: _Buffers) -> None:
    """One row of tiles, straight from L. Each constant width compiles to a loop of its own."""
    L, depth, rows = at(source.L, top), source.width, min(LANES, source.height - top)
    for left in range(0, target.columns, TILE_WIDTH):
        strip = at(buffers.strips, left * depth)
        if target.columns - left > 4:
            _multiply(L, source.stride, strip, (depth, 6), buffers.tile)
        elif target.columns - left > 2:
            _multiply(L, source.stride, strip, (depth, 4), buffers.tile)
        else:
            _multiply(L, source.stride, strip, (depth, 2), buffers.tile)
        _subtract_tile(target, top, rows, left, buffers.tile)


@subroutine
def _multiply(
    L: Pointer, stride: int, strip: Pointer, shape: tuple[int, int], tile: Pointer
) -> None:
    """LANES rows of L, times a strip of this shape."""
    depth, columns = shape
    a = b = c = d = e = f = splat(0.0)
    for k in range(depth):
        if stride > LANES:
            prefetch(at(L, k * stride + 2 * LANES))
        lanes, factors = load(at(L, k * stride)), at(strip, k * TILE_WIDTH)
        a = plus(a, times(lanes, splat(factors[0])))
        b = plus(b, times(lanes, splat(factors[1])))
        if columns > 2:
            c = plus(c, times(lanes, splat(factors[2])))
            d = plus(d, times(lanes, splat(factors[3])))
        if columns > 4:
            e = plus(e, times(lanes, splat(factors[4])))
            f = plus(f, times(lanes, splat(factors[5])))
    _store_pair(tile, 0, a, b)
    if columns > 2:
        _store_pair(tile, 2, c, d)
    if columns > 4:
        _store_pair(tile, 4, e, f)


@subroutine
def _multiply_one(L: Pointer, strip: Pointer, depth: int, tile: Pointer) -> None:
    _multiply(L, LANES, strip, (depth, TILE_WIDTH), tile)


@subroutine
def _multiply_two(L: Pointer, strips: Pointer, depth: int, tiles: Pointer) -> None:
    """If the second strip was not filled, its tile is of no use, and does no harm."""
    zero = splat(0.0)
    first = second = (zero, zero, zero, zero, zero, zero)
    for k in range(depth):
        lanes = load(at(L, k * LANES))
        first = _with_products(first, lanes, at(strips, k * TILE_WIDTH))
        second = _with_products(second, lanes, at(strips, (depth + k) * TILE_WIDTH))
    for j in range(TILE_WIDTH):
        store(at(tiles, j * LANES), first[j])
        store(at(tiles, (TILE_WIDTH + j) * LANES), second[j])


_multiply_together = _multiply_two if TILES_TOGETHER == 2 else _multiply_one


@subroutine
def _with_products(sums: Lanes, lanes: Lanes, factors: Pointer) -> Lanes:
    return (
        plus(sums[0], times(lanes, splat(factors[0]))),
        plus(sums[1], times(lanes, splat(factors[1]))),
        plus(sums[2], times(lanes, splat(factors[2]))),
        plus(sums[3], times(lanes, splat(factors[3]))),
        plus(sums[4], times(lanes, splat(factors[4]))),
        plus(sums[5], times(lanes, splat(factors[5]))),
    )


@subroutine
def _store_pair(tile: Pointer, j: int, first: Lanes, second: Lanes) -> None:
    store(at(tile, j * LANES), first)
    store(at(tile, (j + 1) * LANES), second)


@subroutine
def _subtract_tile(target: Target, top: int, rows: int, left: int, tile: Pointer) -> None:
    p, columns = at(target.places, top), min(TILE_WIDTH, target.columns - left)
    if rows < LANES:
        _scatter(target, p, left, (rows, columns), tile)
    elif p[LANES - 1] - p[0] > LANES - 1:
        # A tuple stays in registers, and a loop of a known length is unrolled.
        places = (p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7])
        _scatter(target, places, left, (LANES, columns), tile)
    else:
        first = p[0]
        for j in range(columns):
            entries = at(_column(target, left + j), first)
            store(entries, minus(load(entries), load(at(tile, j * LANES))))


@subroutine
def _scatter(
    target: Target, places: Pointer, left: int, shape: tuple[int, int], tile: Pointer
) -> None:
    rows, columns = shape
    for j in range(columns):
        column = _column(target, left + j)
        for i in range(rows):
            column[places[i]] -= tile[j * LANES + i]


@subroutine
def _column(target: Target, j: int) -> Pointer:
    return at(target.block, target.places[j] * target.stride)
