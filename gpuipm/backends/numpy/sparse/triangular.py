"""Solve ``L D L' x = b`` with a factor in panels."""

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.fused.routines import routine
from gpuipm.backends.numpy.jit import Pointer, at, subroutine, wide
from gpuipm.backends.numpy.panel import BUNDLE, backward, forward
from gpuipm.backends.numpy.sparse.symbolic import PANEL


@routine(PANEL, np.int32, np.int32, float, float, float)
def solve_with_factor(
    panels: Array,
    all_rows: Array,
    order: Array,
    work: Array,
    values: Array,
    D: Array,
    b: Array,
    solution: Array,
) -> None:
    """``work`` is twice as long as b."""
    x, gathered = at(work, 0), at(work, len(b))
    nodes, given, pivots, found = at(order, 0), at(b, 0), at(D, 0), at(solution, 0)
    for i in range(len(b)):
        x[i] = given[nodes[i]]
    for panel in panels:
        L, rows = at(values, panel.values), at(all_rows, panel.rows)
        if panel.width < BUNDLE:
            _forward_narrow(panel, L, rows, x)
        else:
            _forward_wide(panel, L, rows, x, gathered)
    for i in range(len(b)):
        x[i] /= pivots[i]
    for index in range(len(panels) - 1, -1, -1):
        panel = panels[np.uint64(index)]
        L, rows = at(values, panel.values), at(all_rows, panel.rows)
        if panel.width < BUNDLE:
            _backward_narrow(panel, L, rows, x)
        else:
            _backward_wide(panel, L, rows, x, gathered)
    for i in range(len(b)):
        found[nodes[i]] = x[i]


@subroutine
def _forward_narrow(panel: Array, L: Pointer, rows: Pointer, x: Pointer) -> None:
    for j in range(panel.width):
        column, known = at(L, j * panel.height), x[panel.first + j]
        for i in range(j + 1, panel.height):
            x[rows[i]] -= column[i] * known


@subroutine
def _backward_narrow(panel: Array, L: Pointer, rows: Pointer, x: Pointer) -> None:
    for j in range(panel.width - 1, -1, -1):
        column, total = at(L, j * panel.height), 0.0
        for i in range(j + 1, panel.height):
            total += column[i] * x[rows[i]]
        x[panel.first + j] -= total


@subroutine
def _forward_wide(panel: Array, L: Pointer, rows: Pointer, x: Pointer, y: Pointer) -> None:
    """A wide panel's rows are gathered once, so that its columns run in vector instructions."""
    for i in range(panel.height):
        y[i] = x[rows[i]]
    forward(L, wide(panel.height), wide(panel.width), y)
    for i in range(panel.height):
        x[rows[i]] = y[i]


@subroutine
def _backward_wide(panel: Array, L: Pointer, rows: Pointer, x: Pointer, y: Pointer) -> None:
    for i in range(panel.height):
        y[i] = x[rows[i]]
    backward(L, wide(panel.height), wide(panel.width), y)
    for j in range(panel.width):
        x[panel.first + j] = y[j]
