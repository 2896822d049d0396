"""Solve ``L D L' x = b`` with a factor in panels, in two sweeps that threads can share.

The first goes up each part of the `Subtrees`, and then up and down the top. The second goes down
each part. They work on a vector that holds x, the parts' sums, and scratch memory for each part.

The top has a *stage* for each panel on the way up, from 1 on, and another on the way down. The rows
of a large panel are shared in a round of their own, which has the stage's number.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.fused.parts import span_of
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.fused.source import FINISHED, PARTS, WHOLE
from gpuipm.backends.numpy.jit import Pointer, at, subroutine, wide
from gpuipm.backends.numpy.lanes import LANES
from gpuipm.backends.numpy.sparse.subtrees import TOP, Subtrees
from gpuipm.backends.numpy.sparse.symbolic import PANEL, Layout
from gpuipm.backends.numpy.substitution import (
    Panel,
    backward,
    forward,
    subtract_from_rows,
    subtract_rows,
)

# With fewer entries below its top, a panel takes no longer than it would to share it.
SHARED_ENTRIES = 30_000


class _Sweep(NamedTuple):
    panels: Array
    L: Pointer
    rows: Pointer
    order: Pointer
    x: Pointer
    rooms: Pointer  # the scratch memory of each part; the top has the first one's
    room: int


def settings_for(layout: Layout, subtrees: Subtrees, size: int) -> tuple[Array, Array, int]:
    """The ``settings`` of the two sweeps, and the length of their vector."""
    first_room = size + PARTS * len(subtrees.top_rows) + LANES
    room = int(layout.panels["width"].max()) + 2 * LANES  # so that no two share a cache line
    first, second = np.array([(True, first_room, room), (False, first_room, room)], np.int64)
    return first, second, first_room + PARTS * room


@routine(PANEL, np.int32, np.int64, np.int64, *[np.int32] * 4, float, np.int64, has_rounds=True)
def sweep(
    stage: int,
    which: int,
    panels: Array,
    rows: Array,
    spans: Array,
    starts: Array,
    redirected_rows: Array,
    top_rows: Array,
    top_panels: Array,
    order: Array,
    values: Array,
    settings: Array,
    operand: Array,
    result: Array,
) -> int:
    """The first takes b to the vector, and the second that, which it changes, to the solution.

    Stage 0 is that of the subtrees. ``which`` is a part, `TOP` for a round's last call, or `WHOLE`.
    """
    is_first, first_room, room = settings[0] != 0, settings[1], settings[2]
    x = at(result if is_first else operand, 0)
    own = _Sweep(panels, at(values, 0), at(rows, 0), at(order, 0), x, at(x, first_room), room)
    first, stop = (0, TOP + 1) if which == WHOLE else (which, which + (stage == 0))
    for part in range(first, stop):
        own_spans, count = at(spans, 2 * starts[part]), starts[part + 1] - starts[part]
        if is_first:
            _start(own, own_spans, count, at(operand, 0))
            _prepare_sums(x, len(order), top_rows, part)
            _up(own, own_spans, count if part < TOP else 0, at(redirected_rows, 0), part)
        else:
            _down(own, own_spans, count if part < TOP else 0, part)
            _finish(own, own_spans, count, at(result, 0))
    if is_first and not 0 <= which < TOP:
        return _advance(own, top_panels, stage, which != WHOLE)
    if stage > 0:
        _take_share(own, _panel_of_stage(own, top_panels, stage), stage <= len(top_panels), which)
    return FINISHED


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
def _up(sweep: _Sweep, spans: Pointer, count: int, rows: Pointer, part: int) -> None:
    for k in range(count):
        for index in range(spans[2 * k], spans[2 * k + 1]):
            forward(_panel_at(sweep, index, rows), sweep.x, at(sweep.rooms, part * sweep.room))


@subroutine
def _down(sweep: _Sweep, spans: Pointer, count: int, part: int) -> None:
    y = at(sweep.rooms, part * sweep.room)
    for k in range(count - 1, -1, -1):
        for index in range(spans[2 * k + 1] - 1, spans[2 * k] - 1, -1):
            backward(_panel_at(sweep, index, sweep.rows), sweep.x, y)


@subroutine
def _advance(sweep: _Sweep, top: Array, done: int, may_share: bool) -> int:
    """Go on from the stage whose rows have just been shared, to the next one that is."""
    # On the way down, a panel's rows are shared before its top is solved, so its stage goes on.
    for stage in range(done if done > len(top) else done + 1, 2 * len(top) + 1):
        L, height, width, rows = _panel_of_stage(sweep, top, stage)
        is_shared = may_share and (height - width) * width >= SHARED_ENTRIES
        panel = Panel(L, width if is_shared else height, width, rows)
        if stage <= len(top):
            forward(panel, sweep.x, sweep.rooms)
        if is_shared and stage > done:
            return stage
        if stage > len(top):
            for part in range(PARTS if is_shared else 0):
                for j in range(width):
                    sweep.x[rows[j]] += sweep.rooms[part * sweep.room + j]
            backward(panel, sweep.x, sweep.rooms)
    return FINISHED


@subroutine
def _take_share(sweep: _Sweep, panel: Panel, is_up: bool, part: int) -> None:
    """On the way down, each part leaves the sum of its rows in its room."""
    first, stop = span_of(panel.height - panel.width, part)
    span, y = (panel.width + first, panel.width + stop), at(sweep.rooms, part * sweep.room)
    if is_up:
        subtract_from_rows(panel, span, sweep.x, sweep.rooms)
    else:
        for j in range(panel.width + LANES):
            y[j] = 0.0
        subtract_rows(panel, span, panel.width, sweep.x, y)


@subroutine
def _panel_of_stage(sweep: _Sweep, top: Array, stage: int) -> Panel:
    return _panel_at(sweep, wide(top[min(stage - 1, 2 * len(top) - stage)]), sweep.rows)


@subroutine
def _panel_at(sweep: _Sweep, index: int, rows: Pointer) -> Panel:
    panel = sweep.panels[np.uint64(index)]
    L, own_rows = at(sweep.L, panel.values), at(rows, panel.rows)
    return Panel(L, wide(panel.height), wide(panel.width), own_rows)
