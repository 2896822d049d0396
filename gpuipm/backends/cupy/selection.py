"""The matrix of the bounds as gathers, which become part of the formulas that use it."""

import cupy

from gpuipm.arrays import Array
from gpuipm.backends.base import Matrix, Selection
from gpuipm.backends.space import Space, fused


class GatheredSelection(Matrix):
    """A column has at most two entries, so the transposed product is a gather too."""

    def __init__(self, space: Space, selection: Selection) -> None:
        self.space, (self._columns, self._signs, width, _) = space, selection
        wanted, last = cupy.arange(width), len(self._columns) - 1
        first = cupy.searchsorted(self._columns, wanted)
        entries = []
        for row in (first, first + 1):
            place = cupy.minimum(row, last)
            is_entry = (row <= last) & (self._columns.take(place) == wanted)
            entries.append((place, self._signs.take(place) * is_entry))
        self._entries = tuple(entries)

    @fused
    def matvec(self, x: Array) -> Array:
        return self._signs * self.space.xp.take(x, self._columns, axis=-1)

    @fused
    def rmatvec(self, y: Array) -> Array:
        take = self.space.xp.take
        first, second = (signs * take(y, place, axis=-1) for place, signs in self._entries)
        return first + second
