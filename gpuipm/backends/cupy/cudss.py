"""A sparse LDL' on cuDSS, which orders and analyses a matrix once, also for a batch."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Self

from nvmath.bindings import cudss

from gpuipm.arrays import Array
from gpuipm.backends.base import Cost, SparseStructure
from gpuipm.backends.cupy.failures import MEMORY_ADVICE
from gpuipm.backends.cupy.plan import Plan
from gpuipm.backends.cupy.triangle import Triangle
from gpuipm.backends.space import Space, fused, library_call
from gpuipm.errors import BackendError

BYTES_PER_VALUE = 8


class CudssAnalysis:
    """An `Analysis` and its `SymbolicFactor` in one. All its factorizations share one plan.

    A single model is planned at once, which tells its cost. A batch cannot be planned until it is
    cut into chunks, so its ``cost`` must be given.
    """

    def __init__(
        self, space: Space, structure: SparseStructure, threads: int, cost: Cost | None
    ) -> None:
        self.space, self._structure, self._threads = space, structure, threads
        self.is_batch = cost is not None
        self._plan: Plan | None = None
        self.factored: object = None  # marks the values whose factors are in the plan
        with _reporting_memory("its analysis needs more"):
            self.cost = cost or self.plan(members=1).cost()

    @cached_property
    def triangle(self) -> Triangle:
        return Triangle(self.space, self._structure)

    def finished(self) -> Self:
        return self

    def factorization(self, threads: int) -> "CudssLDL":
        return CudssLDL(self)

    def with_values(self, structure: SparseStructure) -> "CudssAnalysis":
        """The plan passes to the new analysis."""
        analysis = CudssAnalysis(self.space, structure, self._threads, self.cost)
        analysis.is_batch, analysis._plan = self.is_batch, self._plan
        self._plan = self.factored = None
        return analysis

    def plan(self, members: int) -> Plan:
        if self._plan is None or self._plan.capacity < members:
            self.close()
            self._plan = Plan(self.triangle.identity, members, self._threads)
        return self._plan

    def close(self) -> None:
        plan, self._plan, self.factored = self._plan, None, None
        if plan is not None:
            plan.close()


class CudssLDL:
    """See `gpuipm.backends.base.Factorization`.

    No NaN or infinity reaches cuDSS, which promises nothing about them. The member that has one is
    given a harmless system, and gets NaN from `solve`.
    """

    def __init__(self, analysis: CudssAnalysis) -> None:
        self.space, self._analysis = analysis.space, analysis

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._inputs = (diagonal, weights, perturbation)
        values, self._scales = self._analysis.triangle.equilibrated(*self._inputs)
        self._factorize(values)

    @fused
    def solve(self, rhs: Array) -> Array:
        xp, scaled = self.space.xp, rhs * self._scales
        is_finite = xp.isfinite(scaled)
        solution = self._solved(xp.where(is_finite, scaled, 0.0))
        return xp.where(self.space.every(is_finite), solution * self._scales, math.nan)

    def close(self) -> None:
        """The plan of a batch serves its next chunk, and ends with the analysis."""
        if not self._analysis.is_batch:
            self._analysis.close()

    def _factorize(self, values: Array) -> None:
        self._members = math.prod(values.shape[:-1])
        needed = BYTES_PER_VALUE * self._members * self._analysis.cost.nonzeros
        with _reporting_memory(f"the factor alone needs about {needed:,} bytes"):
            self._analysis.plan(self._members).factorize(values)
        self._mark = self._analysis.factored = object()

    @library_call
    def _solved(self, rhs: Array) -> Array:
        """Polishing some members of a batch overwrites the factors of all."""
        if self._analysis.factored is not self._mark:
            self._factorize(self._analysis.triangle.equilibrated(*self._inputs)[0])
        return self._analysis.plan(self._members).solve(rhs)


@contextmanager
def _reporting_memory(need: str) -> Iterator[None]:
    """cuDSS's own error does not say how much it wanted."""
    try:
        yield
    except cudss.cuDSSError as error:
        if error.status != cudss.Status.ALLOC_FAILED:
            raise
        message = f"the GPU ran out of memory in cuDSS ({need}); {MEMORY_ADVICE}"
        raise BackendError(message) from error
