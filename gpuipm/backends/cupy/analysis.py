"""The CPU's analysis of a sparse M, and the choice of what factors it for a GPU."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpuipm.backends.base import Cost, SparseStructure, SymbolicFactor
from gpuipm.backends.cupy import libraries
from gpuipm.backends.cupy.cut import Cut, best_cut
from gpuipm.backends.cupy.hybrid import HostSymbolicFactor, HybridSymbolicFactor
from gpuipm.backends.cupy.resident import ResidentSymbolicFactor
from gpuipm.backends.numpy.kernel_sets import INTERIOR
from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis, SparseSymbolicFactor
from gpuipm.backends.space import Space


@dataclass
class DeviceAnalysis:
    """See `gpuipm.backends.base.Analysis`. Nothing goes to the device until it is `finished`."""

    space: Space
    structure: SparseStructure
    threads: int
    is_batch: bool

    def __post_init__(self) -> None:
        if not INTERIOR.is_built:
            INTERIOR.build()
        self._on_host = SparseAnalysis.of(self.structure)

    @property
    def cost(self) -> Cost:
        return self._on_host.cost._replace(speed_up=self._quick_cut.speed_up)

    def finished(self) -> SymbolicFactor:
        """cuDSS's if that is installed, unless the factor would not repay a second ordering."""
        if not self.structure.is_used_once and libraries.has_cudss():
            return self._by_cudss()
        on_host, is_top = self._on_host, self._quick_cut.is_top
        if not is_top.all():  # or no ordering would matter
            factor = on_host.finished()
            if not isinstance(factor, SparseSymbolicFactor):
                return HostSymbolicFactor(factor)
            if factor.tree is not on_host.tree:
                is_top = self._cut(replace(on_host, tree=factor.tree)).is_top
        if is_top.all():
            return ResidentSymbolicFactor(self.space, self.structure, on_host.cost)
        if is_top.any():
            return HybridSymbolicFactor.of(self.space, factor, is_top)
        return HostSymbolicFactor(factor)

    def _by_cudss(self) -> SymbolicFactor:
        from gpuipm.backends.cupy.cudss import CudssSymbolicFactor

        cost = self._on_host.cost
        factor = CudssSymbolicFactor(self.space, self.structure, self.threads, cost, self.is_batch)
        if not self.is_batch:  # which cannot be planned until it is cut into chunks
            factor.plan(members=1)
        return factor

    @cached_property
    def _quick_cut(self) -> Cut:
        return self._cut(self._on_host)

    def _cut(self, analysis: SparseAnalysis) -> Cut:
        return best_cut(analysis, self.threads, self.is_batch)
