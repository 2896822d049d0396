"""A dense quasi-definite matrix as ``L diag(signs) L'``, with its tiny pivots repaired."""

from itertools import pairwise

import numpy as np
from scipy.linalg import blas, lapack

from gpuipm.arrays import Array, Floats
from gpuipm.backends.numpy import thread_pool

# A pivot below this share of its diagonal entry in M is rounding error: its row depends on
# earlier ones. It is made huge, which sets that unknown to zero (Wright, 1999).
TINY_PIVOT = 1e-16
HUGE_PIVOT = 1e128
# Wide enough for the products between blocks to near the processor's peak.
BLOCK_WIDTH = 192


def factor_densely(M: Floats, least_pivots: Floats, signs: Floats, threads: int) -> None:
    """Overwrite the lower triangle of a column-major M. Its positive rows come first.

    A task makes one row of blocks, from the left. Block (i, j) waits for the end of row j.
    """
    blocks = _Blocks(M, least_pivots, signs)
    count = len(blocks.spans)

    def run(start: int, stop: int, _: int) -> None:
        for step in range(start, stop):
            blocks.make(*divmod(step, count))

    tasks = [
        thread_pool.Task(i * count, i * count + i + 1, [(i * count + j, j) for j in range(i)])
        for i in range(count)
    ]
    thread_pool.execute(tasks, run, threads)


class _Blocks:
    """The pivots of each block have one sign."""

    def __init__(self, M: Floats, least_pivots: Floats, signs: Floats) -> None:
        self._M, self._least_pivots, self._signs = M, least_pivots, signs
        self._positives = int(np.count_nonzero(signs > 0))
        edges = sorted({*range(0, len(M), BLOCK_WIDTH), self._positives, len(M)})
        self.spans = [slice(*pair) for pair in pairwise(edges)]
        # Each finished row of ``L diag(signs)``: left of its diagonal block, and that block.
        self._finished: dict[int, tuple[Floats, Floats]] = {}

    def make(self, i: int, j: int) -> None:
        own = self.spans[j]
        rows, sign = self._M[self.spans[i], : own.stop], self._signs[own.start]
        if j < i:
            left, L = self._finished[j]
            rows[:, own] = blas.dtrsm(1.0, L, _updated(rows, left), side=1, lower=1, trans_a=1)
            return
        left = rows[:, : own.start]
        left = left * self._signs[: own.start] if own.start > self._positives else left
        rows[:, own] = L = _cholesky(sign * _updated(rows, left), self._least_pivots[own])
        self._finished[j] = left, sign * L


def solve_densely(L: Floats, signs: Floats, b: Floats) -> Array:
    return blas.dtrsv(L, signs * blas.dtrsv(L, b, lower=1), lower=1, trans=1, overwrite_x=1)


def _updated(rows: Floats, signed: Floats) -> Array:
    """Their last columns, less what the finished ones add to them."""
    done = signed.shape[1]
    # NumPy's product lets go of the GIL, and its handling of errors is set for each thread.
    with np.errstate(all="ignore"):
        product = (signed @ rows[:, :done].T).T
        return np.subtract(rows[:, done:], product, out=product)


def _cholesky(block: Floats, least_pivots: Floats) -> Array:
    """LAPACK begins again after each pivot that has to be repaired."""
    while True:
        L, failed_at = lapack.dpotrf(block, lower=1)
        is_tiny = np.square(L.diagonal()) <= least_pivots
        is_tiny[failed_at - 1] |= failed_at > 0
        if not is_tiny[k := is_tiny.argmax()] or block[k, k] == HUGE_PIVOT:
            return L
        block[k, k] = HUGE_PIVOT
