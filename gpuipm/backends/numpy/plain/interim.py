"""Factorizations that begin without the kernels, count their time, and go over to them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Analysis, Cost, Factorization, SparseStructure
from gpuipm.backends.numpy.cholesky import DenseCholesky
from gpuipm.backends.numpy.kernel_sets import INTERIOR
from gpuipm.backends.numpy.plain.plan import Plan, plan_for
from gpuipm.backends.space import library_call

# Of a solve whose time is to be foreseen. Models with dear factors take about this many.
ITERATIONS = 30
# What a member of a batch loses in an iteration, at least, by being factored and solved alone.
MEMBER_SECONDS = 3e-5


class InterimFactorization:
    """See `gpuipm.backends.base.Factorization`. ``plain`` makes that of the member at a place."""

    def __init__(
        self, plain: Callable[[int], Factorization], compiled: Callable[[], Factorization]
    ) -> None:
        self._make_plain, self._make_compiled = plain, compiled
        self._members: list[Factorization] = []
        self._compiled: Factorization | None = None

    def factor(self, diagonal: Floats, weights: Floats, perturbation: Array) -> None:
        if self._compiled is None and INTERIOR.is_used_for():
            self.close()
            self._compiled = self._make_compiled()
        if self._compiled is not None:
            self._compiled.factor(diagonal, weights, perturbation)
            return
        weights = np.atleast_2d(weights)
        diagonals = np.broadcast_to(diagonal, (len(weights), diagonal.shape[-1]))
        with _counted():
            self._members += map(self._make_plain, range(len(self._members), len(weights)))
            for k, share in enumerate(np.ravel(perturbation)):
                self._members[k].factor(diagonals[k], weights[k], share)

    @library_call
    def solve(self, rhs: Floats) -> Array:
        if self._compiled is not None:
            return self._compiled.solve(rhs)
        with _counted():
            pairs = zip(self._members, np.atleast_2d(rhs), strict=False)
            return np.reshape([member.solve(b) for member, b in pairs], rhs.shape)

    def close(self) -> None:
        self._members.clear()
        if self._compiled is not None:
            self._compiled.close()


@dataclass(frozen=True)
class InterimAnalysis:
    """Both a `gpuipm.backends.base.Analysis` and its `SymbolicFactor`."""

    structure: SparseStructure
    plan: Plan

    @property
    def cost(self) -> Cost:
        return self.plan.cost

    def finished(self) -> Self:
        return self

    def factorization(self, threads: int) -> Factorization:
        def compiled() -> Factorization:
            return _compiled_analysis(self.structure).finished().factorization(threads)

        plain = partial(self.plan.factorization, self.structure, threads)
        return InterimFactorization(lambda _: plain(), compiled)

    def with_values(self, structure: SparseStructure) -> Self:
        return replace(self, structure=structure)

    def close(self) -> None:
        """Each factorization has memory of its own."""


def analysis_of(structure: SparseStructure) -> Analysis:
    """The kernels' if they are built, or if a solve without them would take longer than that."""
    if not INTERIOR.is_used_for():
        with _counted():
            plan = plan_for(structure, (INTERIOR.seconds - INTERIOR.spent) / ITERATIONS)
        if plan is not None:
            return InterimAnalysis(structure, plan)
        INTERIOR.build()
    return _compiled_analysis(structure)


def stacked_cholesky(G: Floats) -> Factorization:
    """G is a stack, or one matrix that all members share."""
    if INTERIOR.is_used_for():
        return _compiled_cholesky(G)
    return InterimFactorization(
        lambda k: DenseCholesky(G[k] if G.ndim == 3 else G), partial(_compiled_cholesky, G)
    )


def foresee_batch(members: int, sparse: object) -> None:
    """Build the kernels now if the batch needs them, since each chunk would find its part small.

    ``sparse`` is the symbolic factor that the members share, if they do.
    """
    seconds = sparse.plan.seconds if isinstance(sparse, InterimAnalysis) else MEMBER_SECONDS
    INTERIOR.is_used_for(members * ITERATIONS * seconds)


def _compiled_analysis(structure: SparseStructure) -> Analysis:
    from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis

    return SparseAnalysis.of(structure)


def _compiled_cholesky(G: Floats) -> Factorization:
    from gpuipm.backends.numpy.stacks import StackedCholesky

    return StackedCholesky(G)


@contextmanager
def _counted() -> Iterator[None]:
    began = time.thread_time()
    yield
    INTERIOR.spend(time.thread_time() - began)
