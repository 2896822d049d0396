"""A sparse LDL' on cuDSS, which orders and analyses a matrix once, also for a batch."""

import math
from functools import cached_property
from typing import Self

from gpuipm.arrays import Array
from gpuipm.backends.base import Cost, SparseStructure
from gpuipm.backends.cupy.plan import Plan
from gpuipm.backends.cupy.triangle import Triangle
from gpuipm.backends.space import Space, fused, library_call


class CudssSymbolicFactor:
    """See `gpuipm.backends.base.SymbolicFactor`. All its factorizations share one plan.

    Its ``cost`` is that of the CPU's ordering.
    """

    def __init__(
        self, space: Space, structure: SparseStructure, threads: int, cost: Cost, is_batch: bool
    ) -> None:
        self.space, self._structure, self._threads = space, structure, threads
        self.cost, self.is_batch = cost, is_batch
        self._plan: Plan | None = None
        self.factored: object = None  # marks the values whose factors are in the plan

    @cached_property
    def triangle(self) -> Triangle:
        return Triangle(self.space, self._structure)

    def factorization(self, threads: int) -> "CudssLDL":
        return CudssLDL(self)

    def with_values(self, structure: SparseStructure) -> Self:
        """The plan passes to the new factor."""
        factor = type(self)(self.space, structure, self._threads, self.cost, self.is_batch)
        factor._plan, self._plan, self.factored = self._plan, None, None
        return factor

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

    def __init__(self, symbolic: CudssSymbolicFactor) -> None:
        self.space, self._symbolic = symbolic.space, symbolic

    def factor(self, diagonal: Array, weights: Array, perturbation: Array) -> None:
        self._inputs = (diagonal, weights, perturbation)
        values, self._scales = self._symbolic.triangle.equilibrated(*self._inputs)
        self._factorize(values)

    @fused
    def solve(self, rhs: Array) -> Array:
        xp, scaled = self.space.xp, rhs * self._scales
        is_finite = xp.isfinite(scaled)
        solution = self._solved(xp.where(is_finite, scaled, 0.0))
        return xp.where(self.space.every(is_finite), solution * self._scales, math.nan)

    def close(self) -> None:
        """The plan of a batch serves its next chunk, and ends with the symbolic factor."""
        if not self._symbolic.is_batch:
            self._symbolic.close()

    def _factorize(self, values: Array) -> None:
        self._members = math.prod(values.shape[:-1])
        self._symbolic.plan(self._members).factorize(values)
        self._mark = self._symbolic.factored = object()

    @library_call
    def _solved(self, rhs: Array) -> Array:
        """Polishing some members of a batch overwrites the factors of all."""
        if self._symbolic.factored is not self._mark:
            self._factorize(self._symbolic.triangle.equilibrated(*self._inputs)[0])
        return self._symbolic.plan(self._members).solve(rhs)
