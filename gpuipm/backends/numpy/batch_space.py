"""Reductions for a batch on the CPU. NumPy's are slow along a short last axis."""

from typing import Any

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Mask
from gpuipm.backends.numpy.jit import at, kernel
from gpuipm.backends.space import Space


class BatchSpace(Space):
    """Each result is shaped (members, 1)."""

    def __init__(self, members: int) -> None:
        super().__init__(np, "cpu", np.asarray, members)

    def scalar(self, value: float) -> Array:
        result = np.empty(self._scalar_shape)
        result.fill(value)
        return result

    def shared(self, vector: Floats) -> Array:
        """Several times quicker than ``broadcast_to``."""
        shape, entries = (*self._scalar_shape[:-1], len(vector)), np.ascontiguousarray(vector)
        view = np.ndarray(shape, entries.dtype, entries, strides=(0, entries.itemsize))
        view.setflags(write=False)
        return view

    def argmin(self, a: Floats) -> Array:
        return a.argmin(axis=-1, keepdims=True)

    def at(self, a: Floats, place: Array) -> Array:
        return a[np.arange(len(a))[:, None], place]

    def max(self, a: Floats) -> Array:
        return self._extreme(a, 1.0, 1.0)

    def min(self, a: Floats) -> Array:
        return -self._extreme(a, -1.0, -1.0)

    def norm(self, a: Floats) -> Array:
        return self._extreme(a, 1.0, -1.0)

    def sum(self, a: Floats) -> Array:
        return (a @ np.ones(a.shape[-1]))[:, None]

    def every(self, mask: Mask) -> Array:
        return np.logical_and.reduce(mask, axis=-1, keepdims=True)

    def any(self, condition: Mask) -> bool:
        return bool(np.count_nonzero(condition))

    def all(self, mask: Mask) -> bool:
        return bool(np.count_nonzero(mask) == mask.size)

    def worst(self, scalar: Floats) -> float:
        return float(scalar.item(scalar.argmax()))

    def read(self, *scalars: Array) -> list[Any]:
        return list(self.table(*scalars))

    def table(self, *scalars: Array) -> Floats:
        return np.concatenate(scalars, dtype=float).reshape(len(scalars), -1)

    def take(self, array: Array, members: Indices) -> Array:
        if len(members) == len(array):
            return array
        is_shared = not array.strides[0]
        return array[: len(members)] if is_shared else array.take(members, 0)

    def put(self, array: Floats, members: Indices, rows: Floats) -> Floats:
        array[members] = rows
        return array

    def flatnonzero(self, mask: Mask) -> Indices:
        return (np.logical_or.reduce(mask) if mask.ndim == 2 else mask).nonzero()[0]

    def _extreme(self, a: Floats, one_sign: float, other_sign: float) -> Floats:
        result = np.empty((len(a), 1))
        _largest(a if a.flags.carray else a.copy(), one_sign, other_sign, result)
        return result


@kernel
def _largest(a: Array, one_sign: float, other_sign: float, result: Array) -> None:
    """The largest of each row's entries times either sign; NaN if the row has one."""
    members, length = a.shape
    for member in range(members):
        row, largest, has_nan = at(a, member * length), -np.inf, False
        for j in range(length):
            one, other = one_sign * row[j], other_sign * row[j]
            value = one if one > other else other
            largest = value if value > largest else largest
            has_nan |= row[j] != row[j]
        result[member, 0] = np.nan if has_nan else largest
