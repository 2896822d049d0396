"""Share the panels of a factorization among threads.

Whole subtrees need nothing from outside and go first. The panels above them form a pipeline:
a thread applies the updates that are ready while others still factor the latest sources.
Each panel gets its updates in one fixed order, so the factor does not depend on the threads.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array, Floats, Indices
from gpuipm.backends.numpy.jit import kernel
from gpuipm.backends.numpy.sparse.supernodes import SCATTER_WORK
from gpuipm.backends.numpy.sparse.symbolic import Layout, Updates
from gpuipm.backends.numpy.sparse.tree import NONE

# Work is counted in flops at dgemm's speed. An update or a panel takes at least this many.
STEP_WORK = 3e3
# A few microseconds, beside which it costs little to take a task and move its data between cores.
SMALLEST_TASK = 3e5
# Waking a thread takes about a tenth of a millisecond, so each must get several times that.
LEAST_THREAD_WORK = 4e7
# Each thread has a block for the largest panel. Together they may take half as much as the factor,
# or this many entries. Two are always allowed.
FEW_ENTRIES = 2**23
# With several subtrees for each thread, they finish close together.
SUBTREES_PER_THREAD = 8
# About a fifth of a second for each thread and member.
# Python sees the clock and Ctrl-C only between rounds.
ROUND_WORK = 1e10


class Schedule(NamedTuple):
    panels: Indices  # in the order of the tasks
    task_starts: Indices
    round_stops: list[int]  # the task after each round's last
    threads: int  # that are worth waking


def schedule_for(layout: Layout, updates: Updates, threads: int) -> Schedule:
    work, subtree_work = np.zeros((2, count := len(layout.panels)))
    _estimate_work(layout, updates, work, subtree_work)
    total = work.sum()
    largest = layout.sizes.max()
    blocks = max(layout.entries / 2, FEW_ENTRIES, 2 * largest) / largest
    threads = max(int(min(threads, total / LEAST_THREAD_WORK, blocks)), 1)
    if threads == 1 and total < ROUND_WORK:
        return Schedule(np.arange(count), np.array([0, count]), [1], threads)

    limit = min(max(total / (SUBTREES_PER_THREAD * threads), SMALLEST_TASK), ROUND_WORK)
    tasks = _tasks_of(layout.panels["parent"], work, is_top=subtree_work > limit, limit=limit)
    rounds = np.cumsum(np.bincount(tasks, work)) // (threads * ROUND_WORK)
    stops = np.flatnonzero(np.diff(rounds, append=np.inf)) + 1
    starts = np.append(0, np.cumsum(np.bincount(tasks)))
    return Schedule(np.argsort(tasks, kind="stable"), starts, stops.tolist(), threads)


def _tasks_of(parents: Indices, work: Floats, is_top: Array, limit: float) -> Indices:
    """The task of each panel: whole subtrees in groups, largest first, and then the top."""
    bottom, top = np.flatnonzero(~is_top), np.flatnonzero(is_top)
    roots = np.flatnonzero((parents[bottom] == NONE) | is_top[parents[bottom]])
    sizes = np.diff(roots, prepend=-1)
    group = np.repeat(np.cumsum(work[bottom])[roots] // limit, sizes).astype(np.int64)
    rank = np.argsort(np.argsort(-np.bincount(group, work[bottom]), kind="stable"))
    label = np.empty(len(work), np.int64)
    label[bottom] = rank[group]
    label[top] = len(rank) + np.cumsum(work[top]) // SMALLEST_TASK
    return np.unique(label, return_inverse=True)[1]


@kernel
def _estimate_work(layout: Layout, updates: Updates, work: Array, subtree_work: Array) -> None:
    for index, panel in enumerate(layout.panels):
        work[index] = STEP_WORK + panel.height * panel.width * (2.0 * panel.width + SCATTER_WORK)
        for k in range(updates.starts[index], updates.starts[index + 1]):
            step = updates.steps[k]
            source = layout.panels[step.source]
            entries = step.count * (source.height - step.offset)
            work[index] += STEP_WORK + entries * (2.0 * source.width + SCATTER_WORK)
        subtree_work[index] += work[index]
        if panel.parent != NONE:
            subtree_work[panel.parent] += subtree_work[index]
