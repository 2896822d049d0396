"""A back end on array-api-strict's "device1", which refuses all that is not in the standard.

What the standard lacks is borrowed from the NumPy back end, through DLPack.
"""

import contextlib

import array_api_strict as xp
import numpy as np

from gpuipm.backends.base import Selection
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.backends.space import Space
from tests.support.absent import ABSENT

NAME = "array_api_strict"
DEVICE = None if NAME in ABSENT else xp.Device("device1")


def _unwrap(value):
    return np.from_dlpack(value) if hasattr(value, "__dlpack__") else value


def _wrap(array):
    return xp.asarray(array, device=DEVICE)


def _on_device(array):
    assert array.device == DEVICE
    return _unwrap(array)


class _Borrowed:
    """A matrix or a factorization of the NumPy back end, taking and giving strict arrays."""

    def __init__(self, inner):
        self._inner = inner

    def __getattr__(self, name):
        def call(*arguments):
            result = getattr(self._inner, name)(*map(_on_device, arguments))
            return None if result is None else _wrap(result)

        return call


class _Analysis:
    def __init__(self, inner):
        self._inner = inner
        self.cost = inner.cost

    def finished(self):
        return _Analysis(self._inner.finished())

    def with_values(self, structure):
        return _Analysis(self._inner.with_values(structure))

    def factorization(self, threads):
        return _Borrowed(self._inner.factorization(threads))

    def close(self):
        self._inner.close()


class StrictBackend:
    name = NAME
    xp = xp
    device = DEVICE

    def __init__(self, number=None):
        self._host = NumpyBackend()

    def to_device(self, array):
        return _wrap(array)

    def to_host(self, array):
        return np.asarray(array.to_device(xp.Device("CPU_DEVICE")))

    @contextlib.contextmanager
    def running(self, threads, dense_flops):
        flags = xp.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False)
        with flags, self._host.running(threads, dense_flops) as count:
            yield count

    def space(self, members, compiles=False):
        return Space(xp, DEVICE, self.to_host, members)

    def dense_matrix(self, matrix, is_batch=False):
        return _Borrowed(self._host.dense_matrix(_on_device(matrix), is_batch))

    def magnitudes(self, matrix):
        return self.dense_matrix(abs(matrix))

    def sparse_matrix(self, matrix, transpose=None):
        return _Borrowed(self._host.sparse_matrix(matrix, transpose))

    def selection_matrix(self, selection, is_single_dense):
        on_host = Selection(*map(_on_device, selection[:2]), selection.width)
        return _Borrowed(self._host.selection_matrix(on_host, is_single_dense))

    def dense_cholesky(self, G, is_batch, threads):
        return _Borrowed(self._host.dense_cholesky(_on_device(G), is_batch, threads))

    def analyse(self, structure, is_batch=False):
        return _Analysis(self._host.analyse(structure))

    def kernel_state(self):
        return self._host.kernel_state()

    def expect_batch(self, members, sparse):
        pass

    def chunk_members(self, shape, sparse_factor):
        return self._host.chunk_members(shape, sparse_factor)
