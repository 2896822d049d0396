"""The CPU back end. Numba is imported only for a sparse factorization or a batch.

Until its kernels are built, `plain` stands in for them.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from gpuipm.arrays import Array, Floats, Namespace, Sparse
from gpuipm.backends.base import (
    Analysis,
    Factorization,
    KernelState,
    Matrix,
    Selection,
    SparseStructure,
)
from gpuipm.backends.numpy.assistants import assisted
from gpuipm.backends.numpy.cholesky import DenseCholesky, FlatCholesky
from gpuipm.backends.numpy.dense import DenseMatrix
from gpuipm.backends.numpy.kernel_sets import INTERIOR
from gpuipm.backends.numpy.memory import keep_freed_memory
from gpuipm.backends.numpy.plain import interim
from gpuipm.backends.numpy.plain.products import PlainSelection, PlainSparse, PlainStack
from gpuipm.backends.numpy.space import HostSpace
from gpuipm.backends.numpy.threads import blas_threads
from gpuipm.backends.space import Space

# The numbers that a chunk of a batch may hold in its matrices and factors: 16 MB, near the cache's
# size. With less, threads queue for the GIL.
CHUNK_NUMBERS = 2**21
# Fewer members would leave the time in the calls, so a chunk has this many if 128 MB hold them.
LEAST_MEMBERS, MOST_NUMBERS = 48, 2**24
# A member's share of the vectors that an iteration works on, for each of its rows and columns.
VECTORS = 10
# A shared matrix this small stays in the first cache, and is quicker for each member in turn,
# within a formula, than for all at once in a call of BLAS.
FEW_ENTRIES = 3000


class NumpyBackend:
    """See `gpuipm.backends.base.Backend`."""

    name = "numpy"
    xp: Namespace = np
    device: Any = "cpu"

    def to_device(self, array: Array) -> Array:
        return array

    def to_host(self, array: Array) -> Array:
        return array

    @contextmanager
    def running(self, threads: int | None, dense_flops: float) -> Iterator[int]:
        # An overflow in a diverging solve is found by the loop, and reported as a status.
        with (
            np.errstate(all="ignore"),
            blas_threads(threads, dense_flops) as count,
            assisted(count),
        ):
            yield count

    def space(self, members: int | None, compiles: bool = False) -> Space:
        if compiles and INTERIOR.is_built:
            spaces = _fusing_spaces()
            space: Space = spaces.FUSING if members is None else spaces.FusingBatchSpace(members)
            return space
        if members is None:
            return HostSpace()
        if not INTERIOR.is_built:
            return Space(np, "cpu", np.asarray, members)
        from gpuipm.backends.numpy.batch_space import BatchSpace

        return BatchSpace(members)

    def dense_matrix(self, matrix: Floats, is_batch: bool = False) -> Matrix:
        if matrix.ndim == 2 and not (is_batch and matrix.size <= FEW_ENTRIES):
            return DenseMatrix(matrix)
        if not INTERIOR.is_built:
            return PlainStack(matrix)
        from gpuipm.backends.numpy.stacks import StackedMatrix

        return StackedMatrix(matrix)

    def magnitudes(self, matrix: Floats) -> Matrix:
        return self.dense_matrix(abs(matrix))

    def sparse_matrix(self, matrix: Sparse, transpose: Sparse | None = None) -> Matrix:
        if not INTERIOR.is_built:
            return PlainSparse(matrix)
        from gpuipm.backends.numpy.products import SparseMatrix

        return SparseMatrix(matrix, transpose)

    def selection_matrix(self, selection: Selection, is_single_dense: bool) -> Matrix:
        if is_single_dense:
            return PlainSelection(selection)
        if not INTERIOR.is_built:
            return PlainSparse.of(selection)
        from gpuipm.backends.numpy.products import CompiledSelection, DiagonalSelection

        return (DiagonalSelection if selection.is_diagonal else CompiledSelection)(selection)

    def dense_cholesky(self, G: Floats, is_batch: bool, threads: int) -> Factorization:
        if not is_batch:
            return FlatCholesky(G, threads) if FlatCholesky.suits(G) else DenseCholesky(G)
        return interim.stacked_cholesky(G)

    def analyse(self, structure: SparseStructure, is_batch: bool = False) -> Analysis:
        return interim.analysis_of(structure)

    def kernel_state(self) -> KernelState:
        if not INTERIOR.is_built:
            return KernelState.ABSENT
        return KernelState.LOADED if f"{__name__}.sparse.ldl" in sys.modules else KernelState.BUILT

    def expect_batch(self, members: int, sparse: object) -> None:
        interim.foresee_batch(members, sparse)

    def chunk_members(self, shape: tuple[int, ...], sparse_factor: int | None) -> int:
        *stack, m, n = shape
        numbers = (sparse_factor or min(m, n) ** 2 + len(stack) * m * n) + VECTORS * (m + n) + 1
        return max(CHUNK_NUMBERS // numbers, min(LEAST_MEMBERS, MOST_NUMBERS // numbers), 1)


@cache
def _fusing_spaces() -> Any:
    """An import statement would take longer than making the space."""
    from gpuipm.backends.numpy.fused import spaces

    keep_freed_memory()
    return spaces
