"""The steps of ``L D L' = M``: assemble a panel, update it from earlier ones, factor it."""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.jit import Pointer, at, kernel, row_of, subroutine, wide
from gpuipm.backends.numpy.panel import factor_panel
from gpuipm.backends.numpy.sparse.assembly import Assembly, Inputs, assemble, locate_rows
from gpuipm.backends.numpy.sparse.symbolic import ASSEMBLE, FACTOR, Layout
from gpuipm.backends.numpy.update import Source, Target, scratch_for, update


class Factor(NamedTuple):
    """The numbers of L (unit lower triangular) and D, with a row for each member."""

    values: Array
    pivots: Array
    signs: Array  # of the pivots, known beforehand in a quasi-definite matrix


class Workspace(NamedTuple):
    """The scratch memory of one thread."""

    position: Array  # of each row within the target
    places: Array  # position within the target of each row of the source
    scratch: Array


def largest(layout: Layout) -> tuple[int, int]:
    """The greatest height and the greatest width of its panels."""
    return int(layout.panels["height"].max()), int(layout.panels["width"].max())


def workspace(size: int, height: int, width: int) -> Workspace:
    """For a matrix of ``size`` rows, and panels up to that height and width."""
    return Workspace(np.empty(size, np.int32), np.empty(height, np.int32), scratch_for(width))


@kernel
def run_steps(
    steps: Array, layout: Layout, parts: Assembly, inputs: Inputs, factor: Factor, work: Workspace
) -> None:
    """Carry out some steps, all of whose sources are factored by the time they are needed."""
    position, places, current = at(work.position, 0), at(work.places, 0), -1
    for member in range(len(inputs.perturbation)):
        L, D = row_of(factor.values, member), row_of(factor.pivots, member)
        for step in steps:
            target = layout.panels[step.target]
            block, pivots = at(L, target.values), at(D, target.first)
            if step.target != current:
                current = step.target
                locate_rows(layout, target, position)
            if step.source == ASSEMBLE:
                assemble(parts, inputs, member, wide(step.target), target, position, block)
                for j in range(target.width):
                    pivots[j] = block[j * target.height + j]
            elif step.source == FACTOR:
                shape = (wide(target.height), wide(target.width))
                signs = at(factor.signs, target.first)
                factor_panel(block, shape, pivots, signs, places, at(work.scratch, 0))
            else:
                _update(step, layout, block, L, D, work)


@subroutine
def _update(
    step: Array, layout: Layout, block: Pointer, L: Pointer, D: Pointer, work: Workspace
) -> None:
    """``target -= L[rows from offset on] D L[the count rows that are the target's columns]'``"""
    panel, stride = layout.panels[step.source], wide(layout.panels[step.target].height)
    height, rows = panel.height - step.offset, at(layout.rows, panel.rows + step.offset)
    entries, pivots = at(L, panel.values + step.offset), at(D, panel.first)
    position, places = at(work.position, 0), at(work.places, 0)
    for i in range(height):
        places[i] = position[rows[i]]
    source = Source(entries, wide(panel.height), height, wide(panel.width), pivots)
    update(source, Target(block, stride, places, wide(step.count)), at(work.scratch, 0))
