"""The sparse factorization as the rest of the solver sees it."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Cost, SparseStructure, SymbolicFactor
from gpuipm.backends.limits import CHECK_CLOCK
from gpuipm.backends.numpy import assistants
from gpuipm.backends.numpy.fused.spaces import FUSING
from gpuipm.backends.numpy.memory import release_freed_memory, require_memory
from gpuipm.backends.numpy.panel import padding_for, workspace_for
from gpuipm.backends.numpy.sparse import numeric, ordering, simplicial, symbolic
from gpuipm.backends.numpy.sparse.assembly import Assembly, assembly_of, diagonal_of_M
from gpuipm.backends.numpy.sparse.graph import Compressed, Graph, compressed, coupling_of, graph_of
from gpuipm.backends.numpy.sparse.schedule import Schedule, schedule_for
from gpuipm.backends.numpy.sparse.subtrees import Subtrees, subtrees_of
from gpuipm.backends.numpy.sparse.tree import Tree
from gpuipm.backends.numpy.sparse.triangular import settings_for, sweep
from gpuipm.backends.space import fused


@dataclass(frozen=True)
class SparseAnalysis:
    """See `gpuipm.backends.base.Analysis`."""

    rows: Compressed
    column_lengths: Array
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
        return cls(rows, np.diff(columns.starts), coupling, positives, is_used_once, graph, tree)

    @property
    def cost(self) -> Cost:
        return self.tree.cost

    def finished(self) -> SymbolicFactor:
        is_small = simplicial.is_small(self.tree, self.column_lengths)
        return self.simplicial() if is_small else self.supernodal()

    def simplicial(self) -> SymbolicFactor:
        parts = (self.graph, self.tree, self.rows, self.coupling, self._signs(self.tree))
        return simplicial.SimplicialSymbolicFactor.of(*parts)

    def supernodal(self) -> "SparseSymbolicFactor":
        tree = self.tree if self.is_used_once else ordering.improved_tree(self.graph, self.tree)
        require_memory(8 * tree.cost.nonzeros, "the sparse factor")
        layout = symbolic.layout_of(self.graph, tree)
        require_memory(8 * layout.entries, "the sparse factor")  # with its stored zeros
        assembly = assembly_of(tree, layout, self.rows, self.column_lengths, self.coupling)
        signs, updates = self._signs(tree), symbolic.updates_of(layout)
        subtrees = subtrees_of(layout)  # after the updates, which set the parents
        return SparseSymbolicFactor(tree, layout, updates, subtrees, self.rows, assembly, signs)

    def _signs(self, tree: Tree) -> Floats:
        return np.where(tree.order < self.positives, 1.0, -1.0)


@dataclass(frozen=True)
class SparseSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`."""

    tree: Tree
    layout: symbolic.Layout
    updates: symbolic.Updates
    subtrees: Subtrees
    G: Compressed
    assembly: Assembly
    signs: Floats
    _schedules: dict[int, Schedule] = field(default_factory=dict)

    @property
    def cost(self) -> Cost:
        return self.tree.cost

    def factorization(self, threads: int) -> "SparseLDL":
        return SparseLDL(self, threads)

    def schedule(self, threads: int) -> Schedule:
        if threads not in self._schedules:
            self._schedules[threads] = schedule_for(self.layout, self.updates, threads)
        return self._schedules[threads]

    @cached_property
    def sweeps(self) -> tuple[Array, Array, int]:
        return settings_for(self.layout, self.subtrees, len(self.signs))

    def with_values(self, structure: SparseStructure) -> Self:
        G, coupling = compressed(structure.G), coupling_of(structure)
        lengths = np.bincount(G.indices, minlength=structure.G.shape[1])
        return replace(
            self, G=G, assembly=assembly_of(self.tree, self.layout, G, lengths, coupling)
        )

    def close(self) -> None:
        """Each factorization has memory of its own."""


class SparseLDL:
    """See `gpuipm.backends.base.Factorization`. The members of a batch are factored in turn."""

    space = FUSING
    _room: Floats  # for the values of each member's factor
    values: Floats  # the part of it that is in use
    pivots: Floats

    def __init__(self, factor: SparseSymbolicFactor, threads: int) -> None:
        layout, self._signs, self._size = factor.layout, factor.signs, len(factor.signs)
        panels, starts, self._round_stops, threads = factor.schedule(threads)
        progress = np.zeros(len(layout.panels) + 1, np.int64)
        self._job = numeric.Job(layout, factor.updates, factor.assembly, panels, starts, progress)
        heights, widths = layout.panels["height"], layout.panels["width"]
        self._workspaces = [
            (np.empty(self._size, np.int32), workspace_for(heights, widths, is_updated=True))
            for _ in range(threads)
        ]
        self._entries = layout.entries + padding_for(int(widths.max()))
        self._for_solves = (*layout, *factor.subtrees, factor.assembly.order)
        self._G, self._order = factor.G, factor.assembly.order
        self._up, self._down, self._length = factor.sweeps
        self.close()

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Array) -> None:
        weights = weights if weights.flags.carray else weights.copy()  # or it would compile anew
        pivots = diagonal_of_M(self.space, self._G, self._order, diagonal, weights, perturbation)
        members, job = len(weights) if weights.ndim == 2 else 1, self._job
        if members > len(self._room):
            self._make_room(members)
        self.values = self._room[:members] if weights.ndim == 2 else self._room[0]
        factor = numeric.Factor(self._room, pivots.reshape(members, -1), self._signs)
        self.pivots = factor.pivots.reshape(pivots.shape)
        job.progress.fill(0)
        for stop in self._round_stops:
            work = partial(numeric.take_tasks, job, stop, weights.reshape(members, -1), factor)
            assistants.share(work, self._workspaces)
            if stop < self._round_stops[-1]:
                job.progress[-1] = stop
                CHECK_CLOCK.get()()

    @fused
    def solve(self, rhs: Floats) -> Array:
        return self.second_sweep(self.first_sweep(rhs))

    @fused
    def first_sweep(self, rhs: Floats) -> Array:
        """The vector of `triangular`, which begins with the unknowns in the factor's order."""
        parts = (*self._for_solves, self.values, self._up)
        return sweep(parts, rhs, (self._length, self._size))

    @fused
    def second_sweep(self, halfway: Floats) -> Array:
        """The solution, from that vector, which it overwrites."""
        parts = (*self._for_solves, self.values, self._down)
        return sweep(parts, halfway, (self._size, self._length))

    def close(self) -> None:
        self._room = self.values = self.pivots = np.empty((0, 0))

    def _make_room(self, members: int) -> None:
        self.close()
        require_memory(8 * members * self._entries, "the sparse factor")
        release_freed_memory(8 * members * self._entries)
        self._room = np.zeros((members, self._entries))
