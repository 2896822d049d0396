"""Reductions for a single problem on the CPU, where the cost of a call outweighs its arithmetic."""

from typing import Any

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Mask
from gpuipm.backends.space import Space


class HostSpace(Space):
    """Scalars are NumPy's own, so the host can branch on them for free.

    ``argmax`` is several times quicker to call than ``max``, and also finds a NaN.
    """

    def __init__(self) -> None:
        super().__init__(np, "cpu", np.asarray, members=None)

    def scalar(self, value: float) -> Array:
        return np.float64(value)

    def shared(self, vector: Floats) -> Array:
        return vector

    def dot(self, a: Floats, b: Floats) -> Array:
        return a.dot(b)

    def sum(self, a: Floats) -> Array:
        return np.add.reduce(a)

    def max(self, a: Floats) -> Array:
        return a[a.argmax()]

    def min(self, a: Floats) -> Array:
        return a[a.argmin()]

    def every(self, mask: Mask) -> Array:
        return mask[mask.argmin()]

    def count(self, mask: Mask) -> Array:
        return np.float64(np.count_nonzero(mask))

    def flatnonzero(self, mask: Mask) -> Indices:
        return mask.nonzero()[0]

    def argmin(self, a: Floats) -> Array:
        return a.argmin()

    def at(self, a: Floats, place: int) -> Array:
        return a[place]

    def mean_magnitude(self, a: Floats) -> Array:
        return np.add.reduce(np.abs(a)) / len(a)

    def larger(self, a: Array, b: Array) -> Array:
        return b if b > a else a

    def smaller(self, a: Array, b: Array) -> Array:
        return b if b < a else a

    def choose(self, condition: Array, a: Array, b: Array) -> Array:
        return a if condition else b

    def any(self, condition: Array) -> bool:
        return bool(condition)

    def all(self, mask: Mask) -> bool:
        return bool(np.count_nonzero(mask) == mask.size)

    def worst(self, scalar: Array) -> float:
        return float(scalar)

    def read(self, *scalars: Array) -> list[Any]:
        return [float(scalar) for scalar in scalars]

    def table(self, *scalars: Array) -> Floats:
        return np.array(scalars, float)[:, None]
