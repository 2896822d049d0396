"""The top of a sparse factor: a dense matrix on the device, with the CPU's repair of pivots."""

from typing import NamedTuple

import cupy
import numpy as np

from gpuipm.arrays import Array, Floats
from gpuipm.backends.cupy.cholesky import BlockCholesky, diagonal_of, is_sound
from gpuipm.backends.limits import CHECK_CLOCK
from gpuipm.backends.numpy.plain.dense import HUGE_PIVOT, TINY_PIVOT
from gpuipm.backends.space import Space

# Wide enough for the updates to near a device's peak. The host waits once for each block, and
# takes some milliseconds for the rare one that it has to repair.
BLOCK_WIDTH = 512
# Its entries are numbered in 32 bits by CuPy's scatter. This leaves room to round up to panels.
LARGEST_ORDER = 40_000


class Top(NamedTuple):
    """Its positive rows come first. A quasi-definite matrix can be factored in any order."""

    order: int
    positives: int
    places: Array  # of each given value, in the flattened matrix of `BlockCholesky`

    def factored(self, space: Space, values: Array, diagonal: Array) -> BlockCholesky:
        """``diagonal`` is that of the whole M in the top's rows, by which a pivot is judged."""
        batch, least_pivots = values.shape[:-1], TINY_PIVOT * abs(diagonal)
        entries = cupy.zeros((*batch, self.order**2))
        entries[..., self.places] = values
        M = entries.reshape((*batch, self.order, self.order))
        cholesky, roots = BlockCholesky(M, self.positives), diagonal_of(M)
        for span in cholesky.blocks(BLOCK_WIDTH):
            block, least = M[..., span, span], least_pivots[..., span]
            before, status = block.copy(), cholesky.potrf(span)
            has_failed = ~is_sound(space, status, roots[..., span], least).get()
            if has_failed.any():
                failed = cupy.asarray(np.flatnonzero(has_failed)) if batch else ...
                block[failed] = cupy.asarray(_repaired(before[failed].get(), least[failed].get()))
            CHECK_CLOCK.get()()
        return cholesky


def _repaired(blocks: Floats, least_pivots: Floats) -> Floats:
    """L' in place of each upper triangle. A pivot that is not above the least one is made huge."""
    for k in range(blocks.shape[-1]):
        row = blocks[..., k, k:]
        row -= (blocks[..., None, :k, k] @ blocks[..., :k, k:])[..., 0, :]
        row[..., 0] = np.where(row[..., 0] <= least_pivots[..., k], HUGE_PIVOT, row[..., 0])
        row /= np.sqrt(row[..., :1])
    return blocks
