"""Solve ``L D L' x = b`` with a factor in panels, in two sweeps that threads can share.

The first goes up each part of the `Subtrees`, and then up and down the top. The second goes down
each part. They work on a vector that holds x, the parts' sums, and scratch memory for each.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.fused.source import PARTS, WHOLE
from gpuipm.backends.numpy.jit import Pointer, at, subroutine, wide
from gpuipm.backends.numpy.lanes import LANES
from gpuipm.backends.numpy.sparse.subtrees import TOP, Subtrees
from gpuipm.backends.numpy.sparse.symbolic import PANEL, Layout
from gpuipm.backends.numpy.substitution import Panel, backward, forward


class _Sweep(NamedTuple):
    panels: Array
    L: Pointer
    pivots: Pointer
    order: Pointer
    x: Pointer
    y: Pointer


def settings_for(layout: Layout, subtrees: Subtrees, size: int) -> tuple[Array, Array, int]:
    """The ``settings`` of the two sweeps, and the length of their vector."""
    first_room = size + PARTS * len(subtrees.top_rows)
    room = int(layout.panels["width"].max()) + 2 * LANES  # so that no two share a cache line
    rooms = PARTS if len(subtrees.spans) > 2 else 1
    stride = room if rooms > 1 else 0
    first, second = np.array([(True, first_room, stride), (False, first_room, stride)], np.int64)
    return first, second, first_room + rooms * room


@routine(
    PANEL, np.int32, np.int64, np.int64, *[np.int32] * 3, float, float, np.int64, is_divisible=True
)
def sweep(
    which: int,
    panels: Array,
    rows: Array,
    spans: Array,
    starts: Array,
    redirected_rows: Array,
    top_rows: Array,
    order: Array,
    values: Array,
    pivots: Array,
    settings: Array,
    operand: Array,
    result: Array,
) -> None:
    """The first takes b to the vector, and the second that, which it changes, to the solution."""
    is_first, first_room, stride = settings[0] != 0, settings[1], settings[2]
    x = at(result if is_first else operand, 0)
    for part in range(0 if which == WHOLE else which, TOP + 1 if which == WHOLE else which + 1):
        y = at(x, first_room + part % PARTS * stride)
        each = _Sweep(panels, at(values, 0), at(pivots, 0), at(order, 0), x, y)
        own_spans, count = at(spans, 2 * starts[part]), starts[part + 1] - starts[part]
        if is_first:
            _start(each, own_spans, count, at(operand, 0))
            _prepare_sums(x, len(order), top_rows, part)
            _up(each, own_spans, count, at(rows if part == TOP else redirected_rows, 0))
        if is_first == (part == TOP):
            _down(each, own_spans, count, at(rows, 0))
        if not is_first:
            _finish(each, own_spans, count, at(result, 0))


@subroutine
def _columns_of(sweep: _Sweep, spans: Pointer, k: int) -> tuple[int, int]:
    last = sweep.panels[np.uint64(spans[2 * k + 1] - 1)]
    return wide(sweep.panels[np.uint64(spans[2 * k])].first), wide(last.first + last.width)


@subroutine
def _start(sweep: _Sweep, spans: Pointer, count: int, b: Pointer) -> None:
    for k in range(count):
        first, stop = _columns_of(sweep, spans, k)
        for i in range(first, stop):
            sweep.x[i] = b[sweep.order[i]]


@subroutine
def _finish(sweep: _Sweep, spans: Pointer, count: int, solution: Pointer) -> None:
    for k in range(count):
        first, stop = _columns_of(sweep, spans, k)
        for i in range(first, stop):
            solution[sweep.order[i]] = sweep.x[i]


@subroutine
def _prepare_sums(x: Pointer, size: int, top_rows: Array, part: int) -> None:
    """A part begins its own, and the top takes in all of them."""
    count, rows = len(top_rows), at(top_rows, 0)
    for i in range(0 if part == TOP else count):
        x[size + part * count + i] = 0.0
    for other in range(PARTS if part == TOP else 0):
        for i in range(count):
            x[rows[i]] += x[size + other * count + i]


@subroutine
def _up(sweep: _Sweep, spans: Pointer, count: int, all_rows: Pointer) -> None:
    """Solve with L and D."""
    for k in range(count):
        for index in range(spans[2 * k], spans[2 * k + 1]):
            forward(_panel_at(sweep, index, all_rows), sweep.x, sweep.y)
        first, stop = _columns_of(sweep, spans, k)
        for i in range(first, stop):
            sweep.x[i] /= sweep.pivots[i]


@subroutine
def _down(sweep: _Sweep, spans: Pointer, count: int, all_rows: Pointer) -> None:
    """Solve with L'."""
    for k in range(count - 1, -1, -1):
        for index in range(spans[2 * k + 1] - 1, spans[2 * k] - 1, -1):
            backward(_panel_at(sweep, index, all_rows), sweep.x, sweep.y)


@subroutine
def _panel_at(sweep: _Sweep, index: int, all_rows: Pointer) -> Panel:
    panel = sweep.panels[np.uint64(index)]
    L, rows = at(sweep.L, panel.values), at(all_rows, panel.rows)
    return Panel(L, wide(panel.height), wide(panel.width), rows)
