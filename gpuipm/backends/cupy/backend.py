"""The back end itself, on one device."""

from collections.abc import Iterator
from contextlib import contextmanager

import array_api_compat.cupy
import cupy
import cupyx

from gpuipm.arrays import Array, Namespace, Sparse
from gpuipm.backends.base import (
    Analysis,
    Factorization,
    KernelState,
    Matrix,
    Selection,
    SparseStructure,
)
from gpuipm.backends.cupy import compiler, failures
from gpuipm.backends.cupy.cholesky import MOST_ENTRIES
from gpuipm.backends.cupy.dense import DenseCholesky, Magnitudes, SharedMatrix, StackedMatrix
from gpuipm.backends.cupy.kernels import Workspace
from gpuipm.backends.cupy.memory import BYTES_PER_VALUE, free_bytes, uploaded
from gpuipm.backends.cupy.selection import GatheredSelection
from gpuipm.backends.cupy.space import DeviceSpace
from gpuipm.backends.cupy.sparse import SparseMatrix
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.backends.numpy.kernel_sets import INTERIOR, IS_DISABLED
from gpuipm.backends.numpy.memory import available_bytes
from gpuipm.backends.space import Space
from gpuipm.errors import BackendError

# A chunk of a batch takes this share of the free memory. Its estimate may be off by half.
CHUNK_SHARE = 0.25
# A library may lay the members along the second axis of a grid, which can have no more blocks.
MOST_MEMBERS = 65_535
# What a member holds at once: vectors as long as its rows and columns together; copies of its own
# matrix, of which a shared one needs only the weighted; and those of its dense normal matrix.
VECTORS, MATRICES, NORMAL_MATRICES = 60, 6, 3
# A sparse factor comes with the matrix that is factored, and with copies of both.
SPARSE_FACTORS = 4


class CupyBackend:
    """See `gpuipm.backends.base.Backend`. All but the two transfers must be inside `running`."""

    xp: Namespace = array_api_compat.cupy

    def __init__(self, number: int) -> None:
        self.name = f"cupy:{number}" if number else "cupy"
        self.device = cupy.cuda.Device(number)
        self._host, self._workspace, self._threads = NumpyBackend(), Workspace(), 1

    def to_device(self, array: Array) -> Array:
        with self._current():
            return uploaded(array)

    def to_host(self, array: Array) -> Array:
        with self._current():
            return cupy.asnumpy(array)

    @contextmanager
    def running(self, threads: int | None, dense_flops: float) -> Iterator[int]:
        # A sparse model is presolved, scaled and verified on the host.
        # A user's linalg="raise" would wait for each factor, and fail a batch for one member.
        with (
            self._host.running(threads, 0.0) as self._threads,
            self._current(),
            cupyx.errstate(linalg="ignore"),
            compiler.watched(),
        ):
            yield self._threads

    def space(self, members: int | None, compiles: bool = False) -> Space:
        return DeviceSpace(self.xp, self.device, self.to_host, members, self._workspace)

    def dense_matrix(self, matrix: Array, is_batch: bool = False) -> Matrix:
        return SharedMatrix(matrix) if matrix.ndim == 2 else StackedMatrix(matrix)

    def magnitudes(self, matrix: Array) -> Matrix:
        return Magnitudes(matrix) if matrix.ndim == 2 else StackedMatrix(abs(matrix))

    def sparse_matrix(self, matrix: Sparse, transpose: Sparse | None = None) -> Matrix:
        return SparseMatrix(matrix, transpose)

    def selection_matrix(self, selection: Selection, is_single_dense: bool) -> Matrix:
        return GatheredSelection(self.space(None), selection)

    def dense_cholesky(self, G: Array, is_batch: bool, threads: int) -> Factorization:
        return DenseCholesky(self.space(None), G)

    def analyse(self, structure: SparseStructure, is_batch: bool = False) -> Analysis:
        """On the CPU's kernels, whose import a dense model is spared."""
        if IS_DISABLED:
            raise BackendError("a sparse model on a GPU needs Numba; unset NUMBA_DISABLE_JIT")
        from gpuipm.backends.cupy.analysis import DeviceAnalysis
        from gpuipm.backends.numpy.sparse.ldl import SparseAnalysis

        if not INTERIOR.is_built:
            INTERIOR.build()
        on_host = self._host.analyse(structure)
        assert isinstance(on_host, SparseAnalysis)
        return DeviceAnalysis(self.space(None), structure, on_host, self._threads, is_batch)

    def kernel_state(self) -> KernelState:
        return KernelState.ABSENT

    def expect_batch(self, members: int, sparse: object) -> None:
        """A GPU compiles in any case."""

    def chunk_members(self, shape: tuple[int, ...], sparse_factor: int | None) -> int:
        *stack, m, n = shape
        dense = (MATRICES if stack else 1) * m * n + NORMAL_MATRICES * min(m, n) ** 2
        numbers = (SPARSE_FACTORS * sparse_factor if sparse_factor else dense) + VECTORS * (m + n)
        # A sparse batch is scaled and verified on the host, and may be factored there.
        free = min(free_bytes(), available_bytes()) if sparse_factor else free_bytes()
        room = min(int(CHUNK_SHARE * free) // BYTES_PER_VALUE, MOST_ENTRIES)
        return max(min(room // (numbers + 1), MOST_MEMBERS), 1)

    @contextmanager
    def _current(self) -> Iterator[None]:
        """CuPy works on the thread's current device, whichever one its operands are on."""
        with failures.reported(self.name), cupy.cuda.Device(self.device.id):
            yield
