"""The steps of ``L D L' = M``: assemble a panel, update it from earlier ones, factor it."""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy.fused.words import atomic_add, wait_for
from gpuipm.backends.numpy.jit import Pointer, at, kernel, row_of, subroutine, wide
from gpuipm.backends.numpy.panel import (
    Block,
    Workspace,
    empty_block,
    factor_panel,
    scratch_of,
    store_panel,
)
from gpuipm.backends.numpy.sparse.assembly import Assembly, add_coupling, add_tails
from gpuipm.backends.numpy.sparse.symbolic import Layout, Updates
from gpuipm.backends.numpy.update import TILE_HEIGHT, Source, Target, update, update_by_entries

# An update with no more products than this in each row is not worth its strips.
FEW_PRODUCTS = 4


class Factor(NamedTuple):
    """The panels, laid out as `panel` says, and D; with a row for each member."""

    values: Array
    pivots: Array  # at first the diagonal of M
    signs: Array  # of the pivots, known beforehand; 0 for a panel that is not to be factored


class Job(NamedTuple):
    """What the threads share. A *task* is some panels that one of them factors in turn."""

    layout: Layout
    updates: Updates
    assembly: Assembly
    panels: Array  # in the order of the tasks
    task_starts: Array
    progress: Array  # for each panel, the members that have it factored; then the next task


@kernel
def take_tasks(
    job: Job, stop: int, weights: Array, factor: Factor, positions: Array, work: Workspace
) -> None:
    """Up to task ``stop``, for each member.

    A task waits only for earlier ones, which some thread has begun, so none waits for ever.
    """
    next_task = at(job.progress, len(job.panels))
    task = atomic_add(next_task, 1)
    while task < stop:
        for member in range(len(weights)):
            for k in range(job.task_starts[task], job.task_starts[task + 1]):
                _make_panel(job, wide(job.panels[k]), weights, member, factor, positions, work)
        task = atomic_add(next_task, 1)


@subroutine
def _make_panel(
    job: Job,
    index: int,
    weights: Array,
    member: int,
    factor: Factor,
    positions: Array,
    work: Workspace,
) -> None:
    panel, position = job.layout.panels[np.uint64(index)], at(positions, 0)
    L, D = row_of(factor.values, member), row_of(factor.pivots, member)
    rows, block = (
        at(job.layout.rows, panel.rows),
        empty_block(work, wide(panel.height), wide(panel.width)),
    )
    for i in range(panel.height):
        position[rows[i]] = i
    add_tails(job.assembly, row_of(weights, member), index, position, block)
    for j in range(block.width):
        add_coupling(job.assembly.coupling, panel.first + j, position, block)
        block.entries[j * block.stride + j] = D[panel.first + j]
    for k in range(job.updates.starts[index], job.updates.starts[index + 1]):
        step = job.updates.steps[np.uint64(k)]
        wait_for(at(job.progress, step.source), member + 1)
        _update(step, job.layout, L, D, position, block, work)
    signs = at(factor.signs, panel.first)
    if signs[0] != 0.0:
        factor_panel(block, at(D, panel.first), signs, work)
    store_panel(block, at(L, panel.values))
    atomic_add(at(job.progress, index), 1)


@subroutine
def _update(
    step: Array,
    layout: Layout,
    L: Pointer,
    D: Pointer,
    position: Pointer,
    block: Block,
    work: Workspace,
) -> None:
    """``block -= L[rows from offset on] D L[the count rows that are the block's columns]'``"""
    panel, places = layout.panels[np.uint32(step.source)], at(work.places, 0)
    height, width = panel.height - step.offset, wide(panel.width)
    rows = at(layout.rows, panel.rows + step.offset)
    for i in range(height):
        places[i] = position[rows[i]]
    for i in range(TILE_HEIGHT):
        places[height + i] = block.height + i
    entries = at(L, panel.values + step.offset * width)
    source = Source(entries, width, height, width, at(D, panel.first))
    target = Target(block.entries, block.stride, places, wide(step.count))
    if width * step.count <= FEW_PRODUCTS:
        update_by_entries(source, target)
    else:
        update(source, target, scratch_of(work))
