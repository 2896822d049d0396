"""The CPU's analysis of a sparse M, and the choice of what factors it for a GPU."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpuipm.backends.base import Cost, SparseStructure, SymbolicFactor
from gpuipm.backends.cupy import libraries
from gpuipm.backends.cupy.cut import Cut, best_cut
from gpuipm.backends.cupy.hybrid import HostSymbolicFactor, HybridSymbolicFactor
from gpuipm.backends.cupy.resident import ResidentSymbolicFactor
from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis, SparseSymbolicFactor
from gpuipm.backends.numpy.sparse.tree import Tree
from gpuipm.backends.space import Space


@dataclass(frozen=True)
class DeviceAnalysis:
    """See `gpuipm.backends.base.Analysis`. Nothing goes to the device until it is `finished`."""

    space: Space
    structure: SparseStructure
    on_host: SparseAnalysis
    threads: int
    is_batch: bool

    @property
    def cost(self) -> Cost:
        return self.on_host.cost._replace(speed_up=self._quick_cut.speed_up)

    def finished(self) -> SymbolicFactor:
        """cuDSS's if that is installed, unless the factor would not repay a second ordering."""
        if not self.structure.is_used_once and libraries.has_cudss():
            return self._by_cudss()
        if self._quick_cut.is_top.all():  # so that no better ordering is searched for
            return self._resident()
        factor = self.on_host.finished()
        if not isinstance(factor, SparseSymbolicFactor):  # too small for panels
            return HostSymbolicFactor(factor)
        is_reordered = factor.tree is not self.on_host.tree
        is_top = (self._cut(factor.tree) if is_reordered else self._quick_cut).is_top
        if is_top.all():
            return self._resident()
        if is_top.any():
            return HybridSymbolicFactor.of(self.space, factor, is_top)
        return HostSymbolicFactor(factor)

    def _resident(self) -> SymbolicFactor:
        return ResidentSymbolicFactor(self.space, self.structure, self.on_host.cost)

    def _by_cudss(self) -> SymbolicFactor:
        from gpuipm.backends.cupy.cudss import CudssSymbolicFactor

        cost = self.on_host.cost
        factor = CudssSymbolicFactor(self.space, self.structure, self.threads, cost, self.is_batch)
        if not self.is_batch:  # which cannot be planned until it is cut into chunks
            factor.plan(members=1)
        return factor

    @cached_property
    def _quick_cut(self) -> Cut:
        return self._cut(self.on_host.tree)

    def _cut(self, tree: Tree) -> Cut:
        return best_cut(replace(self.on_host, tree=tree), self.threads, self.is_batch)
