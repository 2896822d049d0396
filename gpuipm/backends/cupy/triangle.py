"""Assemble the lower triangle of a sparse M on the device."""

import math

import cupy
import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.base import SparseStructure
from gpuipm.backends.cupy.assembly import assembly_of
from gpuipm.backends.cupy.sparse import Compressed, Product
from gpuipm.backends.space import Space, fused


class Triangle:
    """Values lie along the last axis, in the order of ``identity``, which has M's pattern."""

    def __init__(self, space: Space, structure: SparseStructure) -> None:
        rows, columns, linear_map = assembly_of(structure)
        self.space, self._map, size = space, Product(linear_map), structure.G.shape[0]
        starts = cupy.searchsorted(rows, cupy.arange(size + 1))
        self.identity = Compressed.of(rows == columns, columns, starts, size)
        self.rows, self._on_diagonal = rows.astype(np.int32), starts[1:] - 1

    @fused
    def assembled(self, diagonal: Array, weights: Array, perturbation: Array) -> tuple[Array, ...]:
        """The values of M, and its diagonal."""
        space, xp = self.space, self.space.xp
        values = self._map.times(xp.concat((weights, diagonal, space.scalar(1.0)), axis=-1))
        values = values * (1.0 + perturbation * self.identity.data)
        return values, xp.take(values, self._on_diagonal, axis=-1)

    def equilibrated(
        self, diagonal: Array, weights: Array, perturbation: Array
    ) -> tuple[Array, Array]:
        """The values of ``S M S``, and the diagonal of S.

        M's diagonal spans thirty digits, and cuDSS has one threshold for all pivots. S brings it
        near 1 with powers of two, which add no rounding. A member that has a NaN or an infinity
        gets the identity for its values, and NaN for S.
        """
        return self._scaled(*self._with_scales(diagonal, weights, perturbation))

    @fused
    def _with_scales(self, *inputs: Array) -> tuple[Array, Array]:
        (values, pivots), xp = self.assembled(*inputs), self.space.xp
        return values, self.space.exp2(xp.round(-0.5 * xp.log2(abs(pivots))))

    @fused
    def _scaled(self, values: Array, scales: Array) -> tuple[Array, Array]:
        space, xp, identity = self.space, self.space.xp, self.identity
        for places in (self.rows, identity.indices):
            values = values * xp.take(scales, places, axis=-1)
        is_finite = space.every(xp.isfinite(values))
        return xp.where(is_finite, values, identity.data), xp.where(is_finite, scales, math.nan)
