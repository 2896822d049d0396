"""Markowitz's elimination: of the pivots that are large enough, take one with little fill.

The rows of the active submatrix give only its pattern; the values are in the columns.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gpuipm.arrays import Floats, Indices
from gpuipm.vertex.kernels import by_reference, kernel, subroutine
from gpuipm.vertex.lu.elimination import Elimination, record_pivot
from gpuipm.vertex.sparse import SPARE, Lines, append, begin, find, free_room, length, put, remove

# The search ends after this many lines that offer a pivot (Zlatev, 1980). More gain little.
SEARCHED_LINES = 4
# What is left of a difference is rounding if it is below this share of the terms.
CANCELLATION = 1e-14


class Buckets(NamedTuple):
    """For each length a ring of the lines that have it. Its head is node ``lines + length``."""

    following: Indices
    preceding: Indices
    lines: int

    @classmethod
    def empty(cls, lines: int, longest: int) -> Self:
        return cls(np.arange(lines + longest + 1), np.arange(lines + longest + 1), lines)


@by_reference
class Search(NamedTuple):
    """A pivot must reach ``least_pivot``, and ``threshold`` times the largest of its column."""

    columns: Buckets
    rows: Buckets
    largest: Floats  # magnitude in each column
    multipliers: Floats  # of the current pivot, by row; zero between pivots
    updated_in: Indices  # for each row, the column in which it last met its multiplier
    threshold: float
    least_pivot: float

    @classmethod
    def of(cls, state: Elimination, threshold: float, least_pivot: float) -> Self:
        m, k = len(state.column_of), len(state.row_of)
        buckets = (Buckets.empty(k, max(m, k)), Buckets.empty(m, max(m, k)))
        search = cls(*buckets, np.zeros(k), np.zeros(m), np.full(m, -1), threshold, least_pivot)
        _fill_buckets(state.columns, state.rows, search)
        return search


@kernel
def eliminate(state: Elimination, search: Search, allowed_work: int) -> tuple[int, int]:
    """Pivot until nothing is active, the work is done, or the pools are short of room.

    Returns the work, and the room that each pool must have for the next pivot if one lacks it.
    """
    work = 0
    while work < allowed_work:
        row, column = _choose_pivot(state.columns, state.rows, search)
        if row < 0:
            break
        touched = _touched(state.columns, state.rows, row, column)
        # Lines double as they grow, so all their moves take at most four times their length.
        room = 4 * touched
        if _least_room(state) < room:
            return work, room
        _pivot(state, search, row, column)
        work += touched
    return work, 0


@subroutine
def _least_room(state: Elimination) -> int:
    active = min(free_room(state.columns), free_room(state.rows))
    return min(active, free_room(state.L), free_room(state.U))


@subroutine
def _touched(columns: Lines, rows: Lines, row: int, column: int) -> int:
    """The most entries that the lines which cross the pivot's can come to have."""
    count = 2 * length(rows, row) * length(columns, column)
    for place in range(rows.start[row], rows.end[row]):
        count += length(columns, rows.indices[place]) + SPARE
    for place in range(columns.start[column], columns.end[column]):
        count += length(rows, columns.indices[place]) + SPARE
    return count


@subroutine
def _choose_pivot(columns: Lines, rows: Lines, search: Search) -> tuple[int, int]:
    """Search the shortest lines for the least ``(row length - 1) (column length - 1)``."""
    least_fill, pivot, searched = math.inf, (-1, -1), 0
    for count in range(1, len(search.rows.following) - search.rows.lines):
        column = search.columns.following[search.columns.lines + count]
        while column < search.columns.lines:
            fill, row = _best_in_column(columns, rows, search, column)
            if fill < least_fill:
                least_fill, pivot = fill, (row, column)
            searched += 1
            if searched >= SEARCHED_LINES or least_fill <= (count - 1) * (count - 1):
                return pivot
            column = search.columns.following[column]
        row = search.rows.following[search.rows.lines + count]
        while row < search.rows.lines:
            fill, column = _best_in_row(columns, rows, search, row)
            following = search.rows.following[row]
            if column < 0:
                _unlink(search.rows, row)  # until it changes
            elif fill < least_fill:
                least_fill, pivot = fill, (row, column)
            searched += column >= 0
            if searched >= SEARCHED_LINES or least_fill <= count * (count - 1):
                return pivot
            row = following
    return pivot


@subroutine
def _best_in_column(columns: Lines, rows: Lines, search: Search, column: int) -> tuple[float, int]:
    least_fill, best = math.inf, -1
    for place in range(columns.start[column], columns.end[column]):
        row = columns.indices[place]
        fill = _fill(columns, rows, search, row, column, columns.values[place])
        if fill < least_fill:
            least_fill, best = fill, row
    return least_fill, best


@subroutine
def _best_in_row(columns: Lines, rows: Lines, search: Search, row: int) -> tuple[float, int]:
    least_fill, best = math.inf, -1
    for place in range(rows.start[row], rows.end[row]):
        column = rows.indices[place]
        value = columns.values[find(columns, column, row)]
        fill = _fill(columns, rows, search, row, column, value)
        if fill < least_fill:
            least_fill, best = fill, column
    return least_fill, best


@subroutine
def _fill(
    columns: Lines, rows: Lines, search: Search, row: int, column: int, value: float
) -> float:
    """Markowitz's count, less a fraction that lets the larger pivot win a tie."""
    share: float = abs(value) / search.largest[column]
    if share < search.threshold or abs(value) < search.least_pivot:
        return math.inf
    return (length(rows, row) - 1) * (length(columns, column) - 1) - 0.5 * share


@subroutine
def _pivot(state: Elimination, search: Search, row: int, column: int) -> None:
    columns, rows, L, U = state.columns, state.rows, state.L, state.U
    pivot = columns.values[find(columns, column, row)]
    record_pivot(state, row, column, pivot)
    begin(L, row, length(columns, column) - 1)
    for place in range(columns.start[column], columns.end[column]):
        other = columns.indices[place]
        remove(rows, other, find(rows, other, column))
        if other != row:
            search.multipliers[other] = columns.values[place] / pivot
            put(L, row, other, search.multipliers[other])

    begin(U, row, length(rows, row))
    for place in range(rows.start[row], rows.end[row]):
        other = rows.indices[place]
        entry = find(columns, other, row)
        value = columns.values[entry]
        put(U, row, other, value)
        remove(columns, other, entry)
        _subtract_multipliers(columns, rows, search, L, row, other, value)
        _file_column(columns, search, other)

    for place in range(L.start[row], L.end[row]):
        other = L.indices[place]
        search.multipliers[other], search.updated_in[other] = 0.0, -1
        _link(search.rows, other, length(rows, other))
    columns.end[column], rows.end[row] = columns.start[column], rows.start[row]
    _unlink(search.columns, column)
    _unlink(search.rows, row)


@subroutine
def _subtract_multipliers(
    columns: Lines, rows: Lines, search: Search, L: Lines, row: int, column: int, times: float
) -> None:
    """``column -= times * L[row]``: first the entries that it has, then the fill."""
    for place in range(columns.end[column] - 1, columns.start[column] - 1, -1):
        other = columns.indices[place]
        if search.multipliers[other] != 0.0:
            search.updated_in[other] = column
            change = times * search.multipliers[other]
            columns.values[place] -= change
            if abs(columns.values[place]) <= CANCELLATION * abs(change):
                remove(columns, column, place)
                remove(rows, other, find(rows, other, column))
    for place in range(L.start[row], L.end[row]):
        other = L.indices[place]
        if search.updated_in[other] != column and L.values[place] != 0.0:
            append(columns, column, other, -times * L.values[place])
            append(rows, other, column, 0.0)


@kernel
def _fill_buckets(columns: Lines, rows: Lines, search: Search) -> None:
    for column in range(search.columns.lines):
        _file_column(columns, search, column)
    for row in range(search.rows.lines):
        _link(search.rows, row, length(rows, row))


@subroutine
def _file_column(columns: Lines, search: Search, column: int) -> None:
    """One that offers no pivot depends on those that have one, and is filed as empty."""
    largest = 0.0
    for place in range(columns.start[column], columns.end[column]):
        largest = max(largest, abs(columns.values[place]))
    search.largest[column] = largest
    _link(search.columns, column, length(columns, column) * (largest >= search.least_pivot))


@subroutine
def _link(buckets: Buckets, line: int, count: int) -> None:
    _unlink(buckets, line)
    head = buckets.lines + count
    last = buckets.preceding[head]
    buckets.following[last] = buckets.preceding[head] = line
    buckets.preceding[line], buckets.following[line] = last, head


@subroutine
def _unlink(buckets: Buckets, line: int) -> None:
    before, after = buckets.preceding[line], buckets.following[line]
    buckets.following[before], buckets.preceding[after] = after, before
    buckets.following[line] = buckets.preceding[line] = line
