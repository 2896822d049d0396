"""The sparse factorization as the rest of the solver sees it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Cost, SparseStructure
from gpuipm.backends.limits import CHECK_CLOCK
from gpuipm.backends.numpy import thread_pool
from gpuipm.backends.numpy.fused.spaces import FUSING
from gpuipm.backends.numpy.memory import require_memory
from gpuipm.backends.numpy.sparse import numeric, ordering, schedule, symbolic
from gpuipm.backends.numpy.sparse.assembly import Assembly, Inputs, assembly_of
from gpuipm.backends.numpy.sparse.graph import Compressed, Graph, compressed, coupling_of, graph_of
from gpuipm.backends.numpy.sparse.subtrees import Subtrees, subtrees_of
from gpuipm.backends.numpy.sparse.tree import Tree
from gpuipm.backends.numpy.sparse.triangular import settings_for, sweep
from gpuipm.backends.numpy.update import PADDING
from gpuipm.backends.space import fused


@dataclass(frozen=True)
class SparseAnalysis:
    """See `gpuipm.backends.base.Analysis`."""

    rows: Compressed
    column_starts: Array
    coupling: Compressed
    positives: int
    is_used_once: bool
    graph: Graph
    tree: Tree

    @classmethod
    def of(cls, structure: SparseStructure) -> Self:
        rows, columns = compressed(structure.G), compressed(structure.G.tocsc())
        coupling = coupling_of(structure)
        graph = graph_of(rows, columns, coupling)
        positives, is_used_once = structure.positives, structure.is_used_once
        tree = ordering.quick_tree(graph, positives, is_used_once)
        return cls(rows, columns.starts, coupling, positives, is_used_once, graph, tree)

    @property
    def cost(self) -> Cost:
        return self.tree.cost

    def finished(self) -> "SparseSymbolicFactor":
        tree = self.tree if self.is_used_once else ordering.improved_tree(self.graph, self.tree)
        require_memory(8 * tree.cost.nonzeros, "the sparse factor")
        layout = symbolic.layout_of(self.graph, tree)
        require_memory(8 * layout.entries, "the sparse factor")  # with its stored zeros
        assembly = assembly_of(tree, layout, self.rows, self.column_starts, self.coupling)
        signs = np.where(tree.order < self.positives, 1.0, -1.0)
        steps = symbolic.steps_of(layout)
        subtrees = subtrees_of(layout, len(signs))  # after the steps, which set the parents
        return SparseSymbolicFactor(tree, layout, steps, subtrees, assembly, signs)


@dataclass(frozen=True)
class SparseSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`."""

    tree: Tree
    layout: symbolic.Layout
    steps: Array
    subtrees: Subtrees
    assembly: Assembly
    signs: Floats
    _schedules: dict[int, "_Schedule"] = field(default_factory=dict)

    @property
    def cost(self) -> Cost:
        return self.tree.cost

    def factorization(self, threads: int) -> "SparseLDL":
        return SparseLDL(self, threads)

    def schedule(self, threads: int) -> "_Schedule":
        if threads not in self._schedules:
            steps, tasks = schedule.plan(self.layout, self.steps, threads)
            sweeps = settings_for(self.layout, self.subtrees, len(self.signs))
            self._schedules[threads] = _Schedule(
                steps, tasks, numeric.largest(self.layout), *sweeps
            )
        return self._schedules[threads]

    def with_values(self, structure: SparseStructure) -> Self:
        rows, columns = compressed(structure.G), compressed(structure.G.tocsc())
        assembly = assembly_of(self.tree, self.layout, rows, columns.starts, coupling_of(structure))
        return replace(self, assembly=assembly)

    def close(self) -> None:
        """Each factorization has memory of its own."""


class _Schedule(NamedTuple):
    """What every factorization with so many threads needs."""

    steps: Array
    tasks: list[thread_pool.Task]
    largest: tuple[int, int]  # height and width of any panel
    up: Array  # the settings of the two sweeps
    down: Array
    length: int  # of their vector


class SparseLDL:
    """See `gpuipm.backends.base.Factorization`. The members of a batch are factored in turn."""

    space = FUSING
    _factor: numeric.Factor

    def __init__(self, factor: SparseSymbolicFactor, threads: int) -> None:
        self._layout, self._assembly, self._signs = factor.layout, factor.assembly, factor.signs
        self._steps, self._tasks, largest, *sweeps = factor.schedule(threads)
        self._size, threads = len(factor.signs), min(threads, len(self._tasks))
        self._workspaces = [numeric.workspace(self._size, *largest) for _ in range(threads)]
        self._for_solves = (*factor.layout, *factor.subtrees, factor.assembly.order)
        self._up, self._down, self._length = sweeps
        self.close()

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Array) -> None:
        members = len(weights) if weights.ndim == 2 else 1
        if members > len(self._factor.values):
            self._make_room(members)
        chosen = slice(members) if weights.ndim == 2 else 0
        self._values, self._pivots = self._factor.values[chosen], self._factor.pivots[chosen]
        inputs = Inputs.of(members, diagonal, weights, perturbation)
        parts = (self._layout, self._assembly, inputs, self._factor)
        check_clock = CHECK_CLOCK.get()

        def run(start: int, stop: int, thread: int) -> None:
            if start:
                check_clock()
            numeric.run_steps(self._steps[start:stop], *parts, self._workspaces[thread])

        thread_pool.execute(self._tasks, run, len(self._workspaces))

    @fused
    def solve(self, rhs: Floats) -> Array:
        parts = (*self._for_solves, self._values, self._pivots)
        halfway = sweep((*parts, self._up), rhs, (self._length, self._size))
        return sweep((*parts, self._down), halfway, (self._size, self._length))

    def close(self) -> None:
        self._values = self._pivots = nothing = np.empty((0, 0))
        self._factor = numeric.Factor(nothing, nothing, self._signs)

    def _make_room(self, members: int) -> None:
        self.close()
        entries = self._layout.entries + PADDING
        require_memory(8 * members * entries, "the sparse factor")
        values, pivots = np.zeros((members, entries)), np.empty((members, self._size))
        self._factor = numeric.Factor(values, pivots, self._signs)
