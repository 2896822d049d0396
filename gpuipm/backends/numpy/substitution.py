"""Forward and back substitution with a stored panel; `panel` has its layout.

Whole lanes are read. What they hold past the end of a row may be multiplied by 0, so the padding
after a factor must be finite. ``y`` is scratch memory for the panel's own unknowns, in whole lanes.
"""

from typing import NamedTuple

from gpuipm.backends.numpy.jit import Pointer, at, large_subroutine, prefetch, subroutine
from gpuipm.backends.numpy.lanes import (
    LANES,
    Lanes,
    lane,
    load,
    minus,
    plus,
    plus_times,
    splat,
    spliced,
    store,
    times,
    total,
)

# A sweep reads the factor from end to end, and asks for what lies this many entries ahead.
AHEAD = 512
# Back substitution takes this many rows at a time, which stay in the nearest cache.
ROWS_TOGETHER = 16


class Panel(NamedTuple):
    L: Pointer
    height: int
    width: int
    rows: Pointer  # the place in x of each row; the first ``width`` are consecutive


@subroutine
def substituted(b: Lanes, square: Pointer, stride: int, width: int) -> Lanes:
    """The solution of ``L x = b`` in one square. The lanes from ``width`` on mean nothing."""
    if width > 1:
        b = _after_column(b, square, stride, 0)
    if width > 2:
        b = _after_column(_after_column(b, square, stride, 1), square, stride, 2)
    if width > 4:
        for k in range(3, LANES - 1):
            b = _after_column(b, square, stride, k)
    return b


@large_subroutine
def forward(panel: Panel, x: Pointer, y: Pointer) -> None:
    """Solve with the top of L, into y; subtract its effect from the other rows; divide by D."""
    L, height, width, rows = panel
    own = at(x, rows[0])
    for first in range(0, width, LANES):
        count, b = min(LANES, width - first), load(at(own, first))
        for i in range(count if first else 0):
            b = _less_in_lane(b, i, total(_products(at(L, (first + i) * width), y, first)))
        b = substituted(b, at(L, first * width + first), width, count)
        store(at(y, first), spliced(b, splat(0.0), count))
    for i in range(width):
        own[i] = y[i] * L[i * width + i]
    subtract_from_rows(panel, (width, height), x, y)


@large_subroutine
def backward(panel: Panel, x: Pointer, y: Pointer) -> None:
    """Solve with L' for the panel's own unknowns, given the others."""
    L, height, width, rows = panel
    own, span = at(x, rows[0]), (width, height)
    for first in range(0, width, LANES):
        store(at(y, first), load(at(own, first)))
    for first in range((width - 1) & -LANES, -1, -LANES):
        stop = min(first + LANES, width)
        subtract_rows(panel, span, stop, x, y)
        b, span = load(at(y, first)), (first, stop)
        for i in range(stop - 1, first - 1, -1):
            known = own[i] = lane(b, i - first)
            b = plus_times(b, load(at(L, i * width + first)), -known)


@subroutine
def subtract_from_rows(panel: Panel, span: tuple[int, int], x: Pointer, y: Pointer) -> None:
    """From the unknown of each row in the span, that row times y."""
    L, _, width, rows = panel
    last = (width - 1) & -LANES
    last_lanes = load(at(y, last))
    for i in range(span[0], span[1]):
        row = at(L, i * width)
        prefetch(at(row, last + AHEAD))
        x[rows[i]] -= total(plus(_products(row, y, last), times(load(at(row, last)), last_lanes)))


@subroutine
def subtract_rows(panel: Panel, span: tuple[int, int], count: int, x: Pointer, y: Pointer) -> None:
    """From the first ``count`` of y, each row of the span times its unknown."""
    (L, height, width, rows), (first, stop) = panel, span
    ahead, together = -max(AHEAD, ROWS_TOGETHER * width), ROWS_TOGETHER if width > LANES else height
    while stop > first:
        start = max(stop - together, first)
        for j in range(0, count, LANES):
            sums = splat(0.0)
            for i in range(stop - 1, start - 1, -1):
                prefetch(at(L, i * width + j + ahead))
                sums = plus_times(sums, load(at(L, i * width + j)), x[rows[i]])
            store(at(y, j), minus(load(at(y, j)), sums))
        stop = start


@subroutine
def _after_column(b: Lanes, square: Pointer, stride: int, k: int) -> Lanes:
    return spliced(b, plus_times(b, load(at(square, k * stride)), -lane(b, k)), k + 1)


@subroutine
def _less_in_lane(b: Lanes, k: int, amount: float) -> Lanes:
    return spliced(b, spliced(minus(b, splat(amount)), b, k + 1), k)


@subroutine
def _products(row: Pointer, y: Pointer, count: int) -> Lanes:
    sums = splat(0.0)
    for j in range(0, count, LANES):
        prefetch(at(row, j + AHEAD))
        sums = plus(sums, times(load(at(row, j)), load(at(y, j))))
    return sums
