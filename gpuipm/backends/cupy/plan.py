"""cuDSS's analysis of one pattern, with room for the factors of a *uniform batch* of matrices.

nvmath's DirectSolver has no uniform batches, so this calls the bindings.
"""

import weakref
from contextlib import ExitStack
from typing import Any

import cupy
import numpy as np
from nvmath import CudaDataType
from nvmath.bindings import cudss

from gpuipm.arrays import Array
from gpuipm.backends.cupy import libraries
from gpuipm.backends.cupy.failures import DeviceMemoryError
from gpuipm.backends.cupy.handles import Handle
from gpuipm.backends.cupy.memory import free_bytes
from gpuipm.backends.cupy.sparse import Compressed

# cuDSS replaces a pivot that is smaller than this. M is scaled to a diagonal near 1, so such a
# pivot is nothing but rounding.
LEAST_PIVOT = 1e-15
MATRIX, SOLUTION, RHS = range(3)  # the operands of every phase
DOUBLE = CudaDataType.CUDA_R_64F
INDEX_TYPES = {4: CudaDataType.CUDA_R_32I, 8: CudaDataType.CUDA_R_64I}
# cuDSS gives this many estimates of memory. The second is the most that it needs on the device.
ESTIMATES, PEAK_ON_DEVICE = 16, 1


class Plan:
    """For up to ``capacity`` members. With fewer, the others are masked and cost little.

    ``close`` releases cuDSS's memory, and so does the end of this object. If the factors would not
    fit, making the plan raises a MemoryError.
    """

    def __init__(self, pattern: Compressed, capacity: int, threads: int) -> None:
        self.capacity, self._pattern, self._handle = capacity, pattern, Handle.current()
        self._values = cupy.tile(pattern.data, (capacity, 1))
        self._rhs, self._solution = (cupy.zeros((capacity, pattern.width)) for _ in range(2))
        self._members, self._has_factors = 0, False

        resources, handle, device = ExitStack(), self._handle.on_stream(), cupy.cuda.Device().id
        self.close: Any = weakref.finalize(self, _release, resources, self._handle, device)
        self.close.atexit = False
        self._config = cudss.config_create()
        resources.callback(cudss.config_destroy, self._config)
        configure(self._config, capacity, threads)
        self._data = cudss.data_create(handle)
        resources.callback(cudss.data_destroy, handle, self._data)
        self._operands = descriptors(pattern, self._values, self._solution, self._rhs)
        for descriptor in self._operands:
            resources.callback(cudss.matrix_destroy, descriptor)

        try:
            self._analyse()
        except BaseException:
            self.close()  # the traceback would keep this object alive
            raise

    def factorize(self, values: Array) -> None:
        """Of as many members as there are rows of values."""
        self._select(values.size // values.shape[-1])
        self._factored = self._pointed_at(MATRIX, values, self._values)  # cuDSS may read them again
        if not self._has_factors:
            _release_idle_memory()
        # cuDSS keeps the status of a failed factorization, and would skip later ones.
        self._set(cudss.DataParam.INFO, np.zeros(1, np.int32))
        self._execute(cudss.Phase.FACTORIZATION)
        self._has_factors = True

    def solve(self, rhs: Array) -> Array:
        """For the members of the last factorization."""
        rhs, solution = cupy.ascontiguousarray(rhs), cupy.empty(self._rhs.shape)
        self._pointed_at(SOLUTION, solution, solution)
        self._pointed_at(RHS, rhs, self._rhs)
        self._execute(cudss.Phase.SOLVE)
        return solution[: self._members].reshape(rhs.shape)

    def _analyse(self) -> None:
        self._select(self.capacity)  # a mask can be changed later only if one was set by now
        _release_idle_memory()
        free = free_bytes()
        self._execute(cudss.Phase.ANALYSIS)
        estimates, written = np.zeros(ESTIMATES, np.int64), np.zeros(1, np.int64)
        where = (estimates.ctypes.data, estimates.nbytes, written.ctypes.data)
        name = cudss.DataParam.MEMORY_ESTIMATES
        cudss.data_get(self._handle.on_stream(), self._data, name, *where)
        if (needed := estimates[PEAK_ON_DEVICE]) > free:
            raise DeviceMemoryError(f"cuDSS needs about {needed:,} bytes, and {free:,} are free")

    def _pointed_at(self, operand: int, array: Array, room: Array) -> Array:
        """cuDSS gets the array itself if that has all members, and else a copy in the room."""
        if array.size < room.size:
            room[: self._members] = array
            array = room
        cudss.matrix_set_values(self._operands[operand], array.data.ptr)
        return array

    def _select(self, members: int) -> None:
        if members != self._members and self.capacity > 1:
            # cuDSS's header has C's int here, although nvmath names a wider type.
            self._mask = (np.arange(self.capacity) < members).astype(np.int32)
            self._set(cudss.DataParam.UBATCH_MASK, self._mask)
        self._members = members

    def _execute(self, phase: int) -> None:
        handle = self._handle.on_stream()
        try:
            cudss.execute(handle, phase, self._config, self._data, *self._operands)
        except cudss.cuDSSError as error:
            if error.status != cudss.Status.ALLOC_FAILED:
                raise
            raise DeviceMemoryError(f"cuDSS reports {error}") from error

    def _set(self, name: int, value: Array) -> None:
        cudss.data_set(self._handle.on_stream(), self._data, name, value.ctypes.data, value.nbytes)


def configure(config: int, capacity: int, threads: int) -> None:
    """A quasi-definite matrix has an LDL' in any order, so matching and pivoting only add fill."""
    names = cudss.ConfigParam
    settings = {
        names.MATCHING_ALG: cudss.MatchingAlg.NONE,
        names.PIVOT_TYPE: cudss.PivotType.PIVOT_NONE,
        names.PIVOT_EPSILON: LEAST_PIVOT,
        names.UBATCH_SIZE: capacity,
    }
    if libraries.threading_layer().path:
        settings[names.HOST_NTHREADS] = threads
    for name, setting in settings.items():
        value = np.array([setting], cudss.get_config_param_dtype(name))
        cudss.config_set(config, name, value.ctypes.data, value.nbytes)


def descriptors(pattern: Compressed, values: Array, solution: Array, rhs: Array) -> list[int]:
    """They describe the first member, and the others follow it in each array.

    LDL' also where M is definite: cuDSS's Cholesky stops at a bad pivot, for all members at once.
    """
    size, index = pattern.width, INDEX_TYPES[pattern.indices.itemsize]
    addresses = (pattern.indptr.data.ptr, 0, pattern.indices.data.ptr, values.data.ptr)
    kind = (cudss.MatrixType.SYMMETRIC, cudss.MatrixViewType.LOWER, cudss.IndexBase.ZERO)
    shape = (size, size, len(pattern.data))
    return [
        cudss.matrix_create_csr(*shape, *addresses, index, index, DOUBLE, *kind),
        *(
            cudss.matrix_create_dn(size, 1, size, vector.data.ptr, DOUBLE, cudss.Layout.COL_MAJOR)
            for vector in (solution, rhs)
        ),
    ]


def _release(resources: ExitStack, _kept_until_now: Handle, device: int) -> None:
    with cupy.cuda.Device(device):
        resources.close()


def _release_idle_memory() -> None:
    """cuDSS allocates outside CuPy's pool, and cannot use what lies idle in it."""
    cupy.get_default_memory_pool().free_all_blocks()
